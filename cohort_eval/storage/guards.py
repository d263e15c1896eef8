"""Checks that this process makes before each change to a folder, so that no caller can forget them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

_GUARDS: list[tuple[str, Callable[[], None]]] = []


@contextmanager
def guarding(folder: str, check: Callable[[], None]) -> Iterator[None]:
    """`check` raises if the folder may no longer be changed."""
    _GUARDS.append(guard := (f"{folder.rstrip('/')}/", check))
    try:
        yield
    finally:
        _GUARDS.remove(guard)


def before_changing(location: str) -> None:
    for folder, check in tuple(_GUARDS):
        if location.startswith(folder):
            check()
