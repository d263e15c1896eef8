"""Small tools for looking at what a reader gives."""

import numpy as np
import pytest

from cohort_eval.errors import InputError
from cohort_eval.volumes.readers import open_source


def opened(location):
    return open_source(str(location))


def voxels(source):
    """All voxels with the axes that users see, frames first if there are several. Checks the contract."""
    source = source if hasattr(source, "pieces") else opened(source)
    depth, *plane = source.grid.shape
    pieces, done = [], 0
    for piece in source.pieces():
        assert list(piece.shape[1:]) == plane
        assert piece.dtype == source.dtype and piece.dtype.isnative
        assert 0 < len(piece) <= depth - done % depth, "a piece spans two frames"
        done += len(piece)
        pieces.append(piece.copy())
    frames = np.concatenate(pieces).reshape(source.frames, depth, *plane)
    frames = frames.transpose(0, 3, 2, 1) if source.grid.transposed else frames
    return frames if source.frames > 1 else frames[0]


def refusal(location, error=InputError):
    """The message with which a file is refused, at its header or its voxels. It must name the file."""
    with pytest.raises(error) as caught:
        voxels(location)
    assert str(location).partition("::")[0] in str(caught.value)
    return str(caught.value)


def simulated(shape=(13, 11, 7), dtype=np.int16):
    """Labels without symmetry."""
    return np.random.default_rng(0).integers(0, 6, shape).astype(dtype)


def flip_bit(path, place, bit=4):
    content = bytearray(path.read_bytes())
    content[place] ^= bit
    path.write_bytes(content)


def edit(path, old, new):
    content = path.read_bytes()
    assert old in content
    path.write_bytes(content.replace(old, new, 1))


def agree(results):
    """Whether there are labels, and both sides have each at the same voxels."""
    dice = results.metrics.query("scoring == 'strict' and label != 'all'")["dice"]
    return len(dice) > 0 and bool((dice == 1).all())


def message(results):
    return " ".join(results.cases["message"])
