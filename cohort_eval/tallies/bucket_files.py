"""Parts of a contingency table on disk, in buckets by either side's id."""

import hashlib
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from .. import storage
from ..errors import InputError
from ..kernels.counts import Counts, summed_rows
from ..kernels.layouts import scrambled

_BITS = 12
_BUCKETS = 2**_BITS


class BucketFile(NamedTuple):
    """The cells twice, as rows of keys and count: by the reference's bucket, then the prediction's."""

    location: str
    columns: int
    starts: np.ndarray  # the first row of each bucket, and the end
    checksums: np.ndarray  # the wrapped sum of all before each of these

    @classmethod
    def write(cls, table: Counts, folder: str) -> Self:
        cells = np.column_stack([table.keys, table.counts.view(np.uint64)])
        buckets = [(scrambled(cells[:, side]) >> np.uint64(64 - _BITS)).astype(np.uint16) for side in (0, 1)]
        rows = cells[np.concatenate([np.argsort(own, kind="stable") for own in buckets])].astype("<u8")
        sizes = np.concatenate([[0], *(np.bincount(own, minlength=_BUCKETS) for own in buckets)])
        starts = np.cumsum(sizes)
        checksums = np.append(np.uint64(0), np.cumsum(_mixed(rows)))[starts]
        # Named after its content, so that a task which runs twice leaves one file.
        location = storage.join(folder, f"{hashlib.sha256(rows.data).hexdigest()[:32]}.cells")
        with storage.writing(location) as file:
            file.write(rows.data.cast("B"))
        return cls(location, rows.shape[1], starts, checksums)

    def read(self, share: "Share") -> np.ndarray:
        first, last = (share.side * _BUCKETS + bucket for bucket in (share.start, share.stop))
        rows = np.empty((self.starts[last] - self.starts[first], self.columns), "<u8")
        if not len(rows):
            return rows
        try:
            with storage.open_binary(self.location, read_ahead=False) as file:
                file.seek(int(self.starts[first]) * rows[0].nbytes)
                is_whole = file.readinto(rows.data.cast("B")) == rows.nbytes  # type: ignore[attr-defined]
        except FileNotFoundError:
            is_whole = False
        if not is_whole or _mixed(rows).sum() != np.diff(self.checksums[[first, last]])[0]:
            raise InputError(
                f"{self.location}: this part of the contingency table is lost or damaged. Run again, with an "
                "output folder that every worker sees."
            )
        return rows


class Share(NamedTuple):
    """Consecutive buckets of one side. They hold every cell of their segments."""

    side: int
    start: int
    stop: int

    def table(self, files: Sequence[BucketFile], most_unmerged: int) -> Counts:
        """A long segment repeats its cells in many files, so they are merged as they come."""
        held: list[np.ndarray] = []
        merged = 0
        for file in files:
            held.append(file.read(self))
            if sum(map(len, held)) > 2 * merged + most_unmerged:
                held = [_summed(held)]
                merged = len(held[0])
        rows = _summed(held)
        return Counts(rows[:, :-1], rows[:, -1].astype(np.int64))


def shares(files: Sequence[BucketFile], rows: int) -> Iterator[Share]:
    """Each has about this many rows, or is one bucket."""
    before = sum(file.starts for file in files)
    for side in (0, 1):
        own = np.asarray(before)[side * _BUCKETS :][: _BUCKETS + 1]
        cuts = [0, *(np.flatnonzero(np.diff(own[:-1] // rows)) + 1).tolist(), _BUCKETS]
        yield from (Share(side, *ends) for ends in pairwise(cuts))


def _mixed(rows: np.ndarray) -> np.ndarray:
    """Odd weights, so that no change to one word goes unnoticed."""
    return rows @ np.arange(1, 2 * rows.shape[1], 2, dtype=np.uint64)


def _summed(parts: list[np.ndarray]) -> np.ndarray:
    rows = np.concatenate(parts)
    parts.clear()
    return summed_rows(rows, rows.shape[1] - 1)
