"""NumPy's .npy. Only the header is parsed, so a pickle is never run."""

import pickle

from numpy.lib import format as npy

from ..source import Source
from .arrays import Axes
from .faults import Refusal, without_warning
from .geometry import Geometry
from .streams import Run, decoded, read_start, sniff

_PICKLE = (
    "it holds a Python pickle (of type object), which is never loaded because that can run code. "
    "Save the labels alone with numpy.save; in a Cellpose _seg.npy they are the entry 'masks'."
)


def read(path: str) -> Source:
    codec = sniff(path)
    if read_start(path, codec, 1) == pickle.PROTO:
        raise Refusal(_PICKLE)
    with decoded(path, codec) as stream, without_warning(".*required additional header parsing"):
        parse = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        shape, fortran_order, dtype = parse(stream)
        offset = stream.tell()
    if dtype.hasobject:
        raise Refusal(_PICKLE)
    axes = Axes.guessed(shape)
    frames = axes.frames(shape)
    run = Run(path, codec, dtype, offset=offset, interleaved=fortran_order and frames > 1)
    return run.source(Geometry().grid(axes.pick(shape), transposed=fortran_order), frames, (path,))
