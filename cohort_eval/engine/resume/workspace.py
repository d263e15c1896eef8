"""A folder for a case under way: its finished blocks, and tables that outgrow the memory."""

import dataclasses
import hashlib
import io
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from ... import storage
from .lease import Lease

T = TypeVar("T")

FORMAT = 3
_OURS = ("cohort_eval.kernels.", "cohort_eval.tallies.")
_PLAIN = {
    ("builtins", "slice"),
    ("fractions", "Fraction"),
    ("numpy", "dtype"),
    ("numpy", "ndarray"),
    *(
        (f"numpy.{core}.multiarray", name)
        for core in ("core", "_core")
        for name in ("_reconstruct", "scalar")
    ),
}


@dataclass(frozen=True)
class Workspace:
    folder: str  # made when it is first written to
    keeps_blocks: bool = False  # the folder is then named after all that decides them
    lease: Lease | None = None

    @classmethod
    @contextmanager
    def temporary(cls, parent: str, may_be_used: bool) -> Iterator["Workspace"]:
        """Object storage answers slowly, so it is not asked to remove what cannot be there."""
        workspace = cls(storage.staging_name(storage.join(parent, "workspace")))
        try:
            yield workspace
        finally:
            if may_be_used:
                storage.remove(workspace.folder)

    def kept(self, name: str, compute: Callable[[], T]) -> T:
        """From an earlier run if that got so far. What is lost or damaged is computed again."""
        location, seal = storage.join(self.folder, name), f"{FORMAT} {name}".encode()
        with suppress(OSError, pickle.UnpicklingError):
            stored = storage.read_bytes(location)
            if stored[:32] == hashlib.sha256(seal + stored[32:]).digest():
                return _DataOnly(io.BytesIO(stored[32:])).load()
        content = pickle.dumps(value := compute(), protocol=4)
        if self.lease:
            self.lease.confirm()
        storage.write_bytes(location, hashlib.sha256(seal + content).digest() + content)
        return value


class _DataOnly(pickle.Unpickler):
    """Others may be able to write to a results folder, so a file there can name no function to run."""

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) in _PLAIN:
            return super().find_class(module, name)
        found = getattr(sys.modules.get(module), name, None)
        is_record = dataclasses.is_dataclass(found) or hasattr(found, "_fields")
        if isinstance(found, type) and is_record and found.__module__.startswith(_OURS):
            return found
        raise pickle.UnpicklingError(f"{module}.{name} is no part of a tally")
