"""NumPy's archives, and nnU-Net's probabilities in them. All volumes are simulated."""

import io
import json
import zipfile

import numpy as np
import pytest
import tifffile
from PIL import Image

from cohort_eval import compare, evaluate
from cohort_eval.errors import StudyError

from ..helpers import blobs, row, save
from .reading import agree, flip_bit, message, opened, refusal, voxels

CUBE = blobs(np.random.default_rng(0), (10, 10, 10), labels=2)
FLIPPED = np.diag([-1.0, 2, 5, 1])


def softmax(labels):
    """Class, then the labels' axes."""
    return np.stack([np.where(labels == value, 0.8, 0.1) for value in range(3)]).astype(np.float32, order="C")


def test_keys(tmp_path):
    np.savez(path := tmp_path / "a.npz", seg=CUBE, image=CUBE + 1, extra=np.array({"a": 1}))
    assert "several arrays (seg, image, extra)" in refusal(path)
    np.testing.assert_array_equal(voxels(f"{path}::image"), CUBE + 1)
    assert "'seg'" in refusal(f"{path}::segs")
    assert "pickle" in refusal(f"{path}::extra")
    flip_bit(path, 500)
    assert "CRC" in refusal(f"{path}::seg")


def test_an_absurd_shape(tmp_path):
    stated = {"descr": "<f4", "fortran_order": False, "shape": (10**5,) * 3}
    np.lib.format.write_array_header_1_0(header := io.BytesIO(), stated)
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("a.npy", header.getvalue())
    assert "cannot hold" in refusal(tmp_path / "a.npz")


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("key", ["probabilities", "softmax"])
def test_geometry_comes_from_the_label_map(key, order, tmp_path):
    save(tmp_path / "a.nii.gz", CUBE, affine=FLIPPED)
    np.savez_compressed(tmp_path / "a.npz", **{key: softmax(CUBE.T).astype(np.float16, order=order)})
    turned = np.diag([1.0, 2, 5, 1])
    turned[0, 3] = -9
    reference = save(tmp_path / "reference.nii", CUBE[::-1], affine=turned)
    assert agree(compare(reference, tmp_path / "a.npz", probability="all"))
    for wrong in (CUBE[::-1], CUBE.T, 0 * CUBE):
        save(tmp_path / "a.nii.gz", wrong, affine=FLIPPED)
        assert "most probable class differs" in refusal(tmp_path / "a.npz")
    save(tmp_path / "a.nii.gz", np.pad(CUBE, 1))
    assert ("crops" if key == "softmax" else "not that of") in refusal(tmp_path / "a.npz")


def test_without_a_label_map(tmp_path):
    np.savez(path := tmp_path / "p.npz", probabilities=softmax(CUBE.T))
    tifffile.imwrite(tmp_path / "a.tif", CUBE.T)
    for reference in (save(tmp_path / "a.nii", CUBE), tmp_path / "a.tif"):
        results = compare(reference, path, probability="all")
        assert agree(results) and "No label map" in message(results)
    np.savez(path, softmax=softmax(CUBE.T))
    assert "crops" in refusal(path)


@pytest.mark.parametrize("beside", ["p.png", "other.png"])
def test_pictures(beside, tmp_path):
    Image.fromarray(CUBE[4, :7]).save(tmp_path / beside)
    np.savez(tmp_path / "p.npz", probabilities=softmax(CUBE[4:5, :7]))
    assert agree(compare(tmp_path / beside, tmp_path / "p.npz", probability="all"))
    assert len(opened(tmp_path / "p.npz").files) == 1 + (beside == "p.png")


@pytest.mark.parametrize("regions", [False, True])
def test_discovery_takes_the_probabilities_only_if_asked(regions, tmp_path):
    save(tmp_path / "d/labelsTr/a.nii.gz", CUBE)
    save(tmp_path / "p/a.nii.gz", CUBE)
    labels = (
        {"background": 0, "whole": [1, 2], "core": 2} if regions else {"background": 0, "core": 2, "x": 1}
    )
    (tmp_path / "d/dataset.json").write_text(json.dumps({"labels": labels}))
    source = {"dataset": str(tmp_path / "d"), "predictions": str(tmp_path / "p")}
    asking = {"nnunet": source | {"probabilities": True}}
    before = evaluate({"nnunet": source}, metrics="dice")
    with pytest.raises(StudyError, match="save_probabilities"):
        evaluate(asking)

    maps = np.stack([CUBE.T > 0, CUBE.T == 2]) * 0.7 + 0.1 if regions else softmax(CUBE.T)
    np.savez_compressed(tmp_path / "p/a.npz", probabilities=maps)
    (tmp_path / "p/a.pkl").write_bytes(b"never read")
    assert evaluate({"nnunet": source}, metrics="dice").metrics.equals(before.metrics)
    soft, true = maps[-1].T, CUBE == 2
    expected = 2 * np.minimum(soft, true).sum() / (soft.sum() + true.sum())
    assert row(evaluate(asking, metrics="dice"), "core", "fuzzy")["dice"] == pytest.approx(expected, rel=1e-5)


def test_a_folder_of_archives_alone(tmp_path):
    save(tmp_path / "r/a.nii", CUBE)
    (tmp_path / "p").mkdir()
    np.savez(tmp_path / "p/a.npz", CUBE)
    assert agree(
        evaluate({"folders": {"reference": str(tmp_path / "r"), "predictions": str(tmp_path / "p")}})
    )
