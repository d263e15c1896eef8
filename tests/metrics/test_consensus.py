import io
import itertools

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import SimpleITK as sitk
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.metrics import cohen_kappa_score, f1_score

from cohort_eval import InputError, StudyError, evaluate
from cohort_eval.engine.consensus import write_consensus
from cohort_eval.kernels import boxes
from cohort_eval.kernels.consensus import mrf
from cohort_eval.study.load import load_settings

from .. import oracle
from ..helpers import assert_matches, blobs, invoke, row, save


def consensus(folder, raters, **settings):
    """The hard reference, the posterior and the raters' table, for arrays or files."""
    files = [save(folder / f"r{i}.nii", r) if isinstance(r, np.ndarray) else r for i, r in enumerate(raters)]
    outputs = [str(folder / name) for name in ("hard.nii.gz", "soft.nii")]
    rows, _ = write_consensus(list(map(str, files)), load_settings(settings), *outputs, overwrite=True)
    hard, soft = (np.asarray(nib.load(output, mmap=False).dataobj) for output in outputs)
    return hard, soft, pd.DataFrame(rows, columns=["rater", "label", "sensitivity", "specificity"])


def noisy_raters(truth, count, rng, error=0.1):
    return [
        np.where(
            rng.random(truth.shape) < error, rng.integers(0, truth.max() + 1, truth.shape), truth
        ).astype(np.uint8)
        for _ in range(count)
    ]


def assert_matches_itk(masks, hard, soft, table):
    itk = sitk.STAPLEImageFilter()
    posterior = sitk.GetArrayFromImage(
        itk.Execute([sitk.GetImageFromArray(m.astype(np.uint8)) for m in masks])
    )
    assert np.abs(soft - posterior).max() < 1e-5
    assert np.array_equal(hard != 0, posterior > 0.5)
    assert list(table["sensitivity"]) == pytest.approx(itk.GetSensitivity(), abs=1e-5)
    assert list(table["specificity"]) == pytest.approx(itk.GetSpecificity(), abs=1e-5)


def test_radiologists_outlines_through_the_command(data, tmp_path):
    files = sorted((data / "raters/nodule").iterdir())
    done = invoke(
        "consensus",
        *files,
        "--out",
        tmp_path / "h.nii.gz",
        "--posterior",
        tmp_path / "p.nii.gz",
        "--format",
        "csv",
    )
    assert done.exit_code == 0, done.stderr
    table, images = pd.read_csv(io.StringIO(done.stdout)), [nib.load(tmp_path / f"{n}.nii.gz") for n in "hp"]
    assert list(table["rater"]) == ["reader1", "reader2", "reader3", "reader4"]
    assert all(np.allclose(image.affine, nib.load(files[0]).affine) for image in images)
    assert_matches_itk([nib.load(f).get_fdata() for f in files], *(i.get_fdata() for i in images), table)


def test_whole_tumour(data, tmp_path):
    files = sorted((data / "raters/tumour").iterdir())
    found = consensus(tmp_path, files, labels={"tumour": [1, 2, 4]}, chunk_size=100)
    assert_matches_itk([np.asarray(nib.load(file).dataobj) > 0 for file in files], *found)


@pytest.mark.parametrize("count", [3, 20, 70])
def test_many_raters(tmp_path, count):
    rng = np.random.default_rng(count)
    raters = noisy_raters(blobs(rng, (14, 14, 14), labels=1), count, rng, error=0.4)
    assert_matches_itk(raters, *consensus(tmp_path, raters, chunk_size=9))


def test_raters_who_agree_and_an_empty_one(tmp_path):
    truth = blobs(np.random.default_rng(0), (9, 9, 9), labels=1)
    hard, soft, table = consensus(tmp_path, [truth] * 3)
    assert np.array_equal(hard, truth) and np.array_equal(soft, truth)
    assert (table[["sensitivity", "specificity"]] == 1).all(axis=None)
    hard, _, table = consensus(tmp_path, [truth, truth, 0 * truth])
    assert np.array_equal(hard, truth)
    assert list(table.iloc[2, 2:]) == [0, 1]
    assert not consensus(tmp_path, [0 * truth] * 2, consensus={"mrf": True})[0].any()


