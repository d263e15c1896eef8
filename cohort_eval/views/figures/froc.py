"""FROC curves: recall against false positives per scan."""

from typing import Any

import numpy as np
import pandas as pd

from ...audit import words
from ...audit.froc.tables import RATES
from ..tables import Names
from .charts import Figure, axis, colours, dashes, explained, figure, key_line, key_mark, line, marks

_TICKS = [0.01, 0.03, 0.1, 0.25, 0.5, 1, 2, 4, 8, 16, 32, 64]
_MOST_STEPS = 400


def froc_figure(
    scores: pd.DataFrame, curves: pd.DataFrame, bands: pd.DataFrame, names: Names, remarks: str
) -> Figure:
    """From the rows of one group, region, label and criterion. The remarks end its note."""
    left, traces = RATES[0], []
    right = max(1, curves["fp_per_scan"].max())
    for method, rows in curves.groupby("method", sort=False):
        name, colour = names[str(method)], colours(names)[str(method)]
        x, y = _steps(np.maximum(rows["fp_per_scan"].to_numpy(), left), rows["recall"].to_numpy(), left)
        band = bands[(bands["method"] == method) & (bands["fp_per_scan"] <= x[-1])].dropna()
        outline = line(
            np.append(band["fp_per_scan"], band["fp_per_scan"][::-1]),
            np.append(band["recall_low"], band["recall_high"][::-1]),
            colour,
            width=0,
        )
        traces.append(outline | {"fill": "toself", "fillcolor": colour, "opacity": 0.15})
        traces.append(line(x, y, colour, name, shape="hv", dash=dashes(names)[str(method)]))
        traces.append(marks(x[-1:], y[-1:], [f"{name}: all its candidates"], color=colour, size=8))
    ticks = {"tickvals": _TICKS, "ticktext": [f"{tick:g}" for tick in _TICKS]}
    x_axis = axis(
        "false positives per scan", type="log", range=np.log10([left, 1.15 * right]).tolist(), **ticks
    )
    result = figure(traces, x_axis, axis("recall", range=[-0.02, 1.02]), showlegend=True)
    key = [key_line("pointwise 95% interval", "#d3dbe3", width=9), key_mark("all candidates")]
    drawn = scores[scores["method"].isin(curves["method"])]
    note = " ".join([*(_summary(row, names) for row in drawn.to_dict("records")), remarks])
    return explained(result, key, note, drawn["method"].map(names))


def _summary(row: dict[Any, Any], names: Names) -> str:
    precision = words.estimate(*(row[f"average_precision{end}"] for end in ("", "_low", "_high")))
    return (
        f"{names[row['method']]}: average precision {precision}; "
        f"n = {words.plural(row['lesions'], 'lesion')}, {words.plural(row['scans'], 'scan')} scored."
    )


def _steps(rates: np.ndarray, recall: np.ndarray, left: float) -> tuple[np.ndarray, np.ndarray]:
    """The highest recall at each rate from `left` on, at no more rates than the eye can tell apart."""
    shown = np.union1d(rates, left)
    if len(shown) > _MOST_STEPS:
        shown = np.geomspace(left, rates[-1], _MOST_STEPS)
    return shown, np.append(0, recall)[np.searchsorted(rates, shown, "right")]
