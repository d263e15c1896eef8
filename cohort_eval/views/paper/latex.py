"""A paper's table in LaTeX. It needs the package booktabs, and longtable if its first line says so."""

import math
from collections.abc import Iterator
from itertools import zip_longest

from . import PaperTable
from .escapes import latex_numbers, latex_text
from .fitting import PADDING, Lines, Panel, panels, text_width

ARTICLE_CM = 12.1  # the width of the text in LaTeX's article class, which is narrower than most journals'
_POINTS_PER_CM = 72.27 / 2.54
_TALLEST_FLOAT = 480  # points, with room to spare in the 550 of an article's page
_LEADING = 1.2
_RULE, _GAP = 5, 2  # the height of a rule, and of the space between rows of several lines
_CAPTION_SIZE = 12  # the largest that a document is likely to have


def latex(table: PaperTable, width_cm: float = ARTICLE_CM) -> str:
    width = width_cm * _POINTS_PER_CM
    parts = panels(table, width)
    caption_height = math.ceil(text_width(table.caption, _CAPTION_SIZE) / width) * _CAPTION_SIZE * _LEADING
    is_long = any(_height(part, table.keys) + caption_height > _TALLEST_FLOAT for part in parts)
    lines = [rf"% \usepackage{{{'booktabs,longtable' if is_long else 'booktabs'}}}"]
    for i, part in enumerate(parts):
        if i:  # further columns of the same table, under its number
            lines.append(r"\addtocounter{table}{-1}")
        caption = rf"\caption{{{latex_text(table.caption)}}}" if not i else r"\caption[]{Continued.}"
        lines += (_longtable if is_long else _float)(part, table.keys, caption)
    return "\n".join([*lines, ""])


def _float(panel: Panel, keys: int, caption: str) -> list[str]:
    return [
        r"\begin{table}[htbp]",
        r"\centering",
        caption,
        r"\smallskip",
        _type(panel),
        rf"\begin{{tabular}}{{{'l' * len(panel.header)}}}",
        *_head(panel),
        *_body(panel, keys, is_long=False),
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table}",
    ]


def _longtable(panel: Panel, keys: int, caption: str) -> list[str]:
    return [
        r"\begingroup",
        _type(panel) + r"\setlength{\LTcapwidth}{\linewidth}",
        rf"\begin{{longtable}}{{{'l' * len(panel.header)}}}",
        caption + r" \\",
        *_head(panel),
        r"\endfirsthead",
        *_head(panel),
        r"\endhead",
        *_body(panel, keys, is_long=True),
        r"\bottomrule",
        r"\end{longtable}",
        r"\endgroup",
    ]


def _type(panel: Panel) -> str:
    """In points, so that the table is as wide in any document."""
    font = rf"\fontsize{{{panel.size}}}{{{panel.size * _LEADING:g}}}\selectfont"
    return font + rf"\setlength{{\tabcolsep}}{{{PADDING}pt}}"


def _head(panel: Panel) -> list[str]:
    return [r"\toprule", *_row(panel.header, len(panel.header), is_long=False), r"\midrule"]


def _body(panel: Panel, keys: int, is_long: bool) -> Iterator[str]:
    """Keys that repeat the row above are left out. A long table keeps them, for a reader on its next page."""
    is_grouped = len({tuple(row[0]) for row in panel.rows}) < len(panel.rows)
    is_broken = any(len(cell) > 1 for row in panel.rows for cell in row)
    above: list[Lines] = []
    for row in panel.rows:
        same = next((i for i in range(keys - 1) if not above or row[i] != above[i]), keys - 1)
        if above and not same and is_grouped:
            yield r"\midrule"
        elif above and is_broken:
            yield rf"\addlinespace[{_GAP}pt]"
        hidden = 0 if is_long else same
        yield from _row([*([""] for _ in range(hidden)), *row[hidden:]], keys, is_long)
        above = row


def _row(cells: list[Lines], keys: int, is_long: bool) -> list[str]:
    lines = [
        " & ".join([*map(latex_text, line[:keys]), *map(latex_numbers, line[keys:])])
        for line in zip_longest(*cells, fillvalue="")
    ]
    within = r" \\*" if is_long else r" \\"  # no page ends inside a row
    return [*(line + within for line in lines[:-1]), lines[-1] + r" \\"]


def _height(panel: Panel, keys: int) -> float:
    heights = {r"\toprule": _RULE, r"\midrule": _RULE, rf"\addlinespace[{_GAP}pt]": _GAP}
    lines = [*_head(panel), *_body(panel, keys, is_long=False)]
    return sum(heights.get(line, panel.size * _LEADING) for line in lines)
