"""Where a figure's title, plot, numbers, legend and note go in a journal's column."""

import html
import json
import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import matplotlib.style

from ...errors import StudyError
from ..figures.charts import INK, Figure
from . import traces
from .lettering import LINE, SIZE, USUAL_FONT, Lettering, height, lettering_for
from .rows import draw_rows
from .sheet import MARGIN, Sheet

_MM = 72 / 25.4
WIDTHS = {1: 85 * _MM, 2: 175 * _MM}  # by the number of columns
PAGE = 240 * _MM
_ASPECT, _TALLEST_PLOT = 0.72, 80 * _MM  # of a plot with two numeric axes
_MOST_LETTERS = 20  # in a message
_TICK = {"size": 2, "width": 0.5, "pad": 2}
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",  # text stays text
    "pdf.fonttype": 42,  # as TrueType, since journals refuse Type 3
    "svg.hashsalt": "cohort-eval",
    "text.parse_math": False,
    "text.hinting": "no_hinting",
    "font.size": SIZE,
    "axes.axisbelow": True,
    "axes.linewidth": 0.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    **{f"{side}tick.major.{name}": size for side in "xy" for name, size in _TICK.items()},
    **dict.fromkeys(["text.color", "axes.edgecolor", "xtick.color", "ytick.color"], INK),
}


class Printed(NamedTuple):
    content: bytes
    cautions: list[str]


def printed(result: Figure, title: str, form: str, columns: int = 1, font: str = USUAL_FONT) -> Printed:
    """The figure as an SVG, PDF or PNG file."""
    lettering, lacking = lettering_for(_all_text(result, title), font)
    unknown = f"No installed font has the letters {lacking[:_MOST_LETTERS]}"
    if lacking and form != "svg":
        raise StudyError(
            f"{unknown}, so the figure would show boxes. Install a font that has them, such as one of the "
            "Noto family, or save an SVG, which uses its viewer's fonts."
        )
    cautions = [f"{unknown}. View the figure where one has."] if lacking else []
    style = _STYLE | {"font.family": [*lettering.families, "sans-serif"]}
    with matplotlib.style.context(["default", style]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        sheet, has_numbers = _filled(result, title, columns, lettering)
        content = sheet.saved(form, title)
    remedy = f"Choose fewer labels, methods or sites{', or give --columns 2' if columns == 1 else ''}."
    if sheet.filled > PAGE + 1:
        cautions.append(f"The figure is {sheet.filled / _MM:.0f} mm tall, more than a page. {remedy}")
    elif not has_numbers:
        cautions.append(f"There was no room for the numbers beside the rows. {remedy}")
    return Printed(content, cautions)


def _filled(result: Figure, title: str, columns: int, lettering: Lettering) -> tuple[Sheet, bool]:
    """Also whether any rows have their numbers."""
    sheet, has_numbers = Sheet(WIDTHS[columns], lettering), True
    sheet.paragraph(title, replace(lettering, size=SIZE + 0.5, weight="bold"))
    if "rows" in result:
        _explain(trial := Sheet(sheet.width, lettering), result)
        has_numbers = draw_rows(sheet, result, columns, PAGE - sheet.filled - trial.filled)
    else:
        _plot(sheet, result)
    _explain(sheet, result)
    return sheet, has_numbers


def _explain(sheet: Sheet, result: Figure) -> None:
    sheet.legend(traces.legend_entries(result["all_traces"]))
    sheet.legend(traces.legend_entries(result.get("key", [])))
    sheet.paragraph(result.get("note", ""))


def _all_text(result: Figure, title: str) -> str:
    legend = traces.legend_entries([*result["all_traces"], *result.get("key", [])])
    parts = [result["layout"]["xaxis"], result["layout"]["yaxis"], result.get("rows"), result.get("note")]
    return " ".join([title, "0123456789−", json.dumps(parts, ensure_ascii=False), *legend])


def _plot(sheet: Sheet, result: Figure) -> None:
    """Two numeric axes."""
    x, y = result["layout"]["xaxis"], result["layout"]["yaxis"]
    top, tall, lettering = sheet.filled + MARGIN, min(_ASPECT * sheet.width, _TALLEST_PLOT), sheet.lettering
    axes = sheet.axes(0, top, sheet.width, tall)
    traces.draw(axes, result, is_turned=False)
    if y.get("zeroline"):
        axes.axhline(0, color=y["zerolinecolor"], linewidth=0.5, zorder=1)
    ticks = traces.scale(axes, "y", y, tall, lettering)
    name = lettering.wrapped(html.unescape(y["title"]["text"]), tall)
    for i, line in enumerate(name.split("\n")):
        sheet.write(
            MARGIN + i * LINE + SIZE, top + tall / 2, line, rotation=90, rotation_mode="anchor", ha="center"
        )
    left = MARGIN + height(name) + max(map(lettering.width, ticks), default=0) + LINE
    width = sheet.width - left - 4 * MARGIN  # the last tick's text overhangs
    axes.set_position(sheet.box(left, top, width, tall))
    traces.scale(axes, "x", x, width, lettering)
    sheet.name_axis(html.unescape(x["title"]["text"]), left, width, top + tall)
