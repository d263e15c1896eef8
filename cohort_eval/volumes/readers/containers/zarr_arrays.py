"""Zarr 2 and 3 arrays, alone or in groups, and OME-Zarr images and labels."""

import json
import posixpath
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import zarr
from zarr.storage import LocalStore

from .... import storage
from ...source import Source
from ...store.zarr_access import backend
from ..arrays import Blocks, Layout, chunked_source
from ..choosing import DEEPEST, chosen_array
from ..faults import without_warning
from . import attributes, ome
from .zarr_chunks import with_checked_chunks

_METADATA = ("zarr.json", ".zgroup", ".zattrs")


def read(path: str, selector: str | None) -> Source:
    place = storage.join(path, chosen_array(path, selector, partial(_volumes, path))).rstrip("/")
    with without_warning("Numcodecs codecs are not in the Zarr"):
        array = zarr.open_array(backend(place), mode="r")
    layout, files = _ome_layout(place, array.shape)
    # A group that has no metadata yet may gain some, which could place the array or choose another.
    folders = dict.fromkeys([path, *_folders_above(place)])
    consulted = (storage.join(folder, name) for folder in folders for name in _METADATA)
    return replace(_source(array, path, layout, (place, *files)), sidecars=tuple(consulted))


def zarr_source(array: Any, name: str) -> Source:
    """Of an array that a caller has opened. Its group may describe it all the same."""
    if isinstance(array.store, LocalStore):
        place = storage.resolve(array.store.root / array.path)
        return _source(array, name, _ome_layout(place, array.shape)[0])
    parts = array.path.split("/") if array.path else []
    for start in reversed(range(len(parts))[-2:]):
        with suppress(FileNotFoundError):
            group = zarr.open_group(array.store, path="/".join(parts[:start]), mode="r")
            if layout := ome.layout(dict(group.attrs), "/".join(parts[start:]), array.shape):
                return _source(array, name, layout)
    return _source(array, name, None)


def _ome_layout(place: str, shape: tuple[int, ...]) -> tuple[Layout | None, tuple[str, ...]]:
    """With the files that state it."""
    for group in (folder for folder in _folders_above(place) if _kind(folder) == "group"):
        files, stated = _metadata(group)
        if layout := ome.layout(stated, place[len(group) + 1 :], shape):
            return layout, files
    return None, ()


def _source(array: Any, name: str, layout: Layout | None, files: tuple[str, ...] = ()) -> Source:
    names = getattr(array.metadata, "dimension_names", None)
    axes, where = layout or attributes.layout(array.attrs, array.shape, names)
    return chunked_source(Blocks(with_checked_chunks(array), axes, name, "zarr"), where, files)


def _volumes(path: str, name: str, depth: int = DEEPEST) -> Iterator[str]:
    """The arrays at or under a name; of a pyramid, only the finest."""
    kind = _kind(place := storage.join(path, name).rstrip("/"))
    if kind == "array":
        yield name
    elif kind == "group" and depth:
        finest = ome.finest_levels(_metadata(place)[1])
        yield from (posixpath.join(name, level) for level in finest)
        for child in ["labels"] if finest else storage.list_folder(place):
            yield from _volumes(path, posixpath.join(name, child), depth - 1)


def _folders_above(place: str) -> list[str]:
    """Where OME metadata for an array may be: its level's path has one part or two."""
    parent = storage.parent(place)
    return [group for group in (parent, storage.parent(parent)) if group and not _is_beyond_reach(group)]


def _is_beyond_reach(folder: str) -> bool:
    """A user may be granted nothing above the store. A refusal within it could hide the voxel size."""
    return ".zarr/" not in f"{folder.lower()}/" and storage.is_denied(storage.join(folder, "zarr.json"))


def _kind(place: str) -> str | None:
    if storage.exists(file := storage.join(place, "zarr.json")):
        return json.loads(storage.read_bytes(file))["node_type"]
    return next(
        (kind for kind in ("array", "group") if storage.exists(storage.join(place, f".z{kind}"))), None
    )


def _metadata(group: str) -> tuple[tuple[str, ...], dict[str, Any]]:
    """A group's metadata files, and its attributes."""
    if storage.exists(file := storage.join(group, "zarr.json")):
        return (file,), json.loads(storage.read_bytes(file)).get("attributes", {})
    if storage.exists(file := storage.join(group, ".zattrs")):
        return (storage.join(group, ".zgroup"), file), json.loads(storage.read_bytes(file))
    return (), {}
