"""Replacing output files, of which Windows refuses any that is open in a spreadsheet."""

import posixpath
import re
from itertools import count

from .. import storage


def replace_file(folder: str, name: str, content: bytes | None) -> list[str]:
    """Write a file, or remove it if there is no content. Returns a warning for each file left out of date."""
    location = storage.join(folder, name)
    if storage.is_remote(folder):
        _put(location, content)
        return []
    stale = [other for other in stand_ins(folder, name) if not _put_unless_held(other, None)]
    current = location
    if not _put_unless_held(location, content):
        stem, suffix = posixpath.splitext(location)
        current = next(other for n in count(1) if (other := f"{stem}.newer-{n}{suffix}") not in stale)
        _put(current, content)
        stale.insert(0, location)
    instead = "These results have no such table." if content is None else f"The new content is in {current}."
    return [
        f"{other} is OUT OF DATE: it is open in another program, or protected. {instead} "
        "Close it, and give the same command again to put that right."
        for other in stale
    ]


def stand_ins(folder: str, name: str) -> list[str]:
    """Where the file's content went while it could not be replaced."""
    stem, suffix = map(re.escape, posixpath.splitext(name))
    names = storage.list_folder(folder)
    return [
        storage.join(folder, other) for other in names if re.fullmatch(rf"{stem}\.newer-\d+{suffix}", other)
    ]


def _put(location: str, content: bytes | None) -> None:
    if content is None:
        storage.remove(location)
    else:
        storage.write_bytes(location, content)


def _put_unless_held(location: str, content: bytes | None) -> bool:
    try:
        _put(location, content)
    except PermissionError:
        if not storage.exists(location):  # then the folder is at fault
            raise
        return False
    return True
