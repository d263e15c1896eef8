"""A paper's table as Markdown or CSV."""

import re
from collections.abc import Callable

import pandas as pd

from ...results.files.text import frame_to_csv, to_csv
from ..numbers import NUMBER, as_numbers
from . import PaperTable
from .escapes import markdown_text


def markdown(table: PaperTable) -> str:
    rows = [list(map(markdown_text, table.header)), ["---"] * len(table.header)]
    rows += [[*map(markdown_text, row[: table.keys]), *row[table.keys :]] for row in table.rows]
    return "\n".join([*(f"| {' | '.join(row)} |" for row in rows), "", markdown_text(table.caption), ""])


def csv(table: PaperTable) -> str:
    """The cells as a paper prints them."""
    filters = [table.filters] if table.filters else []
    rows = [[*row[: table.keys], *map(_no_formula, row[table.keys :]), *filters] for row in table.rows]
    return to_csv([*table.header, *(["filters"] if filters else [])], rows)


def numbers(table: PaperTable) -> str:
    """CSV with a column for each number, and the caption in the first row."""
    shown = pd.DataFrame(table.rows, columns=table.header)
    about = pd.DataFrame({"caption": [table.caption]}).reindex(shown.index)
    if table.filters:
        about.insert(0, "filters", table.filters)
    parts = [shown.iloc[:, : table.keys], as_numbers(shown.iloc[:, table.keys :], ()), about]
    return frame_to_csv(pd.concat(parts, axis=1))


def _no_formula(cell: str) -> str | float:
    """A spreadsheet takes text that starts with a sign for a formula, unless it is a true minus sign."""
    if not cell.startswith(("+", "-")):
        return cell
    if re.fullmatch(NUMBER, cell):
        return float(cell.replace(",", ""))
    return re.sub(r"(?<![\w.])-", "−", cell.removeprefix("+"))


FORMATS: dict[str, Callable[[PaperTable], str]] = {"markdown": markdown, "csv": csv, "numbers": numbers}
