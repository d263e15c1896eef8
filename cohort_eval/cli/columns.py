"""A table as lines of text, in which no number is ever broken."""

import textwrap
from collections.abc import Collection, Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

from rich.cells import cell_len, chop_cells

_GAP = "  "
_NARROWEST = 12  # that names and prose are folded to


class Column(NamedTuple):
    title: str
    cells: list[str]
    is_numeric: bool

    @property
    def width(self) -> int:
        return max(map(cell_len, [self.title, *self.cells]))


def lines(columns: Sequence[Column], width: int, keys: int, prose: Collection[str] = ()) -> Iterator[str]:
    """Prose is wrapped to fit. Columns that still do not go into further tables, which repeat the keys."""
    widths = [column.width for column in columns]
    _fold(widths, [i for i, column in enumerate(columns) if column.title in prose], _span(widths) - width)
    if _span(widths) > width:
        _fold(widths, range(keys), _span(widths[:keys]) - width // 2)
    parts = [list(range(keys))]
    for i in range(keys, len(columns)):
        if len(parts[-1]) > keys and _span([widths[j] for j in (*parts[-1], i)]) > width:
            parts.append(list(range(keys)))
        parts[-1].append(i)
    for part in parts:
        shown, own = [columns[i] for i in part], [widths[i] for i in part]
        yield from _row(shown, own, [column.title for column in shown])
        yield "─" * _span(own)
        for cells in zip(*(column.cells for column in shown), strict=True):
            yield from _row(shown, own, cells)
        yield ""


def fitting(widths: Sequence[int], width: int) -> int:
    """How many columns, from the left."""
    return sum(_span(widths[: count + 1]) <= width for count in range(len(widths)))


def _span(widths: Sequence[int]) -> int:
    return sum(widths) + len(_GAP) * (len(widths) - 1)


def _fold(widths: list[int], foldable: Collection[int], excess: int) -> None:
    for _ in range(excess if foldable else 0):
        widest = max(foldable, key=widths.__getitem__)
        widths[widest] -= widths[widest] > _NARROWEST


def _row(columns: Sequence[Column], widths: Sequence[int], cells: Sequence[str]) -> Iterator[str]:
    for parts in zip_longest(*map(_folded, cells, widths), fillvalue=""):
        padded = []
        for column, width, part in zip(columns, widths, parts, strict=True):
            padding = " " * (width - cell_len(part))
            padded.append(padding + part if column.is_numeric else part + padding)
        yield _GAP.join(padded).rstrip()


def _folded(text: str, width: int) -> list[str]:
    if cell_len(text) <= width:
        return [text]
    return [part for line in textwrap.wrap(text, width) for part in chop_cells(line, width)]
