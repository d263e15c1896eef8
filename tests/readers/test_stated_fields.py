"""A field that bears on place or meaning is honoured, or refused by its name. All volumes are simulated."""

import json
import shutil

import h5py
import nibabel as nib
import nrrd
import numpy as np
import pytest
import SimpleITK as sitk
import xarray as xr
import zarr
from scipy.io import netcdf_file, savemat

from cohort_eval import InputError, compare, evaluate

from ..helpers import box, row, save
from .reading import agree, edit, message, opened, refusal, simulated, voxels
from .test_lenient_headers import ARRAY, META, NRRD, RAW, assert_as_in_itk, nifti
from .test_text_headers import AFFINE
from .writers import minc2, n5, plain_zarr, with_itk

BLOCK = box((24, 12, 12), (1, 11))  # ten long, so a shift by five leaves a Dice of 0.5
pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


def dice(*pair, **options):
    return row(compare(*pair, extent="union", metrics="dice", **options))["dice"]


def nrrd_with(path, fields, array=ARRAY):
    header = NRRD.replace("13 11 7", " ".join(map(str, array.shape)))
    path.write_bytes(f"{header}encoding: raw\n{fields}\n\n".encode() + array.astype("u1").tobytes("F"))
    return path


def meta_with(path, fields):
    path.write_bytes(f"{META}{fields}\nElementDataFile = LOCAL\n".encode() + RAW)
    return path


@pytest.mark.parametrize(
    "fields",
    [
        "spacings: 1 1 1\naxis mins: 5 0 0",
        "axismins: 5 0 0\naxismaxs: 29 12 12",
        "spacings: 1 1 1\naxis maxs: 29 12 12",
        "axis mins: 5.5 .5 .5\naxis maxs: 28.5 11.5 11.5\ncenters: node node node",
        "space dimension: 3\nspacings: 1 1 1\nspace origin: (5.5,.5,.5)",
    ],
)
def test_nrrd_placed_by_its_axes(fields, tmp_path):
    reference = nrrd_with(tmp_path / "a.nrrd", "spacings: 1 1 1\naxis mins: 0 0 0", BLOCK)
    assert dice(reference, nrrd_with(tmp_path / "b.nrrd", fields, BLOCK)) == 0.5


@pytest.mark.parametrize(
    "fields",
    [
        "spacings: 1 2 3\naxis mins: 5 6 7",
        "spacings: 1 -2 3\naxis mins: 5 6 7\ncenterings: node cell node",
        "spacings: 1 -2 3",
        "space: LEFT-POSTERIOR-SUPERIOR\nspace directions: (1, 0, 0) ( 0, 2, 0 )  (0, 0, 3)\n"
        "space origin: (4, 5, 6)\ncontent: a: b\nnote:=c: d\nthicknesses: nan nan 3",
    ],
)
def test_nrrd_as_in_itk(fields, tmp_path):
    assert_as_in_itk(nrrd_with(tmp_path / "a.nrrd", fields))


def test_nrrd_in_pixels(tmp_path):
    fields = (
        'space dimension: 3\nspace directions: (1,0,0) (0,1,0) (0,0,1)\nspace units: "pixel" "pixel" "pixel"'
    )
    still = nrrd_with(tmp_path / "a.nrrd", fields, BLOCK)
    results = compare(still, still)
    assert agree(results) and "distances and volumes are in voxels" in message(results)
    assert dice(still, nrrd_with(tmp_path / "b.nrrd", f"{fields}\nspace origin: (5,0,0)", BLOCK)) == 0.5
    assert opened(nrrd_with(still, 'spacings: 1 1 1\nunits: "px" "px" "px"')).grid.known == "nothing"


def test_nrrd_spaces_and_labels(tmp_path):
    fields = "space: right-posterior-inferior\nspace directions: (1,0,0) (0,1,0) (0,0,1)"
    assert opened(nrrd_with(path := tmp_path / "a.nrrd", fields)).grid.shown().axis_codes == "RPI"
    assert opened(nrrd_with(path, 'labels: "z" "y" "x"')).grid.axis_names == "zyx"
    assert "space 'up-down'" in refusal(nrrd_with(path, "space: up-down\n" + fields.split("\n")[1]))
    assert "'axis mins'" in refusal(nrrd_with(path, "axis mins: 5 0 0"))
    assert "'space_origin'" in refusal(nrrd_with(path, "space_origin: (5,0,0)"))


