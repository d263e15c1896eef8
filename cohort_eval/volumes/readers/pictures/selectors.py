"""What may follow `::` after a picture, or after a folder of slices."""

import re
from dataclasses import replace
from typing import NamedTuple, Self

from ...geometry.grid import Grid
from ..faults import Refusal

_WORDS = {"black": "000000", "white": "ffffff"}


class Choice(NamedTuple):
    image: str | None = None  # of a file that has several
    background: str | None = None  # #rrggbb, or "none"
    axes: str = ""  # those of the row number and the column number, such as "yx"
    channel: str = ""  # the name or the number of the one to read
    channels: str = ""  # what channels or time points are read as: slices or frames

    @classmethod
    def of(cls, selector: str | None) -> Self:
        choice = cls()
        for part in selector.split(",") if selector else ():
            key, is_setting, value = (text.strip() for text in part.lower().partition("="))
            if not is_setting:
                choice = choice._replace(image=part)
            elif key == "background" and value == "none":
                choice = choice._replace(background=value)
            elif key == "background" and re.fullmatch("#?[0-9a-f]{6}", value := _WORDS.get(value, value)):
                choice = choice._replace(background=f"#{value[-6:]}")
            elif key == "axes" and re.fullmatch(r"([xyz])(?!\1)[xyz]", value):
                choice = choice._replace(axes=value)
            elif key == "channel" and value:
                choice = choice._replace(channel=value)
            elif key == "channels" and value in ("slices", "frames"):
                choice = choice._replace(channels=value)
            else:
                raise Refusal(
                    f"'{part}' is not understood after '::'. Write background=#rrggbb, black, white or none; "
                    "channel=0; channels=slices or frames; or axes=yx, with the axes along which the row and "
                    "the column are counted."
                )
        return choice

    def named(self, grid: Grid) -> Grid:
        """The grid of a picture, or of a stack of them, with the axes as they are stated."""
        if not self.axes:
            return grid
        (third,) = set("xyz") - set(self.axes)
        names = self.axes + third if grid.shape[2] == 1 else third + self.axes
        axes = tuple(axis._replace(name=name) for axis, name in zip(grid.axes, names, strict=True))
        return replace(grid, axes=axes, any_order=True)
