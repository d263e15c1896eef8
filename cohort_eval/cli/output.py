"""Results to stdout, messages to stderr."""

import math
import re
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from ..results.text import to_csv, to_json

NARROW = 80
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def say(message: str) -> None:
    print(_printable(message), file=sys.stderr, flush=True)


def excluded_besides(count: int) -> str:
    """A sentence to append to a count of cases."""
    return f" {count} more {'is' if count == 1 else 'are'} excluded." if count else ""


def print_line(result: str) -> None:
    print(_printable(result))


def print_table(
    columns: Sequence[str], rows: Iterable[Sequence[Any]], format: str = "table", title: str | None = None
) -> None:
    if format != "table":
        sys.stdout.write((to_csv if format == "csv" else to_json)(columns, rows))
        return
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    rows = list(rows)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for i, name in enumerate(columns):
        is_text = any(isinstance(row[i], str) for row in rows)
        table.add_column(Text(_printable(name)), justify="left" if is_text else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(_shown(value)) for value in row))  # Text, or brackets would be markup
    console = Console(highlight=False, width=None if sys.stdout.isatty() else 10_000)
    if title:
        console.print(Text(_printable(title), "bold"))
    console.print(table)
    console.print()


def print_narrow_table(
    columns: Sequence[str], rows: list[list[str]], wrapped: Sequence[str] = ("label",)
) -> None:
    """Within 80 columns, in a log too. Only the `wrapped` columns give way, so no number is broken."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=None, pad_edge=False)
    for name in columns:
        table.add_column(name, no_wrap=name not in wrapped, overflow="fold")
    for row in rows:
        table.add_row(*(Text(_printable(cell)) for cell in row))
    Console(highlight=False, width=NARROW).print(table)


def _shown(value: Any) -> str:
    if not isinstance(value, float):
        return "" if value is None else _printable(str(value))
    if math.isnan(value):
        return ""
    return f"{value:,.0f}" if abs(value) >= 10_000 else f"{value:.4g}"


def _printable(text: str) -> str:
    """Users' text must not steer the terminal."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)
