import numpy as np
import pytest
from scipy import ndimage

from cohort_eval import evaluate

from ..helpers import blobs, box, save

pytestmark = pytest.mark.filterwarnings("ignore::cohort_eval.InputWarning")


def measures(folder, predictions, image=None, affine=None, **settings):
    lines = ["subject,method,prediction,image"]
    shown = "" if image is None else save(folder / "image.nii", image, affine=affine)
    for i, array in enumerate(predictions):
        lines.append(f"s{i},a,{save(folder / f'{i}.nii', array, affine=affine)},{shown}")
    (folder / "cohort.csv").write_text("\n".join(lines))
    return evaluate(folder / "cohort.csv", references="optional", **settings).details["measures"]


def whole_array(mask, image, spacing):
    pieces, count = ndimage.label(mask, np.ones((3,) * mask.ndim))
    places = np.argwhere(mask) * spacing
    variances = np.linalg.eigvalsh(np.cov(places.T, bias=True) + np.diag(spacing**2 / 12))[::-1]
    volume, across, within, area = mask.sum() * spacing.prod(), [], [], 0
    for axis in range(mask.ndim):
        inside, step = np.moveaxis(mask, axis, 0), np.diff(np.moveaxis(image, axis, 0).astype(float), axis=0)
        across += [*step[inside[1:] & ~inside[:-1]], *-step[inside[:-1] & ~inside[1:]]]
        within += [*step[inside[1:] & inside[:-1]]]
        area += np.diff(np.pad(mask, 1), axis=axis).sum() * spacing.prod() / spacing[axis]
    ball = 1.5 * (36 * np.pi * volume**2) ** (1 / 3) if mask.ndim == 3 else 8 * np.sqrt(volume / np.pi)
    return {
        "volume": volume,
        "components": count,
        "largest_share": np.bincount(pieces.ravel())[1:].max() / mask.sum(),
        "touches_edge": float(mask.sum() > mask[(slice(1, -1),) * mask.ndim].sum()),
        **dict(zip(["length", "width", "thickness"], 2 * np.sqrt((mask.ndim + 2) * variances), strict=False)),
        **dict(zip(["centre_x", "centre_y", "centre_z"], places.mean(axis=0), strict=False)),
        "sphericity": ball / area,
        "contrast": np.mean(across) / np.sqrt(np.mean(np.square(across))),
        "edge_strength": 1 / (1 + np.abs(within).mean() / np.abs(across).mean()),
    }


@pytest.mark.parametrize(("seed", "shape"), [(0, (13, 11, 9)), (1, (8, 14, 10)), (2, (17, 15))])
def test_every_chunking_gives_the_measures_of_the_whole_array(tmp_path, seed, shape):
    rng, spacing = np.random.default_rng(seed), np.array([0.5, 1, 2])
    labels, image = blobs(rng, shape, smooth=0.8), rng.normal(size=shape).astype(np.float32)
    labels = np.pad(labels[(slice(1, -1),) * len(shape)], 1) if seed == 1 else labels
    settings = {"labels": {"a": 1, "b": 2, "c": 3}, "groups": {"ab": ["a", "b"]}}
    for chunk_size in (None, int(rng.integers(4, 8))):
        table = measures(tmp_path, [labels], image, np.diag([*spacing, 1]), chunk_size=chunk_size, **settings)
        for name, values in {"a": [1], "b": [2], "c": [3], "ab": [1, 2]}.items():
            expected = whole_array(np.isin(labels, values), image, spacing[: len(shape)])
            assert table.set_index("label").loc[name, list(expected)].to_dict() == pytest.approx(expected)


def test_a_gap_is_between_large_parts_and_a_lacking_label_has_no_volume(tmp_path):
    parted, speckled = box((12, 12, 14), (2, 10)), box((12, 12, 14), (2, 10))
    parted[:, :, 5:7], speckled[5, 5, 12], speckled[0, 0, 0] = 0, 1, 2
    table = measures(tmp_path, [parted, speckled, 0 * parted]).set_index(["subject", "label"])
    assert table.loc[(["s0", "s1"], "1"), "empty_slices"].tolist() == [2, 0]
    assert table.loc["s2", "volume"].tolist() == [0, 0]
    assert table.loc[("s0", "2"), ["volume", "components", "touches_edge"]].tolist() == [0, 0, 0]
    assert table["contrast"].isna().all()


@pytest.mark.parametrize(("start", "touches"), [(0, 1), (3, 0)])
def test_the_edge_of_a_cropped_file_is_not_that_of_the_image(tmp_path, start, touches):
    header = "NRRD0004\ntype: uint8\ndimension: 3\nspace: right-anterior-superior\nsizes: 4 4 4\n"
    header += f"space directions: (1,0,0) (0,1,0) (0,0,1)\nencoding: raw\nspace origin: ({start},3,3)\n"
    header += "Segment0_ID:=a\nSegment0_Name:=a\nSegment0_LabelValue:=1\nSegment0_Layer:=0\n\n"
    (tmp_path / "a.seg.nrrd").write_bytes(header.encode() + b"\1" * 64)
    save(tmp_path / "image.nii", box((10, 10, 10), (start, start + 4), (3, 7), (3, 7)).astype(np.float32))
    rows = "subject,method,prediction,image\nwith,a,a.seg.nrrd,image.nii\nwithout,a,a.seg.nrrd,"
    (tmp_path / "cohort.csv").write_text(rows)
    table = evaluate(tmp_path / "cohort.csv", references="optional").details["measures"].set_index("subject")
    assert table.loc["with", ["volume", "touches_edge", "contrast"]].tolist() == [64, touches, 1]
    assert np.isnan(table.loc["without", "touches_edge"])
