"""Pictures whose pixels are indices into a table of colours."""

from dataclasses import replace

import numpy as np

from ...source import Source

BLACK, WHITE = "#000000", "#ffffff"
BLACK_AND_WHITE = np.array([[0] * 3, [255] * 3])


def with_palette(source: Source, colours: np.ndarray) -> Source:
    """`colours` has a row of red, green and blue for each index."""
    palette = [f"#{bytes(colour).hex()}" for colour in colours.astype(np.uint8)]
    while palette[-2:] == [BLACK] * 2 or (len(colours) == 256 and palette[1:] and palette[-1] == BLACK):
        palette.pop()  # writers fill the table up with black
    return replace(source, grid=replace(source.grid, palette=tuple(palette)))
