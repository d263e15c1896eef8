"""The manual's example, on simulated outlines."""

import shlex

import numpy as np

from ..helpers import invoke, read_csv, save
from ..test_docs import ROOT, blocks
from .test_pairs import outline


def test_the_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page, rng = ROOT / "docs" / "observers.md", np.random.default_rng(0)
    for name in ("senior", "junior", "unet"):
        for i in range(8):
            save(tmp_path / name / f"s{i}.nii.gz", outline(rng))
    (tmp_path / "study.yaml").write_text(blocks(page, "yaml")[0])
    for line in "".join(blocks(page, "sh")).splitlines():
        done = invoke(*shlex.split(line)[1:])
        assert done.exit_code == 0, done.output
    assert "Methods against the raters" in done.output
    assert set(read_csv(tmp_path / "results" / "observers.csv")["subjects"]) == {8}
