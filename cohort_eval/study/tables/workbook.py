"""The cells of an xlsx workbook, as text, the way the spreadsheet shows its ids."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time
from typing import Any

import openpyxl

from ...errors import StudyError, did_you_mean
from ..limits import WORKBOOK_CELLS
from .workbook_size import check_size

# A number format that pads with zeros, perhaps after a fixed text: 000 or "sub-"000.
_PADDED = re.compile(r'((?:"[^"]*"|\\.|-)*)(0+)')


def read_sheets(content: bytes, path: str, name: str | None) -> dict[str, list[tuple[int, list[str]]]]:
    """The numbered rows of the named sheet, or of every visible one."""
    with _damage_explained(path):
        check_size(content, path)
    book = _open(content, path, data_only=False)
    sheets = {
        s.title: s for s in book.worksheets if s.title == name or (not name and s.sheet_state == "visible")
    }
    if not sheets:
        raise StudyError(f"{path}: has no sheet '{name}'.{did_you_mean(name or '', book.sheetnames)}")
    WORKBOOK_CELLS.check(sum(sheet.max_row * sheet.max_column for sheet in sheets.values()), path)
    results = None
    tables = {}
    for title, sheet in sheets.items():
        rows = []
        for row in sheet.iter_rows():
            if any(cell.data_type == "f" for cell in row):
                results = results or _open(content, path, data_only=True)
                row = [_result(results[title], cell, path) if cell.data_type == "f" else cell for cell in row]
            rows.append([_text(cell) for cell in row])
        for span in sheet.merged_cells.ranges:  # a site written once beside all of its subjects
            for cells in rows[span.min_row : span.max_row]:
                cells[span.min_col - 1] = rows[span.min_row - 1][span.min_col - 1]
        tables[title] = list(enumerate(rows, 1))
    return tables


def _open(content: bytes, path: str, *, data_only: bool) -> Any:
    with _damage_explained(path), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
        return openpyxl.load_workbook(io.BytesIO(content), data_only=data_only, keep_links=False)


@contextmanager
def _damage_explained(path: str) -> Iterator[None]:
    try:
        yield
    except StudyError:
        raise
    except Exception as error:  # a damaged archive fails in many ways
        raise StudyError(
            f"{path}: not a readable .xlsx workbook ({error}). Save it as .xlsx or CSV."
        ) from error


def _result(sheet: Any, formula: Any, path: str) -> Any:
    cell = sheet.cell(formula.row, formula.column)
    if cell.value is None and cell.data_type == "n":
        raise StudyError(
            f"{path}, cell {cell.coordinate} of '{sheet.title}': a formula was never calculated. "
            "Open the workbook in a spreadsheet program and save it."
        )
    return cell


def _text(cell: Any) -> str:
    value = cell.value
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, datetime):
        return (value.date() if value.time() == time() else value).isoformat()
    if isinstance(value, int | float) and value == int(value):
        padded = _PADDED.fullmatch(cell.number_format or "")
        prefix, zeros = padded.groups() if padded else ("", "")
        return re.sub(r'["\\]', "", prefix) + str(int(value)).zfill(len(zeros))
    return str(value)