def empty_segmentation(path, value=0):
    segment = {"ID": "Segment_1", "Name": "Lesion", "Layer": 0, "LabelValue": 1, "Extent": "0 -1 0 -1 0 -1"}
    header = {f"Segment0_{key}": str(text) for key, text in segment.items()}
    header |= {"space": "LPS", "space directions": np.eye(3), "space origin": np.zeros(3)}
    nrrd.write(str(path), np.full((1, 1, 1), value, np.uint8), header)
    return path


def test_slicers_empty_segmentation_lies_on_any_grid(tmp_path):
    whole, empty = save(tmp_path / "a.nii", BLOCK, affine=AFFINE), empty_segmentation(tmp_path / "b.seg.nrrd")
    for options in ({}, {"pair_by": "index"}):
        missed = row(compare(whole, empty, **options))
        invented = row(compare(empty, whole, **options), "Lesion")
        assert (missed["dice"], missed["fn"], missed["tn"]) == (0, 1000, BLOCK.size - 1000)
        assert (invented["fp"], invented["prediction_volume"]) == (1000, 6000)
    (tmp_path / "m.csv").write_text("subject,reference,prediction\ns,a.nii,b.seg.nrrd\n")
    for metric in ("dice", "hausdorff"):  # the second run reads the store
        results = evaluate(tmp_path / "m.csv", out=tmp_path / "out", metrics=["dice", metric])
        assert row(results)["dice"] == 0
    with pytest.raises(InputError, match="not on the grid"):
        compare(whole, empty_segmentation(empty, 1))


def test_an_empty_segmentation_among_masks(tmp_path):
    (folder := tmp_path / "masks").mkdir()
    empty_segmentation(folder / "a.seg.nrrd")
    whole = save(folder / "b.nii", BLOCK, affine=AFFINE)
    np.testing.assert_array_equal(voxels(folder), [BLOCK * 0, voxels(whole)])


@pytest.mark.parametrize(
    ("fields", "names"),
    [
        ("Offset = 0 0 0\nOrigin = 5 0 0", "Offset and Origin"),
        ("Position = 1 0 0\nOrigin = 5 0 0", "Position and Origin"),
        ("TransformMatrix = 1 0 0 0 1 0 0 0 1\nRotation = 0 1 0 1 0 0 0 0 1", "TransformMatrix and Rotation"),
    ],
)
def test_metaimage_synonyms_that_differ(fields, names, tmp_path):
    assert names in refusal(meta_with(tmp_path / "a.mha", fields))


def test_other_metaimage_fields(tmp_path):
    path = tmp_path / "a.mha"
    assert_as_in_itk(meta_with(path, "Offset = 1 2 3\nOrigin = 1.0 2 3\nPosition = 1 2 3"))
    assert_as_in_itk(meta_with(path, "ElementSpacing = 1 -2 3"))
    line = "ElementToIntensityFunctionSlope = 2\nElementToIntensityFunctionOffset = -1"
    np.testing.assert_array_equal(voxels(meta_with(path, line)), ARRAY * 2.0 - 1)
    pair = [meta_with(tmp_path / f"{way}.mha", f"AnatomicalOrientation = {way}") for way in ("RAI", "LPI")]
    with pytest.raises(InputError, match="AnatomicalOrientation LPI against RAI"):
        compare(*pair)
    with_itk(path := tmp_path / "b.mhd", ARRAY.astype("i2"), AFFINE)
    path.write_text((header := path.read_text()) + "Position = 1 2 3\n")
    assert "Position follows ElementDataFile" in refusal(path)
    path.write_text(header.replace("ElementType", "ElementByteOrderMSB = True\nElementType"))
    assert "BinaryDataByteOrderMSB and ElementByteOrderMSB" in refusal(path)


def test_minc_without_its_range(tmp_path):
    minc2(path := tmp_path / "a.mnc", ARRAY, AFFINE)
    with h5py.File(path, "a") as file:
        file["minc-2.0/image/0/image"][...] = ARRAY
        del file["minc-2.0/image/0/image-min"]
    assert "no image-min" in refusal(path)
    with h5py.File(path, "a") as file:
        del file["minc-2.0/image/0/image-max"]
    assert agree(compare(save(tmp_path / "a.nii", ARRAY, affine=AFFINE), path))
    with netcdf_file(path, "w") as file:
        for name, length in zip(names := ("zspace", "yspace", "xspace"), ARRAY.shape, strict=True):
            file.createDimension(name, length)
            file.createVariable(name, "i", ()).spacing = "regular__"
        image = file.createVariable("image", "b", names)
        image.signtype, image[:] = "unsigned", (ARRAY * 50).view("i1")
    np.testing.assert_array_equal(voxels(path), ARRAY * 50)


