"""The command as a process of its own."""

import atexit
import os
import sys
from contextlib import suppress

from .cli import main


def run() -> None:
    statuses: list[int] = []
    atexit.register(_leave, statuses)  # now, so that every later clean-up comes before it
    try:
        main()
    except SystemExit as end:
        if isinstance(end.code, int):
            statuses.append(end.code)
        raise


def _leave(statuses: list[int]) -> None:
    """Python would go on to free every module's objects, which is a twentieth of a small `compare`."""
    with suppress(OSError, ValueError, AttributeError):  # Python then reports what could not be written
        sys.stdout.flush()
        sys.stderr.flush()
        if statuses:
            os._exit(statuses[0])


if __name__ == "__main__":
    run()
