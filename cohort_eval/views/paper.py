"""The table of a paper: a row per metric and label, a column per method, in LaTeX, Markdown or CSV."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..audit import words
from ..audit.misses import is_unreferenced, lacks_reference
from ..audit.model import Audit
from ..audit.scores import ScoreMatrix
from ..audit.summary import summarise
from ..results.files.text import to_csv
from . import lesions
from .tables import cell

_LONGEST_FLOAT = 40  # rows of a LaTeX table that fit on a page
_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "²": r"\textsuperscript{2}",
    "³": r"\textsuperscript{3}",
    # After the \\ that ends a row, these would be read as its options.
    "[": "{[}",
    "*": "{*}",
}


class PaperTable(NamedTuple):
    caption: str
    header: list[str]
    rows: list[list[str]]  # a metric, a label, and a cell for each method


def paper_table(
    audit: Audit,
    scores: ScoreMatrix,
    statistic: str,
    caption: str,
    metrics: Sequence[str],
    pools_objects: bool = False,
) -> PaperTable:
    """`statistic` is median or mean. `caption` says how the scores were selected."""
    summary = summarise(scores, audit.settings)
    names = {method: name for method, name in audit.names.items() if method in set(summary["method"])}
    expected = scores.cases["method"].value_counts()
    cells = {
        (row["metric"], row["label"], row["method"]): cell(row, statistic, expected.max())
        for row in summary.to_dict("records")
    }
    titles = {metric: words.metric_title(audit.results, metric) for metric in metrics}
    rows = [
        [title, label, *(cells.get((metric, label, method), "–") for method in names)]
        for metric, title in titles.items()
        for label in summary.loc[summary["metric"] == metric, "label"].unique()
    ]
    sentences = [_extent(audit, statistic), caption, _misses(audit, summary, statistic)]
    if pools_objects and (pooled := lesions.paper_rows(audit, list(names), scores.series["region"].iloc[0])):
        rows = [*pooled, *rows]
        sentences += [
            f"The first {len(pooled)} rows instead pool the objects of all scans.",
            *lesions.notes(audit),
        ]
    return PaperTable(" ".join(filter(None, sentences)), ["metric", "label", *names.values()], rows)


def _extent(audit: Audit, statistic: str) -> str:
    cases = audit.scores.cases
    scans = len(cases.drop_duplicates(audit.results.keys[:-1]))
    extent = words.plural(cases["subject"].nunique(), "subject")
    extent = f"{words.plural(scans, 'scan')} of {extent}" if scans > cases["subject"].nunique() else extent
    extent += f" at {words.plural(cases['site'].nunique(), 'site')}" if audit.site else ""
    every = audit.results.cases

    def count(chosen: np.ndarray) -> int:
        return len(every[chosen].drop_duplicates(audit.results.keys[:-1]))

    if excluded := count(every["status"].to_numpy() == "excluded"):
        extent += f", after excluding {excluded}"
    if unusable := count(lacks_reference(every)):
        extent += f", leaving out {unusable} without a usable reference"
    if unreferenced := count(is_unreferenced(every)):
        extent += f", leaving out {unreferenced:,} for which the study has no reference"
    return (
        f"{statistic.capitalize()}s over {extent}, with "
        "95% bootstrap intervals where there are enough subjects. n is given where fewer scans count."
    )


def _misses(audit: Audit, summary: pd.DataFrame, statistic: str) -> str:
    sentences = []
    if summary["failed"].any():
        rule = "count as worst" if statistic == "median" else "are left out"
        if statistic == "mean" and (penalty := audit.settings.penalty_mm) is not None:
            rule += f", but count as {penalty:g} in distances"
        sentences.append(f"Failed cases were not scored or have no finite value; they {rule}.")
    if summary["empty"].any():
        sentences.append("Empty predictions count with their values.")
    if summary["false_alarms"].any():
        sentences.append(
            "A false alarm is a prediction of a label that the scan's reference lacks; "
            "overlap and distances are over the scans whose reference has it."
        )
    if summary["copied"].any():
        sentences.append("Copied predictions equal the reference, or nearly, and so inflate these scores.")
    return " ".join(sentences)


def latex(table: PaperTable) -> str:
    """It needs the package booktabs, and longtable if it says so."""

    def row(cells: Sequence[str]) -> str:
        return " & ".join(cells) + r" \\"

    layout, caption = "ll" + "l" * (len(table.header) - 2), rf"\caption{{{_latex(table.caption)}}}"
    lines = [r"\toprule", row(list(map(_latex, table.header)))]
    is_long, previous = len(table.rows) > _LONGEST_FLOAT, None
    lines += [r"\endhead"] * is_long
    for metric, label, *cells in table.rows:
        lines += [r"\midrule"] * (metric != previous)
        lines.append(row([_latex(metric) * (metric != previous), _latex(label), *map(_latex_numbers, cells)]))
        previous = metric
    lines.append(r"\bottomrule")
    if is_long:
        start = [r"% \usepackage{booktabs,longtable}", rf"\begin{{longtable}}{{{layout}}}", caption + r" \\"]
        return "\n".join([*start, *lines[:2], r"\endfirsthead", *lines, r"\end{longtable}", ""])
    start = [r"% \usepackage{booktabs}", r"\begin{table}", r"\centering", caption]
    return "\n".join(
        [*start, rf"\begin{{tabular}}{{{layout}}}", *lines, r"\end{tabular}", r"\end{table}", ""]
    )


def _latex(text: str) -> str:
    escaped = "".join(_LATEX.get(character, character) for character in _one_line(text))
    return re.sub(r"([-`'!?,])(?=[-`',])", r"\1{}", escaped)  # no ligatures


def _latex_numbers(text: str) -> str:
    return re.sub(r"(?<!e)-", "$-$", text).replace("–", "--").replace("inf", r"$\infty$").replace("$$", "")


def markdown(table: PaperTable) -> str:
    rows = [list(map(_markdown, table.header)), ["---"] * len(table.header)]
    rows += [[_markdown(metric), _markdown(label), *cells] for metric, label, *cells in table.rows]
    return "\n".join([*(f"| {' | '.join(row)} |" for row in rows), "", _markdown(table.caption), ""])


def _markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~$^#@!]", r"\\\g<0>", _one_line(text))


def _one_line(text: str) -> str:
    return re.sub(r"[\x00-\x20\x7f-\x9f]+", " ", text)


def csv(table: PaperTable) -> str:
    return to_csv(table.header, table.rows)


FORMATS: dict[str, Callable[[PaperTable], str]] = {"markdown": markdown, "latex": latex, "csv": csv}
