"""Structures that share a layer, or overlap, each get the numbers of a mask of its own."""

import copy
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cohort_eval import compare, evaluate
from cohort_eval.families.contract.result import FamilyResult
from cohort_eval.scan.pairing import pair
from cohort_eval.scan.settings import CaseSettings
from cohort_eval.sizes import Sizes
from cohort_eval.study.cases import Role
from cohort_eval.study.load import load_settings
from cohort_eval.tallies.contract.aligned import AlignedCase
from cohort_eval.tallies.contract.tally import Tally
from cohort_eval.volumes.geometry.align import Space
from cohort_eval.volumes.opening import open_any
from cohort_eval.volumes.store.convert import convert

from .. import oracle
from ..helpers import assert_matches, blobs, box, row, save

SHAPE, SPACING = (9, 10, 11), (1, 1, 1)


def folder_of(path, masks):
    for name, mask in masks.items():
        save(path / f"{name}.nii", mask.astype(np.uint8))
    return path


def slabs(*ranges):
    return {name: box((6, 2, 2), planes, (0, 2), (0, 2)) for name, planes in zip("abc", ranges, strict=True)}


APART = slabs((0, 2), (2, 4), (4, 6))


@pytest.mark.parametrize(
    ("reference", "prediction", "expected"),
    [
        (APART, APART, ["abc", "gi", "h"]),
        (slabs((0, 2), (2, 5), (4, 6)), APART, ["ab", "c", "g", "h", "i"]),
        (APART, slabs((0, 3), (2, 4), (4, 6)), ["ac", "b", "gi", "h"]),
    ],
)
def test_layers_come_from_either_side(tmp_path, reference, prediction, expected):
    sides = {"reference": reference, "prediction": prediction}
    volumes = {
        Role(role): convert(open_any(folder_of(tmp_path / role, masks)), "labels", None, 9)
        for role, masks in sides.items()
    }
    groups = {"g": ["a", "b"], "h": ["b", "c"], "i": ["c"]}
    study = load_settings({"labels": {name: name for name in "abc"}, "groups": groups})
    case = pair(volumes, Space.of("", volumes["reference"].grid), CaseSettings.of(study, "")).case
    assert ["".join(layer.structures) for layer in case.layers] == expected
    assert (case.partition is not None) == (expected[0] == "abc")


@settings(max_examples=20)
@given(st.integers(0, 10_000), st.sampled_from([None, 4, 7]), st.sampled_from([None, "a", "d"]))
def test_overlapping_structures_equal_their_masks(tmp_path_factory, seed, chunk_size, background_as):
    rng, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("masks")
    tissue = blobs(rng, SHAPE)
    noisy = np.where(rng.random(SHAPE) < 0.2, blobs(rng, SHAPE), tissue)
    reference = {"a": tissue == 1, "b": tissue == 2, "c": tissue == 3, "d": blobs(rng, SHAPE, 1) == 1}
    prediction = {
        "a": noisy == 1,
        "b": noisy == 2,
        "c": blobs(rng, SHAPE, 1) == 1,
        "d": np.roll(reference["d"], 1, 0),
    }
    image, groups = rng.normal(tissue), {"g": ["a", "d"]}
    results = compare(
        folder_of(folder / "y", reference),
        folder_of(folder / "x", prediction),
        image=save(folder / "image.nii", image),
        labels={name: name for name in reference},
        groups=groups,
        metrics="all",
        pvee={"background_as": background_as},
        chunk_size=chunk_size,
    )
    assert np.isnan(row(results, "all")["vi"]) and "no partition" in results.cases["message"][0]
    everywhere, background = np.ones(SHAPE, bool), ~np.any(list(reference.values()), axis=0)
    for name, members in ({label: [label] for label in reference} | groups).items():
        y, x = (np.any([side[label] for label in members], axis=0) for side in (reference, prediction))
        expected = oracle.counts(y, x, everywhere) | oracle.surface(y, x, SPACING)
        expected |= oracle.spatial(y, x, SPACING, y.size, oracle.penalties(y.astype(int), image))
        assert_matches(row(results, name), expected)
        forgiven = oracle.pvee(y, x, True if background_as in members else None, background)
        assert_matches(row(results, name, "pvee"), oracle.counts(forgiven, x, everywhere))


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


def test_nothing_writes_into_what_it_is_given(monkeypatch, tmp_path):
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
        for name in {"chunk", "combine", "follow_up", "final"} & vars(kind).keys() - getattr(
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
    compare(reference, probability, probability="1", labels={"1": 1, "2": 2}, pvee=True, **options)
    winding = blobs(rng, shape)
    for instances in (False, True):
        compare(winding, np.roll(winding, 1, 0), metrics="all", instances=instances, chunk_size=8)
    in_files = Sizes(table_cells=2)
    compare(
        winding,
        np.roll(winding, 1, 0),
        metrics="partition,objects",
        instances=True,
        chunk_size=8,
        sizes=in_files,
    )
    save(tmp_path / "alone" / "s.nii", winding)
    evaluate({"folders": {"predictions": str(tmp_path / "alone")}}, chunk_size=8, workers=1)
    assert checked == methods