def test_a_nifti_that_holds_no_volume(tmp_path):
    assert "intent_code 2003" in refusal(nifti(tmp_path, "a.nii", intent_code=2003))
    assert "CIFTI" in refusal(nifti(tmp_path, "a.nii", intent_code=3007))
    np.testing.assert_array_equal(voxels(nifti(tmp_path, "a.nii", intent_code=1002)), ARRAY)


def test_analyze_origins_and_orders(tmp_path):
    def analyze(name, **fields):
        image = nib.Spm2AnalyzeImage(BLOCK.astype("u1"), None)
        for field, value in fields.items():
            image.header[field] = value
        image.to_filename(tmp_path / f"{name}.hdr")
        return tmp_path / f"{name}.hdr"

    with pytest.raises(InputError, match=r"originator \(7, 6, 6\) against \(12, 6, 6\)"):
        compare(analyze("a", origin=[12, 6, 6, 0, 0]), analyze("b", origin=[7, 6, 6, 0, 0]))
    assert dice(tmp_path / "a.hdr", analyze("c")) == 1
    with pytest.raises(InputError, match="orient 3 against 0"):
        compare(analyze("c"), analyze("d", orient=b"\3"))
    savemat(tmp_path / "a.mat", {"mat": np.stack([AFFINE, np.eye(4)], axis=-1)})
    assert "each frame in another place" in refusal(tmp_path / "a.hdr")


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz", "a.mgh", "a.mgz", "a.nrrd", "a.mha", "a.npy"])
def test_a_header_that_is_one_row_short(name, tmp_path):
    """The surplus is less than a plane, and every plane but the first would be read askew."""
    array, path = simulated((40, 30, 5), np.uint8), tmp_path / name
    if name.endswith((".nrrd", ".mha")):
        with_itk(path, array, AFFINE)
        edit(path, b"40 30 5", b"40 29 5")
    elif name.endswith(".npy"):
        np.save(path, array)
        edit(path, b"40, 30, 5", b"40, 29, 5")
    else:
        kind = nib.Nifti1Image if ".nii" in name else nib.MGHImage
        whole, short = (kind(part, AFFINE).to_bytes() for part in (array, array[:, 1:]))
        with nib.openers.ImageOpener(path, "wb") as file:
            file.write(short[:100] + whole[100:])
    assert "more voxels than its header says" in refusal(path)


def labelled(array, names="zyx", **coordinates):
    return xr.DataArray(array, coordinates, list(names), name="seg")


def in_zarr(version):
    def write(stem, array):
        array.to_zarr(f"{stem}.zarr", zarr_format=version, mode="w")
        return f"{stem}.zarr::seg"

    return write


def in_hdf5(stem, array):
    with h5py.File(f"{stem}.h5", "w") as file:
        dataset = file.create_dataset("seg", data=array.values)
        for dim, name in zip(dataset.dims, array.dims, strict=True):
            dim.label = name
            if name in array.coords:
                file.create_dataset(name, data=array[name].values).attrs.update(array[name].attrs)
                file[name].make_scale(name)
                dim.attach_scale(file[name])
    return f"{stem}.h5"


@pytest.mark.parametrize("write", [in_zarr(2), in_zarr(3), in_hdf5], ids=["zarr2", "zarr3", "hdf5"])
@pytest.mark.parametrize("names", ["zyx", ("depth", "lat", "lon")])
def test_coordinates(write, names, tmp_path):
    first, second, _ = names
    cube = labelled(simulated((8, 8, 8)), names, **{name: np.arange(8) * 0.3 for name in names})
    reference, other = write(tmp_path / "a", cube), tmp_path / "b"
    for turned in (cube[::-1], cube.transpose()[:, ::-1]):
        assert agree(compare(reference, write(other, turned), spacing=1, metrics="dice"))
        assert agree(compare(turned, reference, metrics="dice"))
    assert agree(compare(write(other, cube[6:1:-1, 2:]), reference, extent="reference", metrics="dice"))
    shuffled = write(other, cube.isel({second: [0, 2, 1, 3, 4, 5, 6, 7]}))
    assert agree(compare(shuffled, shuffled, metrics="dice"))
    with pytest.raises(InputError, match=f"coordinates '{second}' 0, 0.6, 0.3"):
        compare(reference, shuffled)
    with pytest.raises(InputError, match="not on the grid"):
        compare(reference, write(other, cube.assign_coords({first: np.arange(8) * 0.6})))
    for name in names:
        cube[name].attrs["units"] = "cm"
    np.testing.assert_allclose(opened(write(other, cube)).grid.spacing, 3)


