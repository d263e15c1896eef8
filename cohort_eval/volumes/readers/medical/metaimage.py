"""MetaImage (.mha, .mhd), as ITK defines it.

ITK itself is not used: it returns wrong voxels for damaged compressed data, and prints its errors to stderr.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...source import Source
from ..arrays import Axes
from ..faults import AGAIN, Refusal
from ..geometry import LPS_TO_RAS, NO_ORIENTATION, Geometry, scaled, spaced, stated_millimetres
from ..streams import Run, sniff
from .text_headers import data_file, read_lines

_STEPS = ("ElementSpacing", "ElementSize")  # the second counts only without the first
_ORIGINS = ("Offset", "Position", "Origin")
_MATRICES = ("TransformMatrix", "Rotation", "Orientation")
_BYTE_ORDERS = ("BinaryDataByteOrderMSB", "ElementByteOrderMSB")
_PLACE = (*_STEPS, *_ORIGINS, *_MATRICES)
_TYPES = {
    "MET_CHAR": "i1",
    "MET_UCHAR": "u1",
    "MET_SHORT": "i2",
    "MET_USHORT": "u2",
    "MET_INT": "i4",
    "MET_UINT": "u4",
    "MET_LONG": "i4",
    "MET_ULONG": "u4",
    "MET_LONG_LONG": "i8",
    "MET_ULONG_LONG": "u8",
    "MET_FLOAT": "f4",
    "MET_DOUBLE": "f8",
}


def read(path: str) -> Source:
    lines, start = read_lines(path, is_last=lambda line: line.startswith("ElementDataFile"))
    fields = dict(map(_field, lines))
    for key in ("NDims", "DimSize", "ElementType", "ElementDataFile"):
        if not fields.get(key):
            raise Refusal(f"its header has no {key}, so it is truncated or in another format. {AGAIN}")
    sizes = [int(size) for size in fields["DimSize"].split()]
    channels = int(fields.get("ElementNumberOfChannels", 1))
    if len(sizes) != int(fields["NDims"]):
        raise Refusal(f"its NDims and DimSize disagree on the number of axes. {AGAIN}")
    lengths = [channels, *sizes]  # the fastest axis first
    axes = Axes.around(range(1, len(lengths))[:3], lengths)
    where = _geometry(fields, len(sizes), sizes[:3])
    files: tuple[str, ...] = (path,)
    if fields["ElementDataFile"].upper() != "LOCAL":
        files, start = (path, data_file(path, fields["ElementDataFile"])), 0
        rest = read_lines(path, is_last=lambda _: False)[0][len(lines) :]
        if late := [key for key, _ in map(_field, rest) if key in _PLACE]:
            raise Refusal(f"its {late[0]} follows ElementDataFile, where ITK stops reading. Move it up.")
    run = _run(fields, files[-1], start, math.prod(lengths), interleaved=channels > 1)
    return run.source(where.grid(sizes[:3], transposed=True), axes.frames(lengths), files, where.notes)


def _field(line: str) -> tuple[str, str]:
    """ITK takes a colon for an equals sign."""
    key, *value = re.split(r"\s*[=:][=:\s]*", line, maxsplit=1)
    if not value and key and key.split()[0] in _PLACE:
        raise Refusal(f"its header's line '{line[:60]}' has no '='. Put one after the field's name.")
    return key, "".join(value)


def _geometry(fields: dict[str, str], count: int, shape: list[int]) -> Geometry:
    unit = stated_millimetres(fields.get("DistanceUnits"))
    steps = _numbers(fields, [key for key in _STEPS if key in fields][:1], count)
    origin = _numbers(fields, _ORIGINS, count)
    matrix = _numbers(fields, _MATRICES, count * count)
    letters = fields.get("AnatomicalOrientation", "").strip("?")
    if matrix is None and origin is None and (steps is None or steps.min() >= 0):
        sizes = np.zeros(count) if steps is None else steps * unit
        where = spaced(shape, sizes[:3].tolist(), NO_ORIENTATION)
        return where.stating("AnatomicalOrientation", letters) if letters else where
    directions = np.eye(count) if matrix is None else matrix.reshape(count, count).T
    space = len(shape)
    affine = np.diag([0.0, 0.0, 0.0, 1.0])
    affine[:space, :space] = (directions if steps is None else directions * steps)[:space, :space]
    affine[:space, 3] = 0 if origin is None else origin[:space]
    note = (
        f"It has no TransformMatrix, so its axes are read as in ITK, not as AnatomicalOrientation {letters}."
    )
    notes = (note,) if matrix is None and letters not in "RAI" else ()
    return Geometry(LPS_TO_RAS @ scaled(affine, unit), notes=notes)


def _numbers(fields: dict[str, str], synonyms: Sequence[str], count: int) -> np.ndarray | None:
    stated = {key: np.array(fields[key].split(), float) for key in synonyms if key in fields}
    for key, numbers in stated.items():
        if len(numbers) != count or not np.isfinite(numbers).all():
            raise Refusal(f"its {key} should be {count} finite numbers. {AGAIN}")
    return _agreed(stated)


def _agreed(stated: dict[str, Any]) -> Any:
    """The value of fields that mean the same; None if there are none."""
    first: Any = next(iter(stated.values()), None)
    if not all(np.allclose(value, first) for value in stated.values()):
        raise Refusal(f"its {' and '.join(stated)} mean the same, but differ. Remove the wrong one.")
    return first


def _is_set(fields: dict[str, str], key: str, default: str = "False") -> bool:
    return fields.get(key, default).lower().startswith(("t", "1"))


def _run(fields: dict[str, str], path: str, start: int, voxels: int, interleaved: bool) -> Run:
    code = _TYPES.get(fields["ElementType"].removesuffix("_ARRAY"))
    if code is None or not _is_set(fields, "BinaryData", "True"):
        raise Refusal("its voxels are not binary integers or floats. Save it again with ITK or Slicer.")
    is_big = code[1] != "1" and _agreed({key: _is_set(fields, key) for key in _BYTE_ORDERS if key in fields})
    dtype = np.dtype((">" if is_big else "<") + code)
    slope = float(fields.get("ElementToIntensityFunctionSlope", 1))
    intercept = float(fields.get("ElementToIntensityFunctionOffset", 0))
    skip = int(fields.get("HeaderSize", 0))
    run = Run(
        path, "raw", dtype, skip if skip > 0 else start, 0, slope or 1, intercept, interleaved=interleaved
    )
    if _is_set(fields, "CompressedData"):
        return replace(run, codec="gzip" if sniff(path, run.start) == "gzip" else "zlib")
    return run.at_end(voxels) if skip == -1 else run
