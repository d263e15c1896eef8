"""One writer for each form of file, through other libraries than the reader's where there is one."""

import gzip
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import h5py
import nibabel as nib
import nrrd
import numpy as np
import SimpleITK as sitk
import tensorstore
import tifffile
import z5py
import zarr
from PIL import Image
from scipy.io import netcdf_file, savemat

LPS = np.diag([-1.0, -1.0, 1.0, 1.0])


def spacing_of(affine):
    return np.linalg.norm(affine[:3, :3], axis=0)


def with_nibabel(kind, path, array, affine):
    kind(array, affine).to_filename(path)


def with_itk(path, array, affine, compress=False):
    lps = LPS @ affine
    image = sitk.GetImageFromArray(array.T)
    image.SetSpacing(spacing_of(lps).tolist())
    image.SetDirection((lps[:3, :3] / spacing_of(lps)).ravel().tolist())
    image.SetOrigin(lps[:3, 3].tolist())
    sitk.WriteImage(image, path, compress)


def with_pynrrd(path, array, affine, **fields):
    header = {"space": "RAS", "space directions": affine[:3, :3].T, "space origin": affine[:3, 3]}
    nrrd.write(str(path), array, header | fields)


def minc_dimensions(affine):
    steps = spacing_of(affine)
    cosines = affine[:3, :3] / steps
    starts = np.linalg.solve(cosines, affine[:3, 3])
    return {
        name: {
            "spacing": np.bytes_("regular__"),
            "units": np.bytes_("mm"),
            "step": steps[axis],
            "start": starts[axis],
            "direction_cosines": cosines[:, axis],
        }
        for axis, name in enumerate(["zspace", "yspace", "xspace"])
    }


def minc1(path, array, affine):
    dimensions = minc_dimensions(affine)
    with netcdf_file(path, "w") as file:
        for (name, attributes), length in zip(dimensions.items(), array.shape, strict=True):
            file.createDimension(name, length)
            variable = file.createVariable(name, "i", ())
            for key, value in attributes.items():
                setattr(variable, key, bytes(value) if isinstance(value, bytes) else value)
        file.createVariable("image-min", "d", ())[...] = 0
        file.createVariable("image-max", "d", ())[...] = 1000
        image = file.createVariable("image", "h", tuple(dimensions))
        image.signtype, image.valid_range = "signed__", np.array([0.0, 3000.0])
        image[:] = array * 3


def minc2(path, array, affine):
    dimensions = minc_dimensions(affine)
    with h5py.File(path, "w") as file:
        for name, attributes in dimensions.items():
            file.create_dataset(f"minc-2.0/dimensions/{name}", data=0).attrs.update(attributes)
        group = file.create_group("minc-2.0/image/0")
        group["image-min"], group["image-max"] = 0.0, 1000.0
        image = group.create_dataset("image", data=array * 2, compression="gzip", chunks=array.shape)
        image.attrs.update(dimorder=np.bytes_(",".join(dimensions)), valid_range=[0.0, 2000.0])


def gzipped(write, path, array, affine):
    write(path, array, affine)
    path.write_bytes(gzip.compress(path.read_bytes()))


def imagej(path, array, affine):
    z, y, x = spacing_of(affine) * 1000
    metadata = {"axes": "ZYX", "unit": "um", "spacing": z}
    tifffile.imwrite(path, array, imagej=True, resolution=(1 / x, 1 / y), metadata=metadata)


def ome_tiff(path, array, affine):
    sizes = {f"PhysicalSize{axis}": step * 1000 for axis, step in zip("ZYX", spacing_of(affine), strict=True)}
    tifffile.imwrite(path, array, ome=True, compression="zlib", metadata={"axes": "ZYX", **sizes})


def plain_tiff(path, array, _):
    first, *others = (Image.fromarray(plane.astype(np.uint8)) for plane in array)
    first.save(path, save_all=True, append_images=others)