def test_several_labels_against_plain_em(tmp_path):
    rng = np.random.default_rng(0)
    raters = noisy_raters(blobs(rng, (10, 11, 12)), 4, rng, error=0.3)
    votes = np.eye(4)[np.reshape(raters, (4, -1))]
    weights = votes.mean(axis=0)
    prior = weights.mean(axis=0)
    for _ in range(300):
        theta = np.einsum("rvd,vt->rdt", votes, weights) / weights.sum(axis=0)
        weights = prior * (votes @ theta).prod(axis=0)
        weights /= weights.sum(axis=1, keepdims=True)
    values = np.array([0, 5, 17, 300], np.int16)
    hard, soft, table = consensus(tmp_path, [values[rater] for rater in raters], chunk_size=5)
    assert np.abs(soft.reshape(-1, 4) - weights).max() < 1e-5
    assert np.array_equal(hard.ravel(), values[weights.argmax(axis=1)])
    assert list(table["sensitivity"]) == pytest.approx(np.einsum("rtt->rt", theta)[:, 1:].ravel(), abs=1e-5)
    rest = 1 - weights[:, 1]
    assert table["specificity"][0] == pytest.approx(rest[raters[0].ravel() != 1].sum() / rest.sum(), abs=1e-5)


def test_majority_ties_go_to_the_lowest_value(tmp_path):
    raters = np.array([[0, 1, 2, 2, 1], [1, 2, 2, 0, 1]], np.uint8).reshape(2, 5, 1, 1)
    hard, _, _ = consensus(tmp_path, raters, consensus={"method": "majority"}, labels={"b": 2, "a": 1})
    assert hard.ravel().tolist() == [0, 1, 2, 0, 1]


def energies(masks, log_odds, eta):
    agreeing = sum((np.diff(masks, axis=axis) == 0).sum(axis=(1, 2, 3)) for axis in (1, 2, 3))
    return np.where(masks, log_odds, 0).sum(axis=(1, 2, 3)) + eta * agreeing


def best_energy(log_odds, eta):
    masks = np.array(list(itertools.product([0, 1], repeat=log_odds.size))).reshape(-1, *log_odds.shape)
    return energies(masks, log_odds, eta).max()


