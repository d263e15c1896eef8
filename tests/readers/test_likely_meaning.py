"""Simulated masks whose likely meaning is not that of their values."""

import numpy as np
import pytest
from PIL import Image

from cohort_eval import compare, evaluate
from cohort_eval.errors import InputError
from cohort_eval.volumes import binary_masks

from ..helpers import STREAMED, box, row, save
from .reading import agree, message
from .test_colours import picture
from .writers import slices

SHAPE = 40, 44
DISC, CUP, SMALL_CUP = (box(SHAPE, (edge, 30), (edge, 30)) for edge in (10, 20, 25))
CUP_DICE = 2 * 25 / (100 + 25)
CELLS = sum(box(SHAPE, (8 * n - 7, 8 * n - 2), (5, 10 + n)) * n for n in range(1, 6))


def indexed(path, mask):
    (image := Image.fromarray(1 - mask)).putpalette(bytes.fromhex("ff0000ffffff"))
    image.save(path)
    return path


ON_WHITE = {
    "png": lambda path, mask: picture(path, 255 * (1 - mask)),
    "bmp": lambda path, mask: picture(path, 255 * (1 - mask)),
    "16.tif": lambda path, mask: picture(path, np.uint16(65535) * (1 - mask)),
    "1.png": lambda path, mask: picture(path, mask == 0),
    "1.tif": lambda path, mask: picture(path, mask == 0),
    "palette.png": indexed,
    "palette.tif": indexed,
    "nii": lambda path, mask: save(path, 255 * (1 - np.dstack([mask] * 3))),
    "slices": lambda path, mask: slices(path, [255 * (1 - mask)] * 3),
}


@pytest.mark.parametrize("form", ON_WHITE)
def test_a_white_background_is_not_scored_unasked(form, tmp_path):
    pair = [
        ON_WHITE[form](tmp_path / f"{name}.{form}", mask) for name, mask in (("a", CUP), ("b", SMALL_CUP))
    ]
    with pytest.raises(InputError, match=r"fills most of its edge.*labels: \{a: 0\}.*If it is a structure"):
        compare(*pair)
    assert row(compare(*pair, labels={"a": 0}, metrics="dice"), "a")["dice"] == CUP_DICE


def test_a_white_background_by_other_routes(tmp_path):
    true, found = (255 - 127 * DISC - 128 * cup for cup in (CUP, SMALL_CUP))
    pair = picture(tmp_path / "a.bmp", true), picture(tmp_path / "b.bmp", found)
    results = compare(*pair, labels={"cup": 0, "rim": 128}, metrics="dice")
    assert [row(results, name)["dice"] for name in ("cup", "rim")] == [CUP_DICE, 2 * 300 / (300 + 375)]
    white = 255 * (1 - CUP)
    for given, options in (
        ((255 * CUP, white), {}),
        (pair, {"instances": True}),
        ((white, white), {"threshold": 0.5}),
    ):
        with pytest.raises(InputError, match="fills most of its edge"):
            compare(*given, **options)
    assert agree(compare(white, white, labels={"tissue": 255})) and agree(
        compare(*pair[:1] * 2, ignore_label=255)
    )


def test_large_structures_are_no_background():
    for mask in (box(SHAPE, (0, 40), (0, 30)), np.ones(SHAPE, np.uint8)):
        assert agree(compare(255 * mask, 255 * mask))


def f1(*pair, **options):
    return row(compare(*pair, instances=True, metrics="object_f1", **options), "all")["object_f1"]


def test_a_white_mask_is_split_into_its_objects(tmp_path):
    mask = picture(tmp_path / "a.tif", np.uint8(255) * (CELLS > 0))
    assert f1(mask, CELLS) == f1(CELLS, mask) == 1
    assert "its 5 connected components" in message(compare(mask, CELLS, instances=True))
    assert f1(mask, CELLS, binary_masks="one_object") == 0


@pytest.mark.parametrize("form", ["nii", "array"])
def test_one_small_id_may_be_either(form, tmp_path):
    mask = save(tmp_path / "a.nii", np.sign(CELLS)) if form == "nii" else CELLS > 0
    with pytest.raises(
        InputError, match=r"5 separate pieces.*binary_masks: components.*binary_masks: one_object"
    ):
        f1(mask, CELLS)
    assert f1(mask, CELLS, binary_masks="components") == f1(mask, mask, binary_masks="one_object") == 1
    assert f1(CUP, CUP) == f1(np.uint32(7000) * (CELLS > 0), np.uint32(9000) * (CELLS > 0)) == 1


def test_components_heed_connectivity_and_ignored_values():
    ids = box(SHAPE, (0, 5), (0, 5)) + 2 * box(SHAPE, (5, 10), (5, 10))
    mask = np.uint8(255) * (ids > 0)
    assert f1(mask, ids, objects={"connectivity": 6}) == 1 > f1(mask, ids)
    unscored = np.where(CELLS == 5, 2, np.uint8(255) * (CELLS > 0))
    found = row(compare(unscored, CELLS, instances=True, metrics="objects", ignore_label=2), "all")
    assert (found["object_f1"], found["reference_objects"]) == (1, 4)


def test_a_mask_beyond_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(binary_masks, "_BLOCK_EDGE", 8)
    monkeypatch.setattr(binary_masks, "_SLAB_VOXELS", 1)
    ids = np.pad(np.dstack([CELLS] * 3), 2)
    pair = save(tmp_path / "a.nii", np.uint8(255) * (ids > 0)), save(tmp_path / "b.nii", ids)
    results = compare(*pair, instances=True, metrics="pq", sizes=STREAMED)
    assert row(results, "all")["panoptic_quality"] == 1


def test_a_stored_mask_follows_the_setting(tmp_path, monkeypatch):
    save(tmp_path / "a.nii", np.sign(CELLS))
    save(tmp_path / "b.nii", CELLS)
    (manifest := tmp_path / "m.csv").write_text("subject,reference,prediction\ns,a.nii,b.nii\n")
    for reading, expected in (("components", 1), ("one_object", 0), ("components", 1)):
        results = evaluate(
            manifest, tmp_path / "out", instances=True, metrics="object_f1", binary_masks=reading
        )
        assert row(results, "all")["object_f1"] == expected
    monkeypatch.setattr(binary_masks, "MOST_VOXELS", 100)
    with pytest.raises(InputError, match="too large to be split"):
        f1(CELLS > 0, CELLS)
