"""Public files as their programs wrote them, against nibabel, SimpleITK and h5py."""

import h5py
import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk

from .reading import opened, voxels
from .test_text_headers import affine_by_itk

BY_NIBABEL = [
    "anatomical.nii",
    "example_nifti2.nii.gz",
    "minc2_1_scale.mnc",
    "mniLR.nii.gz",
    "mniRL.nii.gz",
    "small.mnc",
    "test.mgz",
]


def test_no_sample_is_left_out(data):
    others = [
        "avg152T1.hdr.gz",
        "avg152T1.img.gz",
        "Segmentation.seg.nrrd",
        "SegmentationOverlapping.seg.nrrd",
    ]
    assert {path.name for path in (data / "formats").iterdir()} == {*BY_NIBABEL, *others}


@pytest.mark.parametrize("name", BY_NIBABEL)
def test_as_nibabel_reads_them(name, data, silent):
    image = nib.load(data / "formats" / name)
    expected = np.moveaxis(image.get_fdata(), 3, 0) if image.ndim == 4 else image.get_fdata()
    silent()
    source = opened(data / "formats" / name)
    np.testing.assert_array_equal(voxels(source), expected)
    np.testing.assert_array_equal(source.grid.shown().affine, image.affine)
    assert source.notes == ()


@pytest.mark.parametrize("name", ["avg152T1.hdr.gz", "avg152T1.img.gz"])
def test_gzipped_analyze(name, data, silent):
    expected = nib.load(data / "formats" / name).get_fdata()[..., 0]
    silent()
    source = opened(data / "formats" / name)
    np.testing.assert_array_equal(voxels(source), expected)
    assert source.grid.describe() == "91×109×91 voxels of 2×2×2 mm, no orientation"
    assert len(source.files) == 2 and "no orientation" in source.notes[0]


@pytest.mark.parametrize("name", ["formats/Segmentation.seg.nrrd", "pairs/Brainstem_oncologist.nrrd"])
def test_as_itk_reads_them(name, data):
    source = opened(data / name)
    assert np.array_equal(voxels(source), sitk.GetArrayFromImage(sitk.ReadImage(data / name)).T)
    np.testing.assert_allclose(source.grid.shown().affine, affine_by_itk(data / name))


def test_slicer_segments(data):
    assert opened(data / "formats/Segmentation.seg.nrrd").label_names[5] == "right lung"
    path = data / "formats/SegmentationOverlapping.seg.nrrd"
    first, second = sitk.GetArrayFromImage(sitk.ReadImage(path)).T
    np.testing.assert_array_equal(voxels(f"{path}::overlapping sphere"), second)
    lungs = opened(f"{path}::left lung,right lung")
    np.testing.assert_array_equal(voxels(lungs), (first == 6) + 2 * (first == 5))
    np.testing.assert_allclose(lungs.grid.shown().affine, affine_by_itk(path))


@pytest.mark.parametrize("name", ["test-gt", "test-p1"])
def test_lzf_hdf5(name, data):
    with h5py.File(path := data / "em" / f"{name}.lzf.h5") as file:
        np.testing.assert_array_equal(voxels(path), file["stack"])