@settings(max_examples=120)
@given(
    st.sampled_from([(2, 2, 3), (3, 1, 4), (1, 1, 12), (2, 1, 6)]),
    st.integers(0, 10**6),
    st.sampled_from([0, 0.4, 1, 2.5, 9]),
    st.floats(-5, 1),
)
def test_the_cut_has_the_energy_of_exhaustive_search(shape, seed, eta, mean):
    rng = np.random.default_rng(seed)
    log_odds = np.where(rng.random(shape) < 0.2, rng.uniform(0, 30, shape), rng.normal(mean, 2, shape))
    mask = np.zeros(shape, int)
    if positive := boxes.foreground(log_odds > 0):
        box = mrf.enclosing_box(positive, shape, -log_odds[log_odds <= 0].max(initial=-np.inf), eta)
        mask[box] = mrf.best_mask(log_odds[box], box, shape, eta, most=100)
    assert energies(mask[None], log_odds, eta)[0] == pytest.approx(best_energy(log_odds, eta), abs=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_the_mrf_of_raters(tmp_path, seed):
    rng = np.random.default_rng(seed)
    raters = noisy_raters((rng.random((2, 3, 2)) < 0.5).astype(np.uint8), 3, rng, error=0.6)
    plain, soft, _ = consensus(tmp_path, raters)
    log_odds = np.log(soft.astype(float).clip(1e-30) / (1 - soft.astype(float)).clip(1e-30))
    assert np.array_equal(consensus(tmp_path, raters, consensus={"mrf": 0})[0], plain)
    smooth = consensus(tmp_path, raters, consensus={"mrf": 2.5}, chunk_size=2)[0].astype(int)
    assert energies(smooth[None], log_odds, 2.5)[0] == pytest.approx(best_energy(log_odds, 2.5))


def test_shrinking_keeps_the_whole_cut():
    rng = np.random.default_rng(0)
    log_odds = np.pad(rng.normal(6 * blobs(rng, (14, 14, 14), labels=1) - 3.0, 5), 3, constant_values=-4)
    box = mrf.enclosing_box(boxes.foreground(log_odds > 0), log_odds.shape, 4, 2.5)
    mask = np.zeros(log_odds.shape, bool)
    mask[box] = mrf.best_mask(log_odds[box], box, log_odds.shape, 2.5, most=10**6)
    whole = mrf._cut(np.clip(log_odds.ravel() / 2.5, -7, 7), np.ones(log_odds.shape, bool))
    assert mask.any() and np.array_equal(mask.ravel(), whole)


def test_refusals(tmp_path):
    rng = np.random.default_rng(0)
    raters = noisy_raters(blobs(rng, (12, 12, 12), labels=1), 3, rng, error=0.5)
    for limit in ("mrf_voxels", "mrf_box_voxels"):
        with pytest.raises(InputError, match=f"limits.{limit}"):
            consensus(tmp_path, raters, consensus={"mrf": 2.5}, limits={limit: 10})
    with pytest.raises(InputError, match="exact for one"):
        consensus(tmp_path, [raters[0], 2 * raters[1]], consensus={"mrf": 2.5})
    with pytest.raises(StudyError, match="would overwrite an input"):
        write_consensus(
            [str(tmp_path / f"r{i}.nii") for i in (0, 1)], load_settings({}), str(tmp_path / "r1.nii"), None
        )


@pytest.mark.parametrize("soft_reference", ["mean", "posterior"])
def test_raters_in_a_cohort(tmp_path, soft_reference):
    rng = np.random.default_rng(0)
    *raters, prediction = noisy_raters(blobs(rng, (12, 12, 12), labels=1), 4, rng, error=0.3)
    hard, posterior, table = consensus(tmp_path, raters)
    save(tmp_path / "p.nii", prediction)
    (tmp_path / "cohort.csv").write_text(
        "subject,rater_a,rater_b,rater_c,prediction\ns,r0.nii,r1.nii,r2.nii,p.nii"
    )
    results = evaluate(
        tmp_path / "cohort.csv", tmp_path / "out", fuzzy={"reference": soft_reference}, chunk_size=7
    )
    assert_matches(
        row(results),
        oracle.counts(hard == 1, prediction == 1, True) | oracle.surface(hard == 1, prediction == 1, 1),
    )
    soft = np.mean(raters, axis=0) if soft_reference == "mean" else posterior.astype(float)
    assert_matches(row(results, scoring="fuzzy"), oracle.fuzzy(soft, prediction * 1.0), rel=1e-6)
    assert list(pd.read_csv(tmp_path / "out/raters.csv")["sensitivity"]) == pytest.approx(
        list(table["sensitivity"])
    )
    pair, (a, c) = results.details["agreement"].iloc[1], (raters[0].ravel(), raters[2].ravel())
    assert (pair["rater"], pair["other"]) == ("a", "c")
    assert_matches(pair, {"dice": f1_score(a, c), "kappa": cohen_kappa_score(a, c)})


@pytest.mark.parametrize("method", ["staple", "majority"])
def test_raters_are_assessed_in_each_region_and_for_each_group(tmp_path, method):
    rng = np.random.default_rng(5)
    raters = noisy_raters(blobs(rng, (12, 12, 12), labels=2), 3, rng, error=0.3)
    top = np.indices((12, 12, 12))[0] < 5
    (union := tmp_path / "union").mkdir()
    masks = [(rater > 0).astype(np.uint8) for rater in raters]
    settings = {"consensus": {"method": method}}
    hard, posterior, _ = consensus(union, masks, **settings)
    weights = posterior if method == "staple" else hard
    for i, rater in enumerate([*raters, top.astype(np.uint8)]):
        save(tmp_path / f"{i}.nii", rater)
    (tmp_path / "cohort.csv").write_text(
        "subject,rater_a,rater_b,rater_c,prediction,mask_top\ns,0.nii,1.nii,2.nii,0.nii,3.nii"
    )
    settings |= {"groups": {"both": ["1", "2"]}, "regions": {"top": {"include": "top"}}, "chunk_size": 7}
    details = evaluate(tmp_path / "cohort.csv", metrics=["dice"], **settings).details
    pairs = details["agreement"].set_index(["region", "label", "rater", "other"])
    rates = details["raters"].set_index(["region", "label", "rater"])
    for region, inside in {"whole": np.ones_like(top), "top": top}.items():
        for label, values in {"1": [1], "2": [2], "both": [1, 2]}.items():
            a, c = (np.isin(raters[i][inside], values) for i in (0, 2))
            assert_matches(
                pairs.loc[region, label, "a", "c"], {"dice": f1_score(a, c), "kappa": cohen_kappa_score(a, c)}
            )
        votes, truth = masks[1][inside], weights[inside].astype(float)
        expected = {
            "sensitivity": votes @ truth / truth.sum(),
            "specificity": (1 - votes) @ (1 - truth) / (1 - truth).sum(),
        }
        assert_matches(rates.loc[region, "both", "b"], expected, rel=1e-6)
