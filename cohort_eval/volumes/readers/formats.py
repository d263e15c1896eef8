"""The formats that are read, and how a path's is told."""

import os
from typing import NamedTuple

from ... import storage
from ...errors import MissingInput
from .faults import Refusal


class Format(NamedTuple):
    title: str
    module: str  # has `read(path)`, or `read(path, selector)` if the format selects
    suffixes: tuple[str, ...]
    selects: bool = False


ZARR = Format("zarr", "zarr_arrays", (".ome.zarr", ".zarr"), selects=True)
PAIR = Format("Analyze or NIfTI pair", "analyze", (".hdr", ".hdr.gz"))
FORMATS = (
    Format("NIfTI", "nifti", (".nii", ".nii.gz")),
    PAIR,
    Format("MGH", "mgh", (".mgz", ".mgh", ".mgh.gz")),
    Format("MINC", "minc", (".mnc", ".mnc.gz")),
    Format("NRRD", "nrrd", (".seg.nrrd", ".seg.nhdr", ".nrrd", ".nhdr"), selects=True),
    Format("MetaImage", "metaimage", (".mha", ".mhd")),
    Format("TIFF", "tiff", (".ome.tif", ".ome.tiff", ".tif", ".tiff"), selects=True),
    Format("PNG", "png", (".png",)),
    Format("HDF5", "hdf5", (".h5", ".hdf5", ".hdf"), selects=True),
    Format("NumPy", "npy", (".npy",)),
    ZARR,
)


def volume_stem(name: str) -> str | None:
    """A file name without its volume suffix; None for other files, companions such as `.img` among them."""
    found = _by_suffix(name)
    return (name[: -len(found[1])] or None) if found else None


def _by_suffix(name: str) -> tuple[Format, str] | None:
    lower = name.lower()
    return next(((kind, end) for kind in FORMATS for end in kind.suffixes if lower.endswith(end)), None)


def is_store(folder: str) -> bool:
    return any(storage.exists(storage.join(folder, name)) for name in ("zarr.json", ".zarray", ".zgroup"))


def format_of(path: str) -> Format:
    if not storage.exists(path):
        if os.path.islink(path):
            raise MissingInput(
                f"{path}: a dangling link to {os.readlink(path)}, which does not exist. "
                "Repair the link, or fetch the content (datalad get, git annex get)."
            )
        raise MissingInput(f"{path}: no such file. Check the path.")
    if storage.is_folder(path):
        if not is_store(path):
            raise Refusal(
                "a folder without zarr metadata or mask files. Name a volume file; convert DICOM or a folder "
                "of slices to one file first."
            )
        return ZARR
    if not storage.is_remote(path) and not os.path.isfile(path):
        raise Refusal("not a regular file. Save the volume to a file first.")
    with storage.open_binary(path) as file:
        start = file.read(64)
    if not start:
        raise Refusal("the file is empty. Copy or export it again.")
    if start.startswith(b"version https://git-lfs"):
        raise Refusal("a Git LFS pointer, not the volume itself. Run 'git lfs pull'.")
    if path.lower().endswith((".img", ".img.gz")):
        return PAIR
    if found := _by_suffix(path):
        return found[0]
    if path.lower().endswith((".raw", ".zraw", ".raw.gz")):
        raise Refusal("bare voxels without a header. Name the .mhd or .nhdr file that describes them.")
    usual = ", ".join(min(kind.suffixes, key=len) for kind in FORMATS)
    raise Refusal(f"not a known volume format. Convert it to one of: {usual}.")
