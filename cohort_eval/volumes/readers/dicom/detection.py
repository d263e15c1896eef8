"""Telling DICOM files and folders from others, without pydicom and with few reads."""

import os

from .... import storage
from ..formats import is_store, volume_stem

SUFFIXES = (".dcm", ".dicom", ".ima")
_PREAMBLE = 128
_FIRST_GROUPS = (b"\x02\x00", b"\x08\x00")  # where old programs write no preamble
_MOST_LOOKS = 8


def dicom_stem(name: str) -> str | None:
    stem, suffix = os.path.splitext(name)
    return stem if suffix.lower() in SUFFIXES else None


def is_dicom(path: str, selector: str | None) -> bool:
    if not storage.is_folder(path):
        return not volume_stem(path) and _is_dicom_file(path)
    if selector and _is_dicom_file(storage.join(path, selector)):
        return True
    names = [name for name in storage.list_folder(path) if not name.startswith(".")]
    others = sorted((name for name in names if not volume_stem(name)), key=lambda name: not dicom_stem(name))
    # A few DICOM files may lie among masks, and a few masks among slices.
    if 2 * len(others) <= len(names) or is_store(path):
        return False
    return any(_is_dicom_file(storage.join(path, name)) for name in others[:_MOST_LOOKS])


def is_marked(path: str, start: bytes) -> bool:
    """By a file's first 132 bytes or more. One that was cut within its preamble counts too."""
    if start[_PREAMBLE : _PREAMBLE + 4] == b"DICM":
        return True
    if len(start) < _PREAMBLE + 4 and not any(start[:_PREAMBLE]):
        suffix = os.path.splitext(path)[1][1:]
        return bool(dicom_stem(path)) or (path[-1].isdigit() and (not suffix or suffix.isdigit()))
    is_bare = start[:2] in _FIRST_GROUPS and start[3:4] == b"\x00"
    return is_bare and (bool(dicom_stem(path)) or b"1.2.840.10008." in start)


def start_of(path: str) -> bytes:
    with storage.open_binary(path) as file:
        return file.read(512)


def _is_dicom_file(path: str) -> bool:
    is_file = (
        storage.exists(path) and not storage.is_folder(path)
        if storage.is_remote(path)
        else os.path.isfile(path)
    )
    return is_file and bool(start := start_of(path)) and is_marked(path, start)
