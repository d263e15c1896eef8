"""Telling whether files have changed: cheaply by their stamps, and certainly by their content."""

import hashlib
import json
import os
import time
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

from .. import storage
from ..pool import Pool
from . import mask_files

_SETTLED_SECONDS = 2  # a file can change again within one tick of a coarse file system's clock
_FILES_PER_TASK = 256

_Mark = tuple[tuple[Any, ...], float]  # what tells a file's versions apart, and when it last changed


def digest_of(*facts: Any) -> str:
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()


def content_digest(files: Iterable[str]) -> str:
    return content_digests([files], Pool())[0]


def content_digests(sources: Iterable[Iterable[str]], pool: Pool) -> list[str]:
    """For each, the SHA-256 of its single file. Several files or a folder give a digest of their digests."""
    found = [[(root, path) for root in files for path in _walk(root)] for files in sources]
    batches = [batch for own in found for batch in _batches([path for _, path in own])]
    hashes = chain.from_iterable(pool.map(_hashes, batches))
    named = ([(path.removeprefix(root), next(hashes)) for root, path in own] for own in found)
    return [own[0][1] if len(own) == 1 else digest_of(own) for own in named]


def _hashes(paths: list[str]) -> list[str]:
    found = []
    for path in paths:
        with storage.open_binary(path) as file:
            found.append(hashlib.file_digest(file, "sha256").hexdigest())  # type: ignore[call-overload]
    return found


def stamp(files: Iterable[str], pool: Pool | None = None) -> tuple[str, bool]:
    """A value that changes whenever the files do, and whether they are old enough for that to be sure.

    It includes the inode's change time, which `touch` and `cp -p` cannot set back.
    """
    files, found = list(files), list[_Mark]()
    for root in filter(storage.exists, files):
        if storage.is_remote(root):
            objects = _objects(root) if storage.is_folder(root) else {root: storage.object_info(root)}
            found += [((path, *info), 0 if info.etag else time.time()) for path, info in objects.items()]
        else:
            batches = _batches(list(_walk(root)))
            found += chain.from_iterable((pool if pool and len(batches) > 1 else Pool()).map(_marks, batches))
    matches = [list(mask_files.matching(root)) for root in files if mask_files.is_pattern(root)]
    newest = max((changed for _, changed in found), default=0)
    return digest_of([*matches, *(mark for mark, _ in found)]), time.time() - newest > _SETTLED_SECONDS


def _marks(paths: list[str]) -> list[_Mark]:
    return [
        ((path, stat.st_size, f"{stat.st_mtime_ns} {stat.st_ctime_ns} {stat.st_ino}"), stat.st_ctime)
        for path, stat in zip(paths, map(os.stat, paths), strict=True)
    ]


def _batches(paths: list[str]) -> list[tuple[list[str]]]:
    return [(paths[i : i + _FILES_PER_TASK],) for i in range(0, len(paths), _FILES_PER_TASK)]


def folder_stamp(folder: str) -> str:
    """A value that changes when a flat folder's files are lost or rewritten, but not when it moves."""
    marks: list[tuple[str, int, Any]]
    try:
        if storage.is_remote(folder):
            marks = [(rest, info.size, info.etag) for rest, info in storage.objects_under(folder).items()]
        else:
            marks = [(f.name, f.stat().st_size, int(f.stat().st_mtime)) for f in os.scandir(folder)]
    except FileNotFoundError:
        marks = []
    return digest_of(sorted(marks))


def _walk(root: str) -> Iterator[str]:
    if not storage.is_folder(root):
        yield root
    elif storage.is_remote(root):
        yield from _objects(root)
    else:
        with os.scandir(root) as listing:  # it tells a file from a folder without asking about each
            entries = sorted((entry.name, entry.is_dir()) for entry in listing)
        for name, is_folder in entries:
            path = storage.join(root, name)
            yield from _walk(path) if is_folder else [path]


def _objects(folder: str) -> dict[str, storage.ObjectInfo]:
    """A key that ends in a slash only marks a folder."""
    return {
        folder + rest: info for rest, info in storage.objects_under(folder).items() if not rest.endswith("/")
    }
