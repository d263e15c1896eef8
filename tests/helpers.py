import subprocess
import sys
from dataclasses import replace

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import ndimage

from cohort_eval.cli import group
from cohort_eval.engine import scan
from cohort_eval.publishing import publishing
from cohort_eval.results.files.folder import stage_results
from cohort_eval.sizes import SIZES

COMMAND = [sys.executable, "-m", "cohort_eval"]
# With these, a volume of over 100 voxels counts as beyond memory.
STREAMED = replace(SIZES, in_memory=100, memory=0)


def save(path, array, spacing=(1, 1, 1), affine=None):
    """Write an array as NIfTI and return the path."""
    path.parent.mkdir(parents=True, exist_ok=True)
    affine = np.diag([*spacing, 1.0]) if affine is None else affine
    nib.Nifti1Image(array, affine, dtype=array.dtype).to_filename(path)
    return path


def box(shape, *ranges, value=1):
    """A uint8 array with one box set. A single (start, stop) holds on every axis."""
    array = np.zeros(shape, np.uint8)
    array[tuple(slice(*r) for r in (ranges * len(shape) if len(ranges) == 1 else ranges))] = value
    return array


def cli(*args, **options):
    """Run the command in a process of its own."""
    return subprocess.run([*COMMAND, *map(str, args)], capture_output=True, text=True, timeout=600, **options)


def invoke(*args):
    """Run the command in this process, which saves its imports. Workers keep the first call's environment."""
    return CliRunner().invoke(group, list(map(str, args)))


def row(results, label="1", scoring="strict", region="whole", **case):
    """The one row of metrics that matches."""
    table, wanted = results.metrics, {"label": label, "scoring": scoring, "region": region, **case}
    found = np.flatnonzero(
        np.all([table[column].to_numpy() == own for column, own in wanted.items()], axis=0)
    )
    assert len(found) == 1, table.iloc[found]
    return table.iloc[found[0]]


def assert_matches(found, expected, rel=1e-9):
    """Every expected value is in a row of metrics, with NaN equal to NaN."""
    assert {name: found[name] for name in expected} == pytest.approx(
        expected, rel=rel, abs=1e-14, nan_ok=True
    )


def blobs(rng, shape, labels=3, smooth=1.5):
    """Simulated labels: smooth random regions over about half of the volume."""
    fields = [ndimage.gaussian_filter(rng.normal(size=shape), smooth) for _ in range(labels)]
    return np.argmax([np.full(shape, 0.6 * np.std(fields)), *fields], axis=0).astype(np.uint8)


def write_cohort(folder, subjects=4, methods=("a", "b"), shape=(14, 12, 10), seed=0):
    """A small simulated cohort at two sites. Returns its manifest."""
    rng, lines = np.random.default_rng(seed), ["subject,method,site,age,reference,prediction"]
    for i in range(1, subjects + 1):
        reference = blobs(rng, shape)
        save(folder / "reference" / f"{i:03}.nii.gz", reference)
        for method in methods:
            prediction = np.where(rng.random(shape) < 0.1, blobs(rng, shape), reference)
            save(folder / method / f"{i:03}.nii.gz", prediction)
            site = "north" if i % 2 else "NA"
            lines.append(f"{i:03},{method},{site},{30 + i},reference/{i:03}.nii.gz,{method}/{i:03}.nii.gz")
    (folder / "cohort.csv").write_text("\n".join(lines) + "\n")
    return folder / "cohort.csv"


def read_csv(path):
    text = dict.fromkeys(["subject", "label", "site"], str)
    return pd.read_csv(path, dtype=text, keep_default_na=False, na_values=[""], float_precision="round_trip")


def assert_same_results(found, expected):
    for name in ("metrics", "cases"):
        pd.testing.assert_frame_equal(getattr(found, name), getattr(expected, name), check_exact=True)
    for name in set(expected.details) - {"inputs", "rater_stores"}:
        pd.testing.assert_frame_equal(found.details[name], expected.details[name], check_exact=True, obj=name)


def write_results(results):
    """Without the audit, which takes most of the time."""
    with publishing(str(results.folder)) as publication:
        stage_results(results, publication)


def without_audit(monkeypatch):
    monkeypatch.setattr("cohort_eval.views.files.publish_results", write_results)


def watch_scoring(monkeypatch, watcher):
    """Calls `watcher(case, names of the families)` for whatever is computed."""
    score = scan.score

    def watched(builder, requests, *rest):
        watcher(builder.case, [request.family.name for request in requests])
        return score(builder, requests, *rest)

    monkeypatch.setattr(scan, "score", watched)


def assert_same_maps(folder, expected):
    assert (folder / "errormaps.csv").read_text() == (expected / "errormaps.csv").read_text()
    maps = [
        (nib.load(folder / file.relative_to(expected)), nib.load(file)) for file in expected.rglob("*.nii.gz")
    ]
    assert any(theirs.get_fdata().any() for _, theirs in maps)
    for ours, theirs in maps:
        np.testing.assert_array_equal(ours.get_fdata(), theirs.get_fdata())
