"""A sheet of fixed width, filled from the top and cut where its content ends. Lengths are in points."""

from io import BytesIO
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import Affine2D, Bbox

from .lettering import LINE, Lettering, height

MARGIN = 3
_INCH, _DPI = 72, 600
_TICKS = 14  # the height of an axis' ticks with their texts
_BASELINE = 0.78  # below the top of a line, as a share of its height
_SAMPLE, _ENTRY_GAP = 18, 9  # the width of a legend's sample line, and the space between entries


class Sheet:
    def __init__(self, width: float, lettering: Lettering) -> None:
        self.width, self.lettering, self.filled = width, lettering, float(MARGIN)
        # Everything hangs below this square inch, and `saved` frames it.
        self.figure = Figure(figsize=(1, 1))
        self._to_inches = Affine2D().scale(1 / _INCH, -1 / _INCH)
        self._place = self._to_inches + self.figure.transFigure

    def write(self, x: float, y: float, text: str, lettering: Lettering | None = None, **style: Any) -> None:
        font = (lettering or self.lettering).font
        self.figure.text(x, y, text, fontproperties=font, transform=self._place, **style)

    def lines(
        self, x: float, top: float, text: str, lettering: Lettering | None = None, **style: Any
    ) -> None:
        """Line by line, since matplotlib's own spacing varies with its release."""
        for i, line in enumerate(text.split("\n")):
            self.write(x, top + (i + _BASELINE) * LINE, line, lettering, **style)

    def paragraph(self, text: str, lettering: Lettering | None = None) -> None:
        if text := (lettering or self.lettering).wrapped(text, self.width - 2 * MARGIN):
            self.lines(MARGIN, self.filled, text, lettering)
            self.filled += height(text) + MARGIN

    def rule(self, left: float, right: float, y: float, colour: str) -> None:
        self.figure.add_artist(
            Line2D([left, right], [y, y], color=colour, linewidth=0.5, transform=self._place)
        )

    def axes(self, left: float, top: float, width: float, height: float) -> Axes:
        return self.figure.add_axes(self.box(left, top, width, height))

    def box(self, left: float, top: float, width: float, height: float) -> tuple[float, float, float, float]:
        return left / _INCH, -(top + height) / _INCH, width / _INCH, height / _INCH

    def name_axis(self, name: str, left: float, width: float, bottom: float) -> None:
        """Under the ticks of a plot, which it may overhang a little."""
        centre = left + width / 2
        name = self.lettering.wrapped(name, min(1.4 * width, 2 * (self.width - MARGIN - centre)))
        self.lines(centre, bottom + _TICKS, name, ha="center")
        self.filled = max(self.filled, bottom + _TICKS + height(name) + 2 * MARGIN)

    def legend(self, entries: dict[str, Line2D]) -> None:
        """The entries follow each other like words."""
        x, row = float(MARGIN), 0.0
        for name, sample in entries.items():
            is_mark = sample.get_marker() != "None"
            indent = (_SAMPLE / 3 if is_mark else _SAMPLE) + 3
            text = self.lettering.wrapped(name, self.width - 2 * MARGIN - indent)
            width = indent + self.lettering.width(text)
            if x > MARGIN and x + width > self.width - MARGIN:
                x, self.filled, row = MARGIN, self.filled + row + 1, 0
            ends = [x + _SAMPLE / 6] if is_mark else [x, x + _SAMPLE]
            sample.set_data(ends, [self.filled + LINE / 2] * len(ends))
            sample.set_transform(self._place)
            self.figure.add_artist(sample)
            self.lines(x + indent, self.filled, text)
            x, row = x + width + _ENTRY_GAP, max(row, height(text))
        self.filled += row + 2 if entries else 0

    def saved(self, form: str, title: str) -> bytes:
        frame = Bbox([[0, -self.filled / _INCH], [self.width / _INCH, 0]])
        # Without a date, the same results give the same file.
        undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(form, {})
        file = BytesIO()
        self.figure.savefig(
            file, format=form, dpi=_DPI, bbox_inches=frame, metadata={"Title": title, **undated}
        )
        return file.getvalue()
