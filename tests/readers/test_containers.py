"""HDF5, MINC, npy and zarr."""

import json
import pickle
from pathlib import Path

import h5py
import nibabel as nib
import numcodecs
import numpy as np
import pytest
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec, ShardingCodec

from cohort_eval.errors import InputError

from .reading import edit, flip_bit, opened, refusal, simulated, voxels
from .writers import hdf5, minc2, ome_zarr, plain_zarr

ARRAY = simulated()
AFFINE = np.diag([3.0, 2, 1, 1])


def test_choosing_a_dataset(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.update({"volumes/labels": ARRAY, "resolution": [1, 2, 3], "title": "simulated"})
    np.testing.assert_array_equal(voxels(path), ARRAY)
    with h5py.File(path, "a") as file:
        file["raw"] = (ARRAY + 1).astype(">f4")
    assert "(raw, volumes/labels)" in refusal(path)
    np.testing.assert_array_equal(voxels(f"{path}::/raw"), ARRAY + 1)
    np.testing.assert_array_equal(voxels(f"{path}::volumes"), ARRAY)
    assert "Did you mean 'volumes/labels'" in refusal(f"{path}::volumes/label")
    assert "not that of a volume" in refusal(f"{path}::title")


def test_datasets_that_depend_on_something_else(tmp_path):
    hdf5(tmp_path / "other.h5", ARRAY, AFFINE)
    layout = h5py.VirtualLayout(ARRAY.shape, ARRAY.dtype)
    layout[:] = h5py.VirtualSource("lost.h5", "labels", ARRAY.shape)
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_virtual_dataset("virtual", layout)
        file["link"] = h5py.ExternalLink("other.h5", "volumes/labels")
        file.create_dataset("plugin", data=ARRAY, compression=32999, allow_unknown_filter=True)
    assert "other files" in refusal(f"{path}::virtual")
    assert "other.h5" in refusal(f"{path}::link")
    assert "filter 32999" in refusal(f"{path}::plugin")


def test_hdf5_attributes(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_dataset("plane", data=ARRAY[0]).attrs["element_size_um"] = 9000, 2000, 500
        ilastik = file.create_dataset("ilastik", data=np.stack([ARRAY, ARRAY + 1], axis=-1))
        ilastik.attrs["axistags"] = json.dumps({"axes": [{"key": key} for key in "zyxc"]})
    assert opened(f"{path}::plane").grid.spacing.tolist() == [2, 0.5, 1]
    np.testing.assert_array_equal(voxels(f"{path}::ilastik"), [ARRAY, ARRAY + 1])


@pytest.mark.parametrize(("write", "inner"), [(hdf5, "volumes/labels"), (minc2, "minc-2.0/image/0/image")])
def test_flipped_bit_in_a_deflated_chunk(write, inner, tmp_path, silent):
    write(path := tmp_path / ("a.h5" if write is hdf5 else "a.mnc"), ARRAY, AFFINE)
    with h5py.File(path) as file:
        chunk = file[inner].id.get_chunk_info(0)
    flip_bit(path, chunk.byte_offset + chunk.size // 2)
    silent()
    assert "damaged" in refusal(path)


def test_a_huge_claim_costs_nothing(tmp_path):
    shape = (10**6,) * 3
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("labels", shape, "u1", chunks=(64, 64, 64))
    zarr.create_array(tmp_path / "a.zarr", shape=shape, dtype="u1", chunks=(64, 64, 64))
    assert opened(tmp_path / "a.h5").grid.size == opened(tmp_path / "a.zarr").grid.size == 10**18


@pytest.mark.filterwarnings("ignore:Invalid spacing")
@pytest.mark.parametrize("name", ["tiny", "minc1_1_scale", "minc1_4d", "minc2_4d", "minc2_baddim"])
def test_minc_files_that_ship_with_nibabel(name, silent):
    path = Path(nib.__file__).parent / "tests" / "data" / f"{name}.mnc"
    image = nib.load(path)
    silent()
    np.testing.assert_array_equal(voxels(path), image.get_fdata())
    np.testing.assert_array_equal(opened(path).grid.affine, image.affine)


def test_minc_dimensions(tmp_path):
    def changed(axes, **attributes):
        minc2(tmp_path / "a.mnc", ARRAY, AFFINE)
        with h5py.File(tmp_path / "a.mnc", "a") as file:
            for axis in axes:
                file[f"minc-2.0/dimensions/{axis}space"].attrs.update(attributes)
        return tmp_path / "a.mnc"

    np.testing.assert_allclose(opened(changed("xyz", units="um")).grid.spacing, [3e-3, 2e-3, 1e-3])
    assert "different units" in refusal(changed("z", units="um"))
    assert "irregular" in refusal(changed("z", spacing="irregular"))


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("shape", [(5, 4), (1, 5, 4, 3), (5, 4, 3, 1), (2, 5, 4, 3), (1, 2, 5, 1, 4, 3)])
def test_npy_axes(shape, order, tmp_path):
    array = simulated(shape) > 2
    np.save(tmp_path / "a.npy", np.asarray(array, order=order))
    np.testing.assert_array_equal(voxels(tmp_path / "a.npy").squeeze(), array.squeeze())


def test_pickles_are_not_run(tmp_path):
    np.save(tmp_path / "a.npy", np.array([[{}]]), allow_pickle=True)
    assert "of type object" in refusal(tmp_path / "a.npy")
    plain_zarr(tmp_path / "a.zarr", ARRAY, zarr_format=2)
    edit(tmp_path / "a.zarr/.zarray", b'"filters": null', b'"filters": [{"id": "pickle"}]')
    assert "pickles" in refusal(tmp_path / "a.zarr")


@pytest.mark.parametrize(
    ("shape", "chunks", "suits"),
    [
        ((500, 500, 500), (64, 64, 64), True),
        ((500, 500, 500), (8, 8, 8), False),
        ((500, 4000, 4000), (1, 4000, 4000), False),
        ((4000, 4000), (256, 256), True),
        ((2, 500, 500, 500), (1, 64, 64, 64), False),
    ],
)
def test_in_place_when_chunks_suit(shape, chunks, suits, tmp_path):
    zarr.create_array(tmp_path / "a.zarr", shape=shape, chunks=chunks, dtype="u1")
    assert (opened(tmp_path / "a.zarr").in_place is not None) == suits


def test_in_place_blocks_survive_pickling(tmp_path):
    ome_zarr(tmp_path / "a.zarr", ARRAY[None, None], AFFINE, names="tczyx")
    blocks = pickle.loads(pickle.dumps(opened(tmp_path / "a.zarr").in_place))
    np.testing.assert_array_equal(blocks[2:9, 1:20, 3:4], ARRAY[2:9, 1:20, 3:4])


@pytest.mark.parametrize("version", [2, 3])
def test_ome_labels_beside_their_image(version, tmp_path):
    ome_zarr(path := tmp_path / "a.ome.zarr", ARRAY + 100, AFFINE * 2, version)
    zarr.create_group(path / "labels", zarr_format=version)
    ome_zarr(path / "labels/cells", ARRAY, AFFINE, version)
    assert "(0, labels/cells/0)" in refusal(path)
    for location in (
        f"{path}::labels",
        f"{path}::labels/cells",
        path / "labels/cells",
        path / "labels/cells/0",
    ):
        np.testing.assert_array_equal(voxels(location), ARRAY)
        assert opened(location).grid.spacing.tolist() == [3, 2, 1]
    np.testing.assert_array_equal(voxels(f"{path}::0"), ARRAY + 100)
    assert opened(f"{path}::labels/cells/1").grid.spacing.tolist() == [3, 4, 2]
    assert "Did you mean" in refusal(f"{path}::labels/cell")


def test_ome_transformations_and_channels(tmp_path):
    outer = [{"type": "scale", "scale": [1, 2, 2, 2]}, {"type": "translation", "translation": [0, 5, 0, 0]}]
    frames = np.stack([ARRAY, ARRAY + 1])
    ome_zarr(
        tmp_path / "a.zarr", frames, AFFINE, names="czyx", unit="nanometer", coordinateTransformations=outer
    )
    source = opened(tmp_path / "a.zarr")
    np.testing.assert_array_equal(voxels(source), frames)
    np.testing.assert_allclose(source.grid.spacing, [6e-3, 4e-3, 2e-3])
    assert [axis.origin for axis in source.grid.axes] == pytest.approx([5 / 6000, 0, 0])
    ome_zarr(tmp_path / "b.zarr", ARRAY, AFFINE, unit=None)
    source = opened(tmp_path / "b.zarr")
    assert source.grid.known == "nothing" and "no unit" in source.notes[0]


@pytest.mark.parametrize(
    "options",
    [
        {"zarr_format": 2, "compressors": numcodecs.Blosc()},
        {"compressors": BloscCodec()},
        {"compressors": None},
        {"compressors": Crc32cCodec()},
        {
            "serializer": ShardingCodec(
                chunk_shape=(32, 32, 32), codecs=[{"name": "bytes"}, BloscCodec()], index_location="start"
            ),
            "compressors": None,
        },
    ],
)
def test_damaged_chunks_in_place(options, tmp_path):
    noise = np.random.default_rng(0).integers(0, 256, (32, 32, 64), np.uint8)
    plain_zarr(tmp_path / "a.zarr", noise, chunks=noise.shape, **options)
    blocks = opened(tmp_path / "a.zarr").in_place
    np.testing.assert_array_equal(blocks[:, :, :], noise)
    chunk = next(path for path in tmp_path.rglob("0*") if path.is_file())
    content = chunk.read_bytes()
    for length in (0, len(content) - 50):
        chunk.write_bytes(content[:length])
        for box in (np.s_[:, :, :], np.s_[:5, :5, 40:]):
            with pytest.raises(InputError, match=r"a\.zarr"):
                blocks[box]
    chunk.unlink()
    chunk.symlink_to(tmp_path / "gone")
    assert "dangling link" in refusal(tmp_path / "a.zarr")


def test_groups_without_one_array(tmp_path):
    group = zarr.create_group(path := tmp_path / "a.zarr")
    assert "no array" in refusal(path)
    group.create_array("volumes/labels", data=ARRAY)
    np.testing.assert_array_equal(voxels(path), ARRAY)
    (path / "volumes/labels/zarr.json").write_text("{")
    assert "damaged" in refusal(path)