def test_coordinates_that_change_after_a_run(tmp_path):
    for name in "ab":
        in_zarr(3)(tmp_path / name, labelled(BLOCK, z=np.arange(24)))
    (tmp_path / "m.csv").write_text("subject,reference,prediction\ns,a.zarr::seg,b.zarr::seg\n")
    for shift, expected in ((0, 1), (5, 0.5)):
        zarr.open_array(tmp_path / "b.zarr/z")[:] = np.arange(24) + shift
        results = evaluate(tmp_path / "m.csv", out=tmp_path / "out", extent="union", metrics="dice")
        assert row(results)["dice"] == expected


def test_attributes_of_arrays(tmp_path):
    def array(name, **stated):
        zarr.create_array(tmp_path / f"{name}.zarr", data=BLOCK, attributes=stated, overwrite=True)
        return tmp_path / f"{name}.zarr"

    def cosem(shift):
        return {"axes": [*"zyx"], "scale": [2, 2, 2], "translate": [shift, 0, 0], "units": ["mm"] * 3}

    assert dice(array("a", transform=cosem(0)), array("b", transform=cosem(10))) == 0.5
    assert dice(array("a", origin=[1, 2, 3]), array("b", origin=[1.0, 2, 3])) == 1
    for key in ("origin", "offset"):
        with pytest.raises(InputError, match=rf"{key} \(5, 0, 0\) against"):
            dice(array("a", **{key: [0, 0, 0]}), array("b", **{key: [5, 0, 0]}))
    assert dice(array("a", origin="manual"), array("b", origin="model")) == 1
    with pytest.raises(InputError, match=r"orientation \(ras\) against \(lps\)"):
        dice(array("a", orientation="LPS"), array("b", orientation="RAS"))
    assert "scale_factor" in refusal(array("a", scale_factor=0.5))
    assert "'furlong'" in refusal(array("a", resolution=[1, 2, 3], units="furlong"))
    assert opened(array("a", resolution=[1, 2, 3], units="voxels")).grid.known == "nothing"


def test_hdf5_from_itk(tmp_path):
    for name in ("a.nii", "a.h5"):
        with_itk(tmp_path / name, ARRAY, AFFINE)
    results = compare(tmp_path / "a.nii", f"{tmp_path}/a.h5::ITKImage/0/VoxelData")
    assert agree(results) and message(results) == ""
    sitk.WriteImage(sitk.GetImageFromArray(ARRAY[0]), tmp_path / "a.h5")
    np.testing.assert_array_equal(voxels(f"{tmp_path}/a.h5::ITKImage/0/VoxelData")[..., 0], ARRAY[0])


def restate(file, **change):
    stated = json.loads(file.read_text()) | change
    file.write_text(json.dumps({key: value for key, value in stated.items() if value != "absent"}))


def test_zarr_chunks_under_other_names(tmp_path, upload):
    nested = {"name": "v2", "separator": "/"}
    plain_zarr(path := tmp_path / "a.zarr", ARRAY, zarr_format=2, chunk_key_encoding=nested)
    restate(path / ".zarray", dimension_separator="absent")
    for location in (path, f"{upload(tmp_path)}/a.zarr"):
        np.testing.assert_array_equal(voxels(location), ARRAY)
    assert agree(compare(ARRAY, zarr.open_array(path)))
    shutil.move(path / "0/0/0", path / "0.0.0")
    assert "dimension_separator" in refusal(path)
    plain_zarr(path := tmp_path / "b.zarr", ARRAY)
    restate(path / "zarr.json", shape=[7, 11, 13])
    assert "beyond its shape" in refusal(path)
    restate(path / "zarr.json", shape=ARRAY.shape, chunk_key_encoding={"name": "v2"})
    assert "chunk_key_encoding" in refusal(path)


@pytest.mark.parametrize("compression", ["blosc", "zstd", "xz", "bzip2"])
def test_n5_codecs_with_settings_for_writing(compression, tmp_path):
    n5(path := tmp_path / "a.n5", ARRAY, key="a", compression=compression)
    stated = json.loads((path / "a/attributes.json").read_text())["compression"]
    restate(path / "a/attributes.json", compression=stated | {"nthreads": 4})
    np.testing.assert_array_equal(voxels(path), ARRAY)


def test_n5_sizes_that_disagree(tmp_path):
    n5(path := tmp_path / "a.n5", ARRAY, key="a")
    restate(path / "a/attributes.json", blockSize=[8, 10, 10])
    assert "smaller than its blockSize" in refusal(path)
    restate(path / "a/attributes.json", blockSize=[8, 8, 8], dimensions=[13, 11, 7])
    assert "beyond its dimensions" in refusal(path)
