"""Small scans share a task."""

from collections import Counter

import pytest

from cohort_eval import evaluate
from cohort_eval.engine import scan
from cohort_eval.engine.workers import feeding
from cohort_eval.sizes import SIZES, Sizes

from ..helpers import watch_scoring, write_cohort


class Died(Exception):
    pass


@pytest.fixture(scope="module")
def manifest(tmp_path_factory):
    return write_cohort(tmp_path_factory.mktemp("cohort"), subjects=24, shape=(6, 6, 6))


def run(manifest, monkeypatch, batch, sizes=SIZES):
    """Every scan seems to take no time, so batches are as large as they may be."""
    lengths = []

    def spy(job, scans):
        lengths.append(len(scans))
        return batch(job, scans)[0], 1e-12

    monkeypatch.setattr(feeding, "score_batch", spy)
    results = evaluate(manifest, metrics="dice", workers=1, sizes=sizes)
    assert max(lengths) > 1
    return results


@pytest.mark.parametrize("seconds", [1e-9, 60])
def test_each_case_is_scored_once_even_if_its_batch_runs_out_of_time(manifest, monkeypatch, seconds):
    expected, scored = evaluate(manifest, metrics="dice", workers=12).metrics, Counter()
    watch_scoring(monkeypatch, lambda case, _: scored.update([case.key]))
    assert run(manifest, monkeypatch, scan.score_batch, Sizes(batch_seconds=seconds)).metrics.equals(expected)
    assert list(scored.values()) == [1] * 48


def test_a_case_that_kills_its_batch_fails_alone(manifest, monkeypatch):
    killed = []

    def deadly(job, scans):
        if "005 / a" in (names := [case.name for cases in scans for case in cases]):
            killed.append(len(names))
            raise Died
        return scan.score_batch(job, scans)

    monkeypatch.setattr(feeding.Threads, "is_deadly", lambda *_: True)
    cases = run(manifest, monkeypatch, deadly).cases.set_index(["subject", "method"])
    assert killed[0] > 2 and killed[1:] == [2, 1]  # its batch, its scan, itself
    assert list(cases.index[cases["status"] != "ok"]) == [("005", "a")]
