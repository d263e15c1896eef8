"""A large case that is interrupted goes on from its finished blocks."""

import hashlib
import os
import pickle

import numpy as np
import pandas as pd
import pytest

from cohort_eval import RunError, evaluate
from cohort_eval.engine import rounds
from cohort_eval.engine.resume import workspace

from ..helpers import blobs, save
from .test_large_cases import small

SHAPE = (12, 12, 5)


class Case:
    """One of four blocks, which is spread. `run` stops after a number of them."""

    def __init__(self, folder, monkeypatch):
        rng = np.random.default_rng(0)
        labels = blobs(rng, SHAPE)
        volumes = {"reference": labels, "prediction": np.roll(labels, 4, 0)}
        volumes |= {"image": rng.normal(labels), "probability_1": rng.random(SHAPE, np.float32)}
        self.files = {column: save(folder / f"{column}.nii", array) for column, array in volumes.items()}
        self.manifest, self.out, self.computed, self._most = folder / "m.csv", folder / "out", 0, 0
        pd.DataFrame([{"subject": "a", **self.files}]).to_csv(self.manifest, index=False)
        chunk = rounds._Round._chunk

        def counted(*given):
            if self.computed == self._most:
                raise RunError("interrupted")
            self.computed += 1
            return chunk(*given)

        monkeypatch.setattr(rounds._Round, "_chunk", counted)

    def run(self, most=-1, out=None, **settings):
        self.computed, self._most = 0, most
        return evaluate(self.manifest, out or self.out, workers=1, sizes=small(10, table_cells=2), **settings)

    def interrupt(self, after, **settings):
        with pytest.raises(RunError, match="interrupted"):
            self.run(after, **settings)

    def kept(self):
        return [path for path in self.out.glob("records/*.blocks/*/*") if path.suffix != ".cells"]


@pytest.fixture
def case(tmp_path, monkeypatch):
    return Case(tmp_path, monkeypatch)


@pytest.mark.parametrize(
    "settings", [{"metrics": "all", "pvee": True}, {"instances": True, "metrics": "partition,objects"}]
)
def test_every_tally_of_every_round_is_kept(case, tmp_path, settings):
    if "instances" in settings:
        pd.read_csv(case.manifest).iloc[:, :3].to_csv(case.manifest, index=False)
    expected, visits = case.run(out=tmp_path / "whole", **settings), case.computed
    assert visits == 4 if "instances" in settings else visits > 4  # the four blocks, and later rounds
    assert list(expected.cases["status"]) == ["ok"]
    case.interrupt(3, **settings)
    case.interrupt(visits - 4, **settings)
    assert len(case.kept()) == visits - 1
    found = case.run(**settings)
    assert case.computed == 1 and not list(case.out.glob("records/*.blocks"))
    pd.testing.assert_frame_equal(found.metrics, expected.metrics, check_exact=True)
    for name in expected.details.keys() - {"inputs"}:
        pd.testing.assert_frame_equal(found.details[name], expected.details[name], check_exact=True)


@pytest.mark.parametrize(
    "change", [{}, {"pvee": {"background_as": "1"}}, {"ignore_label": 2}, {"chunk_size": 7}, {"force": True}]
)
def test_no_block_outlives_a_change(case, change):
    quick = {"metrics": "dice", "diagnosis": False, "pvee": True}
    case.interrupt(3, **quick)
    if not change:
        os.utime(case.files["prediction"])
    case.run(**quick | change)
    assert case.computed == 4 and not case.kept()


def test_damaged_swapped_or_foreign_files_are_computed_again(case, tmp_path):
    quick = {"metrics": "dice", "diagnosis": False}
    expected = case.run(out=tmp_path / "whole", **quick).metrics
    case.interrupt(3, **quick)
    first, second, third = case.kept()
    second.write_bytes(first.read_bytes())
    first.write_bytes(first.read_bytes()[:-9])

    class Call:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "called"),)

    content = pickle.dumps(Call())
    third.write_bytes(
        hashlib.sha256(f"{workspace.FORMAT} {third.name}".encode() + content).digest() + content
    )
    pd.testing.assert_frame_equal(case.run(**quick).metrics, expected, check_exact=True)
    assert case.computed == 4 and not (tmp_path / "called").exists()
