"""Telling whether files have changed: cheaply by their stamps, and certainly by their content."""

import hashlib
import json
import os
import time
from collections.abc import Iterable, Iterator
from typing import Any

from .. import storage
from . import mask_files

_SETTLED_SECONDS = 2  # a file can change again within one tick of a coarse file system's clock


def digest_of(*facts: Any) -> str:
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()


def content_digest(files: Iterable[str]) -> str:
    """The SHA-256 of a single file. Several files or a folder give a digest of their digests."""
    digests = []
    for root in files:
        for path in _walk(root):
            with storage.open_binary(path) as file:
                digests.append((path.removeprefix(root), hashlib.file_digest(file, "sha256").hexdigest()))  # type: ignore[call-overload]
    return digests[0][1] if len(digests) == 1 else digest_of(digests)


def stamp(files: Iterable[str]) -> tuple[str, bool]:
    """A value that changes whenever the files do, and whether they are old enough for that to be sure.

    It includes the inode's change time, which `touch` and `cp -p` cannot set back.
    """
    files, newest = list(files), 0.0
    marks: list[Any] = [list(mask_files.matching(root)) for root in files if mask_files.is_pattern(root)]
    for path in (path for root in files if storage.exists(root) for path in _walk(root)):
        if storage.is_remote(path):
            info = storage.object_info(path)
            marks.append((path, info.size, info.etag))
            newest = newest if info.etag else time.time()
        else:
            stat = os.stat(path)
            marks.append((path, stat.st_size, f"{stat.st_mtime_ns} {stat.st_ctime_ns} {stat.st_ino}"))
            newest = max(newest, stat.st_ctime)
    return digest_of(marks), time.time() - newest > _SETTLED_SECONDS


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
        # A key that ends in a slash only marks a folder.
        yield from (root + rest for rest in storage.objects_under(root) if not rest.endswith("/"))
    else:
        for name in storage.list_folder(root):
            yield from _walk(storage.join(root, name))
