"""Arrays and images that a Python caller passes."""

import pickle

import dask.array as da
import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
import xarray as xr
import zarr
from hypothesis import given
from hypothesis import strategies as st

from cohort_eval.errors import InputError
from cohort_eval.volumes.readers.memory import memory_source

from .forms import FORMS
from .reading import flip_bit, opened, simulated, voxels
from .writers import names

ARRAY = simulated()
AFFINE = np.array([[0, 0, 3.0, 5], [-1, 0, 0, 6], [0, 2, 0, 7], [0, 0, 0, 1]])
KINDS = {
    "numpy": np.asarray,
    "fortran": np.asfortranarray,
    "big-endian": lambda array: array.astype(">i2"),
    "list": np.ndarray.tolist,
    "dask": lambda array: da.from_array(array, chunks=3),
    "zarr": lambda array: zarr.create_array({}, data=array),
    "xarray": xr.DataArray,
    "lazy xarray": lambda array: xr.DataArray(array).chunk(3),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        ((5,), (5, 1, 1)),
        ((5, 4), (5, 4, 1)),
        ((1, 5, 4), (1, 5, 4)),
        ((1, 5, 4, 3), (5, 4, 3)),
        ((5, 1, 3, 1), (5, 1, 3)),
        ((2, 5, 4, 3), (2, 5, 4, 3)),
    ],
)
def test_arrays(kind, shape, expected):
    array = simulated(shape)
    source = memory_source(KINDS[kind](array), "reference")
    np.testing.assert_array_equal(voxels(source), array.reshape(expected), strict=False)
    assert (source.name, source.grid.known, source.files) == ("reference", "nothing", ())


@pytest.mark.parametrize("array", [ARRAY, np.asfortranarray(ARRAY), np.asfortranarray(ARRAY[0])])
def test_numpy_arrays_are_not_copied(array):
    (piece,) = memory_source(array, "a").pieces()
    assert np.shares_memory(piece, array) and piece.flags.c_contiguous


@given(st.permutations(range(3)), st.lists(st.sampled_from([1, -1, 2]), min_size=3, max_size=3))
def test_any_view(order, steps):
    view = ARRAY.transpose(order)[tuple(slice(None, None, step) for step in steps)]
    np.testing.assert_array_equal(voxels(memory_source(view, "a")), view)


def test_dask_computes_only_the_block():
    computed = []

    def record(block):
        computed.append(block.shape)
        return block

    lazy = da.from_array(ARRAY, chunks=4).map_blocks(record, meta=ARRAY[:0, :0, :0])
    np.testing.assert_array_equal(memory_source(lazy, "a").in_place[:4, 4:8, :4], ARRAY[:4, 4:8, :4])
    assert computed == [(4, 4, 4)]
    blocks = pickle.loads(pickle.dumps(memory_source(da.from_array(ARRAY[0]), "a").in_place))
    np.testing.assert_array_equal(blocks[2:5, :, 0:1], ARRAY[0, 2:5, :, None])


@pytest.mark.parametrize(
    ("obj", "cause"),
    [
        (None, "NoneType is not a volume"),
        ([[1], [1, 2]], "does not convert"),
        ([["a"]], "of type"),
        (np.zeros((0, 3)), "shape"),
        (np.zeros((2,) * 5), "more axes"),
        (np.ma.masked_equal(ARRAY, 1), "masked"),
        (da.arange(5)[da.arange(5) > 2], "compute_chunk_sizes"),
        (sitk.Image(2, 2, sitk.sitkUInt8), "SimpleITK"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refused(obj, cause):
    with pytest.raises(InputError, match=f"^prediction: .*{cause}"):
        memory_source(obj, "prediction")


LOADABLE = [
    form
    for form in FORMS
    if form.name.removesuffix(".gz").split(".")[-1] in ("nii", "hdr", "mgh", "mgz", "mnc")
]
LOADABLE = [form for form in LOADABLE if form.name != "two.mnc.gz"]


@pytest.mark.parametrize("form", LOADABLE, ids=names(LOADABLE))
def test_a_loaded_image_equals_its_file(form, tmp_path):
    path = form.save(tmp_path, ARRAY, AFFINE)
    image, file = memory_source(nib.load(path), "a"), opened(path)
    np.testing.assert_array_equal(voxels(image), voxels(file))
    np.testing.assert_allclose(image.grid.shown().affine, file.grid.shown().affine, atol=1e-6)
    assert (image.grid.known, image.notes) == (file.grid.known, file.notes)


def test_images_made_in_memory():
    image = nib.Nifti1Image(np.stack([ARRAY, ARRAY + 1], axis=-1), AFFINE)
    image.header.set_xyzt_units("micron")
    source = memory_source(image, "a")
    np.testing.assert_array_equal(voxels(source), [ARRAY, ARRAY + 1])
    np.testing.assert_allclose(source.grid.shown().affine[:3], AFFINE[:3] / 1000)
    image.affine[0, 3] = 500
    assert memory_source(image, "a").grid.affine[0, 3] == 0.5
    assert memory_source(nib.Nifti1Image(ARRAY, None), "a").grid.known == "spacing"


def test_a_loaded_images_checksum_is_compared(tmp_path):
    nib.Nifti1Image(simulated((90, 90, 90)), AFFINE).to_filename(path := tmp_path / "a.nii.gz")
    flip_bit(path, -6)
    with pytest.raises(InputError, match=r"^reference: .*damaged"):
        voxels(memory_source(nib.load(path), "reference"))


def test_a_loaded_minc_series_has_its_frames_first():
    image = nib.load(f"{nib.__path__[0]}/tests/data/minc1_4d.mnc")
    np.testing.assert_array_equal(voxels(memory_source(image, "a")), image.get_fdata())
