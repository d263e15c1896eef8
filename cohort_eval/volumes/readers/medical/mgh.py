"""FreeSurfer's MGH and MGZ."""

import math

import numpy as np
from nibabel.freesurfer.mghformat import DATA_OFFSET, MGHHeader, header_dtype

from ...source import Source
from ..arrays import split_frames
from ..faults import AGAIN, Refusal
from ..geometry import NO_ORIENTATION, Geometry
from ..streams import Run, read_start, sniff

_PARAMETERS = 20  # bytes of scan parameters, which may follow the voxels
_TAGS = range(1, 256)


def read(path: str) -> Source:
    codec = sniff(path)
    block = read_start(path, codec, header_dtype.itemsize)
    # FreeSurfer 7 keeps an intent code in the upper bytes of the version.
    if len(block) < header_dtype.itemsize or block[3] != 1:
        raise Refusal(f"it has no MGH header, so it is truncated or in another format. {AGAIN}")
    header = MGHHeader(block, check=False)
    shape, frames = split_frames(header["dims"])
    # Read from the bytes, because nibabel replaces an unset geometry with a default.
    if np.frombuffer(block, header_dtype)["goodRASFlag"][0] > 0:
        with np.errstate(all="ignore"):
            where = Geometry(header.get_affine())
    else:
        where = Geometry(notes=(NO_ORIENTATION,))
    run = Run(path, codec, header.get_data_dtype(), offset=DATA_OFFSET, footer_length=_footer_length)
    return run.source(where.grid(shape, transposed=True), frames, (path,), where.notes)


def _footer_length(start: bytes) -> float:
    """Tags of any length may follow the scan parameters."""
    return math.inf if int.from_bytes(start[_PARAMETERS : _PARAMETERS + 4]) in _TAGS else _PARAMETERS
