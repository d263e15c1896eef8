"""What PNG and BMP share: one plane of grey values, palette indices or flat colours, decoded by Pillow."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from PIL.Image import Image

from .... import storage
from ...source import Source
from ..faults import Refusal
from ..geometry import Geometry
from ..streams import GREATEST_RATIO, no_room
from ..voxels import without_colour
from .colours import by_colour, no_colours, packed
from .orientation import Orientation
from .palettes import BLACK_AND_WHITE, with_palette
from .selectors import Choice

_STRETCH = {2: 85, 4: 17}  # Pillow stretches grey of so few bits to 0..255


def source_of(
    path: str,
    selector: str | None,
    image: Image,
    bits: int,
    load: Callable[[], Image],
    where: Geometry,
    orientation: Orientation,
) -> Source:
    """`image` has only its header read. `bits` are those of one channel, and `load` decodes the file."""
    choice = Choice.of(selector)
    if choice.image or choice.channel or choice.channels:
        raise Refusal(f"a {image.format} file has no parts to select. Remove '::{selector}'.")
    grid = choice.named(where.grid(orientation.shown((image.height, image.width))))
    if grid.size * bits > 8 * GREATEST_RATIO["zlib"] * (size := storage.stated_size(path)):
        raise no_room(grid.size, size)
    dtype = np.dtype(np.uint16 if bits == 16 else np.uint8)
    stretch = _STRETCH.get(bits, 1) if image.mode == "L" else 1

    def pieces() -> Iterator[np.ndarray]:
        pixels = orientation.upright(np.asarray(load(), dtype))
        pixels = without_colour(pixels) if pixels.ndim == 3 else pixels
        yield (pixels // stretch if stretch > 1 else pixels).reshape(grid.shape)

    def in_colour() -> Iterator[np.ndarray]:
        yield packed(orientation.upright(np.asarray(load().convert("RGBA")))).reshape(grid.shape)

    source = Source(path, grid, dtype, pieces, files=(path,), notes=where.notes)
    if choice.background is not None and bits == 16:
        raise no_colours()
    if choice.background is not None or image.mode in ("RGB", "RGBA"):
        return by_colour(replace(source, pieces=in_colour), choice.background) or source
    if image.mode != "P" or image.palette is None:
        return with_palette(source, BLACK_AND_WHITE) if image.mode == "1" else source
    order = image.palette.rawmode or "RGB"
    colours = np.frombuffer(bytes(image.palette.palette), np.uint8).reshape(-1, len(order))
    return with_palette(source, colours[:, [order.index(letter) for letter in "RGB"]])
