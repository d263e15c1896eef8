"""Windows bitmaps."""

import struct
from functools import partial

from PIL.BmpImagePlugin import BmpImageFile
from PIL.Image import Image

from .... import storage
from ...source import Source
from ..faults import Refusal
from ..geometry import Geometry
from ..streams import read_start
from .bitmaps import source_of
from .orientation import Orientation

_OLDEST_HEADER = 12  # bytes; its width and height are shorter than later ones'


def read(path: str, selector: str | None) -> Source:
    with storage.open_binary(path) as file:
        image = BmpImageFile(file)
    header, oldest_bits, later_bits = struct.unpack("<14xI6xH2xH", read_start(path, "raw", 30))
    bits = oldest_bits if header == _OLDEST_HEADER else later_bits
    # Pillow takes the depth of such a picture from its palette, and then misreads the pixels.
    if bits != {"1": 1, "L": 8}.get(image.mode, bits):
        raise Refusal(
            f"its grey palette is too short for its {bits} bits a pixel to be read. Save it as PNG."
        )
    return source_of(path, selector, image, min(bits, 8), partial(_loaded, path), Geometry(), Orientation())


def _loaded(path: str) -> Image:
    with storage.open_binary(path) as file:
        (image := BmpImageFile(file)).load()
    return image
