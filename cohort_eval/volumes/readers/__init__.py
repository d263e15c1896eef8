"""Every volume format behind one function. A reader and its library load only when a file needs them."""

import os
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

from ... import storage
from ...errors import MissingInput
from .. import mask_files
from .faults import Refusal, explained, explained_pieces

if TYPE_CHECKING:
    from ..source import Source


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


def open_source(location: str) -> "Source":
    """Read the header of a file or URL, which may end in `::selector`."""
    path, selector = storage.split_selector(location)
    path = path.rstrip("/") or path
    with explained(location, "a volume"):
        if files := _mask_files(path):
            from . import masks

            pattern = path if mask_files.is_pattern(path) else storage.join(path, mask_files.PLACEHOLDER)
            ending = "" if selector is None else f"::{selector}"
            return replace(masks.read(pattern, files, lambda file: open_source(file + ending)), name=location)
        kind = _format_of(path)
    with explained(location, kind.title):
        if selector is not None and not kind.selects:
            raise Refusal(f"a {kind.title} file has no parts to select. Remove '::{selector}'.")
        reader = import_module(f"{__name__}.{kind.module}")
        source = reader.read(path, selector or None) if kind.selects else reader.read(path)
    pieces = partial(explained_pieces, source.pieces, location, kind.title)
    patches = source.patches and partial(explained_pieces, source.patches, location, kind.title)
    return replace(source, name=location, pieces=pieces, patches=patches)


def _by_suffix(name: str) -> tuple[Format, str] | None:
    lower = name.lower()
    return next(((kind, end) for kind in FORMATS for end in kind.suffixes if lower.endswith(end)), None)


def _mask_files(path: str) -> dict[str, str]:
    """By structure, if the path is a pattern with `{label}` or a folder of volumes."""
    if is_pattern := mask_files.is_pattern(path):
        found = mask_files.matching(path)
    elif storage.is_folder(path) and not _is_zarr(path):
        found = mask_files.matching(storage.join(path, mask_files.PLACEHOLDER))
    else:
        return {}
    files: dict[str, str] = {}
    for text, file in found.items():
        # A `{label}` that ends the path takes in the suffix, and whatever else lies there.
        name = volume_stem(text) if not is_pattern or path.endswith(mask_files.PLACEHOLDER) else text
        # Bytes that the locale cannot decode arrive as surrogates, which no table can hold.
        name = name and name.encode(errors="surrogateescape").decode(errors="replace")
        if name and (other := files.setdefault(name, file)) != file:
            raise Refusal(f"both {other} and {file} are the mask of '{name}'. Move one of them away.")
    if is_pattern and not files:
        raise MissingInput(f"{path}: no file matches. Check the folder and the suffix.")
    return files


def _is_zarr(folder: str) -> bool:
    return any(storage.exists(storage.join(folder, name)) for name in ("zarr.json", ".zarray", ".zgroup"))


def _format_of(path: str) -> Format:
    if not storage.exists(path):
        if os.path.islink(path):
            raise MissingInput(
                f"{path}: a dangling link to {os.readlink(path)}, which does not exist. "
                "Repair the link, or fetch the content (datalad get, git annex get)."
            )
        raise MissingInput(f"{path}: no such file. Check the path.")
    if storage.is_folder(path):
        if not _is_zarr(path):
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
