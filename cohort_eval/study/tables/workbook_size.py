"""Refusing a workbook that is small only while it is packed. openpyxl makes an object of every cell."""

import io
import re
import zipfile

from openpyxl.utils import range_boundaries

from ..limits import TABLE_BYTES, WORKBOOK_CELLS

_CELL = re.compile(rb"<(?:\w+:)?c[\s/>]")
_RANGE = re.compile(rb"""<(?:\w+:)?(?:mergeCell|hyperlink)\s[^<>]*?\bref\s*=\s*["']([\w$]+:[\w$]+)""")
_TAGS_PER_CELL = 12  # more than a cell with a formula and a text of its own has
_LAST_ROW, _LAST_COLUMN = 2**20, 2**14


def check_size(content: bytes, path: str) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        TABLE_BYTES.check(sum(member.file_size for member in archive.infolist()), f"{path}, once unpacked")
        cells = tags = 0
        for member in archive.infolist():
            part = _unpacked(archive, member)
            if b"<!ENTITY" in part and "/media/" not in member.filename:
                raise ValueError("it defines XML entities, which can stand for any amount of text")
            tags += part.count(b"<")
            WORKBOOK_CELLS.check(tags // _TAGS_PER_CELL, path)
            cells += sum(1 for _ in _CELL.finditer(part))
            WORKBOOK_CELLS.check(cells, path)
            WORKBOOK_CELLS.check(sum(_area(match[1].decode()) for match in _RANGE.finditer(part)), path)


def _unpacked(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """No further than its stated size. If that is false, the checksum fails."""
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("it is packed as no workbook is")
    with archive.open(member) as file:
        return file.read(member.file_size + 1)


def _area(span: str) -> int:
    left, top, right, bottom = range_boundaries(span)
    return abs(((right or _LAST_COLUMN) - (left or 1) + 1) * ((bottom or _LAST_ROW) - (top or 1) + 1))