def hdf5(path, array, affine):
    with h5py.File(path, "w") as file:
        dataset = file.create_dataset("volumes/labels", data=array, compression="gzip", chunks=array.shape)
        dataset.attrs["element_size_um"] = spacing_of(affine) * 1000


def plain_zarr(path, array, _=None, **options):
    zarr.create_array(path, data=array, **{"chunks": (8, 8, 8), **options})


def ome_zarr(path, array, affine, version=3, names="zyx", unit="micrometer", **pyramid):
    """A pyramid of two levels; `names` may add axes of time and channel before those of space."""
    group = zarr.create_group(path, zarr_format=version)
    kinds = {"t": {"type": "time"}, "c": {"type": "channel"}}
    axes = [{"name": name, **kinds.get(name, {"type": "space", "unit": unit})} for name in names]
    levels = []
    for level, step in enumerate([1, 2]):
        group.create_array(str(level), data=array[..., ::step, ::step])
        scale = [1.0] * (len(names) - 3) + (spacing_of(affine) * [1000, 1000 * step, 1000 * step]).tolist()
        levels.append({"path": str(level), "coordinateTransformations": [{"type": "scale", "scale": scale}]})
    metadata = {"multiscales": [{"axes": axes, "datasets": levels, **pyramid}]}
    group.attrs.update({"ome": metadata} if version == 3 else metadata)


def precomputed(path, array, affine, offset=(0, 0, 0), chunks=(8, 8, 8), **scale):
    """`array` is x, y, z, and perhaps channels."""
    array = np.asarray(array if array.ndim == 4 else array[..., None])
    array = array.astype(np.uint32) if array.dtype == np.int16 else array
    stated = {"size": array.shape[:3], "resolution": (spacing_of(affine) * 1e6).tolist(), "encoding": "raw"}
    spec = {
        "driver": "neuroglancer_precomputed",
        "kvstore": {"driver": "file", "path": str(path)},
        "multiscale_metadata": {
            "type": "image",
            "data_type": array.dtype.name,
            "num_channels": array.shape[3],
        },
        "scale_metadata": stated | {"voxel_offset": offset, "chunk_size": chunks} | scale,
    }
    tensorstore.open(spec, create=True).result().write(array).result()


def sharding(**changes):
    bits = {"preshift_bits": 0, "minishard_bits": 1, "shard_bits": 1}
    return {"@type": "neuroglancer_uint64_sharded_v1", "hash": "murmurhash3_x86_128"} | bits | changes


def as_cloudvolume(path, array, affine, ending=".gz", **options):
    precomputed(path, array, affine, **options)
    for chunk in list(path.glob("*/*")):
        content = chunk.read_bytes()
        chunk.unlink()
        chunk.with_name(chunk.name + ending).write_bytes(gzip.compress(content))


def n5(path, array, affine=None, key="volumes/labels", chunks=(8, 8, 8), compression="gzip", **stated):
    """`array` is z, y, x."""
    file = z5py.File(str(path), "a", use_zarr_format=False)
    dataset = file.create_dataset(
        key, data=np.ascontiguousarray(array), chunks=chunks, compression=compression
    )
    if affine is not None:
        stated["pixelResolution"] = {"unit": "mm", "dimensions": spacing_of(affine)[::-1].tolist()}
    for name, value in stated.items():
        dataset.attrs[name] = value


def slices(path, array, _=None, name="z{}.png"):
    path.mkdir(parents=True)
    for number, plane in enumerate(array):
        Image.fromarray(np.ascontiguousarray(plane, np.uint8)).save(path / name.format(number))
    return path


class Form(NamedTuple):
    name: str
    write: Callable
    known: str = "orientation"
    checksum: bool = False
    planar: bool = False

    def save(self, folder, array, affine):
        folder.mkdir(parents=True, exist_ok=True)
        self.write(folder / self.name, array, affine)
        return folder / self.name


