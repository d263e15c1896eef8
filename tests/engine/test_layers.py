"""Structures that share a layer, or overlap, each get the numbers of a mask of its own."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cohort_eval import compare
from cohort_eval.case.packing import pack
from cohort_eval.engine.rounds import merged_tallies
from cohort_eval.families.result import FamilyResult
from cohort_eval.pool import Pool
from cohort_eval.study.load import load_settings
from cohort_eval.tallies.aligned import AlignedCase
from cohort_eval.tallies.layers import LabelMap, Sides
from cohort_eval.tallies.tally import Tally
from cohort_eval.volumes.align import Space, View
from cohort_eval.volumes.cache import open_any
from cohort_eval.volumes.convert import convert

from .. import oracle
from ..helpers import assert_matches, blobs, row

SHAPE, SPACING = (9, 10, 11), (1, 1, 1)


def view(array, kind="labels"):
    volume = convert(open_any(array), kind, None, 100)
    return View.of(volume, Space.of("", volume.grid))


def case_of(reference, prediction, labels, groups, image=None, chunk_size=None):
    """Each side is a list of label maps, in which label i has the value i + 1."""
    names = dict(enumerate(labels, 1))
    sides = Sides(reference, prediction).map(
        lambda side: tuple(LabelMap.of(view(a), names, labels) for a in side)
    )
    space = Space.of("", sides.reference[0].view.volume.grid)
    case = AlignedCase(
        space, sides, labels, tuple(groups), pack(sides, labels, groups), chunk_size=chunk_size
    )
    return case if image is None else replace(case, image=view(image, "raw"))


def holding(*values):
    return np.resize(np.array(values, np.uint8), (2, 2, 2))


@pytest.mark.parametrize(
    ("reference", "prediction", "expected"),
    [
        ([(1, 2, 3)], [(1, 2, 3)], ["abc", "gi", "h"]),
        ([(1, 2), (3,)], [(1, 2, 3)], ["ab", "c", "g", "h", "i"]),
        ([(1, 2, 3)], [(1,), (2, 3)], ["a", "bc", "g", "h", "i"]),
        ([(1, 2), (0,)], [(3,)], ["abc", "gi", "h"]),
    ],
)
def test_layers_come_from_either_side(reference, prediction, expected):
    sides = ([holding(*values) for values in side] for side in (reference, prediction))
    case = case_of(*sides, ("a", "b", "c"), {"g": ["a", "b"], "h": ["b", "c"], "i": ["c"]})
    assert ["".join(layer.structures) for layer in case.layers] == expected
    assert (case.partition is not None) == (expected[0] == "abc")


@settings(max_examples=20)
@given(st.integers(0, 10_000), st.sampled_from([None, 4, 7]), st.sampled_from([None, "1", "4"]))
def test_overlapping_structures_equal_their_masks(seed, chunk_size, background_as):
    rng, labels = np.random.default_rng(seed), ("1", "2", "3", "4")
    reference = [blobs(rng, SHAPE), 4 * blobs(rng, SHAPE, 1)]
    noisy = np.where(rng.random(SHAPE) < 0.2, blobs(rng, SHAPE), reference[0])
    prediction = [noisy * (noisy != 3), np.roll(reference[1], 1, 0), 3 * blobs(rng, SHAPE, 1)]
    image, groups = rng.normal(reference[0]), {"g": ["1", "4"]}
    case = case_of(reference, prediction, labels, groups, image, chunk_size)
    study = load_settings({"metrics": "all", "pvee": {"background_as": background_as}})
    requests = study.requests(study.selected_metrics(soft=False))
    merged = merged_tallies(case, [tally for request in requests for tally in request.tallies], Pool())
    results = {request.family.name: FamilyResult.of(request, case, merged) for request in requests}
    assert not results["partition"].rows and "overlap" in results["partition"].notes[0]

    found = {}
    for result in results.values():
        for key, values in zip(result.rows, result.values, strict=True):
            found.setdefault((key.label, key.scoring), {}).update(zip(result.metrics, values, strict=True))
    everywhere, background = np.ones(SHAPE, bool), ~np.any(reference, axis=0)
    for name, members in ({label: [label] for label in labels} | groups).items():
        y, x = (np.isin(side, list(map(int, members))).any(axis=0) for side in (reference, prediction))
        expected = oracle.counts(y, x, everywhere) | oracle.surface(y, x, SPACING)
        expected |= oracle.spatial(y, x, SPACING, y.size, oracle.penalties(y.astype(int), image))
        assert_matches(found[name, "strict"], expected)
        forgiven = oracle.pvee(y, x, True if background_as in members else None, background)
        assert_matches(found[name, "pvee"], oracle.counts(forgiven, x, everywhere))


@pytest.mark.parametrize("seed", range(3))
def test_groups_in_one_layer_do_not_affect_each_other(seed):
    rng = np.random.default_rng(seed)
    reference, prediction = blobs(rng, SHAPE, 5, smooth=1), blobs(rng, SHAPE, 4, smooth=1)
    options = {"image": rng.normal(reference), "metrics": "all", "ignore_label": 5, "chunk_size": 6}
    options |= {"pvee": {"background_as": "3"}}
    groups = {"low": [1, 2], "high": [3, 4]}
    together = compare(reference, prediction, groups=groups, **options)
    for name, members in groups.items():
        alone = compare(reference, prediction, groups={name: members}, **options)
        for scoring in ("strict", "pvee"):
            assert_matches(
                row(together, name, scoring), row(alone, name, scoring)[alone.metric_names].to_dict()
            )


def subclasses(kind):
    return {kind, *(below for sub in kind.__subclasses__() for below in subclasses(sub))}


def test_nothing_writes_into_what_it_is_given(monkeypatch):
    """Dask may run a task twice, and families share tallies."""
    checked = set()

    def state(given):
        """Of a block, the arrays that tallies share."""
        if hasattr(given, "unmasked"):
            given = given.codes, given.boundaries, given.unmasked.codes, given.decoded.label_maps
        return None if isinstance(given, AlignedCase) else pickle.dumps(copy.deepcopy(given))

    def watched(method):
        def watching(owner, *given):
            before = list(map(state, given))
            result = method(owner, *given)
            assert list(map(state, given)) == before, method
            checked.add(method)
            return result

        return watching

    methods = set()
    for kind in (kind for kind in subclasses(Tally) if kind.__module__.startswith("cohort_eval")):
        for name in {"chunk", "combine", "follow_up"} & vars(kind).keys() - getattr(
            kind, "__abstractmethods__", ()
        ):
            methods.add(vars(kind)[name])
            monkeypatch.setattr(kind, name, watched(vars(kind)[name]))
    finalise = FamilyResult.of

    def finalising(request, case, merged):
        before = state(list(merged.values()))
        result = finalise(request, case, merged)
        assert state(list(merged.values())) == before, request.family.name
        return result

    monkeypatch.setattr(FamilyResult, "of", finalising)
    rng, shape = np.random.default_rng(0), (30, 8, 8)
    reference = blobs(rng, shape) * (np.arange(30) < 9)[:, None, None]
    probability = 0.5 + rng.normal(0, 1e-5, shape)  # crowded into few bins, which takes a second round
    options = {"image": rng.normal(reference), "metrics": "all", "groups": {"g": [1, 2]}, "chunk_size": 8}
    compare(reference, probability, probability="1", labels={"1": 1, "2": 2}, **options)
    assert checked == methods