FORMS = [
    Form("one.nii", with_itk),
    Form("one.nii.gz", with_itk, checksum=True),
    Form("two.nii.gz", partial(with_nibabel, nib.Nifti2Image), checksum=True),
    Form("pair.hdr", partial(with_nibabel, nib.Nifti1Pair)),
    Form("pair2.hdr.gz", partial(with_nibabel, nib.Nifti2Pair), checksum=True),
    Form("spm.hdr", partial(with_nibabel, nib.Spm2AnalyzeImage)),
    Form("analyze.hdr", partial(with_nibabel, nib.AnalyzeImage), "spacing"),
    Form("analyze.hdr.gz", partial(with_nibabel, nib.AnalyzeImage), "spacing", checksum=True),
    Form("plain.mgh", partial(with_nibabel, nib.MGHImage)),
    Form("packed.mgz", partial(with_nibabel, nib.MGHImage), checksum=True),
    Form("one.mnc", minc1),
    Form("one.mnc.gz", partial(gzipped, minc1), checksum=True),
    Form("two.mnc", minc2),
    Form("two.mnc.gz", partial(gzipped, minc2), checksum=True),
    Form("raw.nrrd", with_itk),
    Form("gzip.nrrd", partial(with_itk, compress=True), checksum=True),
    Form("bzip2.nrrd", partial(with_pynrrd, encoding="bzip2"), checksum=True),
    Form("text.nrrd", partial(with_pynrrd, encoding="ascii")),
    Form("raw.nhdr", with_itk),
    Form("gzip.nhdr", with_pynrrd, checksum=True),
    Form("raw.mha", with_itk),
    Form("zlib.mha", partial(with_itk, compress=True), checksum=True),
    Form("raw.mhd", with_itk),
    Form("zlib.mhd", partial(with_itk, compress=True), checksum=True),
    Form("imagej.tif", imagej, "spacing"),
    Form("deflate.ome.tiff", ome_tiff, "spacing"),
    Form("pillow.tiff", plain_tiff, "nothing"),
    Form("grey.png", lambda path, a, _: Image.fromarray(a.astype("u1")).save(path), "nothing", True, True),
    Form("grey.bmp", lambda path, a, _: Image.fromarray(a.astype("u1")).save(path), "nothing", planar=True),
    Form("five.mat", lambda path, array, _: savemat(path, {"seg": array}), "nothing"),
    Form("seven.mat", lambda path, array, _: savemat(path, {"seg": array}, do_compression=True), "nothing"),
    Form("gzip.h5", hdf5, "spacing"),
    Form("c.npy", lambda path, array, _: np.save(path, np.ascontiguousarray(array)), "nothing"),
    Form("fortran.npy", lambda path, array, _: np.save(path, np.asfortranarray(array, ">i4")), "nothing"),
    Form("plain.npz", lambda path, array, _: np.savez(path, array), "nothing"),
    Form("deflate.npz", lambda path, a, _: np.savez_compressed(path, seg=np.asfortranarray(a)), "nothing"),
    Form("slices", partial(slices, name="{}.png"), "nothing"),
    Form("raw.precomputed", precomputed, "spacing"),
    Form("cseg.precomputed", partial(precomputed, encoding="compressed_segmentation"), "spacing"),
    Form("gz.precomputed", as_cloudvolume, "spacing"),
    Form("sharded.precomputed", partial(precomputed, sharding=sharding()), "spacing"),
    Form("gzip.n5", n5, "spacing"),
    Form("raw.n5", partial(n5, compression="raw"), "spacing"),
    Form("two.zarr", partial(plain_zarr, zarr_format=2, compressors={"id": "blosc"}), "nothing"),
    Form("three.zarr", plain_zarr, "nothing"),
    Form("sharded.zarr", partial(plain_zarr, shards=(16, 16, 16)), "nothing"),
    Form("two.ome.zarr", partial(ome_zarr, version=2), "spacing"),
    Form("three.ome.zarr", ome_zarr, "spacing"),
]


def names(forms):
    return [form.name for form in forms]
