"""Estimated against true Dice."""

from typing import Any

import pandas as pd

from ...audit import words
from ..tables import Names
from . import charts


def against_truth(cases: pd.DataFrame, names: Names) -> charts.Figure:
    """A point per case, and a line for its interval. The cases have their keys, estimates and `dice`."""
    cases, colours = cases.assign(x=cases["estimated_dice"], y=cases["dice"]), charts.colours(names)
    ends = cases[["x", "y"]].min(axis=None), cases[["x", "y"]].max(axis=None)
    traces, symbols = [charts.guide(ends, ends)], charts.symbols(names)

    def says(case: dict[str, Any]) -> str:
        estimate = words.estimate(case["x"], case["estimated_low"], case["estimated_high"])
        return f"{names[case['method']]}: Dice {words.number(case['y'])}, estimated as {estimate}"

    for method, rows in cases.groupby("method", sort=False):
        colour = colours[str(method)]
        shown = rows.sort_values("x").iloc[:: 1 + len(cases) // charts.MOST_POINTS]
        limits = ((shown["x"], shown[limit]) for limit in ("estimated_low", "estimated_high"))
        traces.append(charts.segments(next(limits), next(limits), colour, 1) | {"opacity": 0.3})
        traces.append(charts.points(rows, says, colour, names[str(method)], symbol=symbols[str(method)]))
    across = charts.metric_axis("Dice estimated without the scan's reference", "dice", cases["x"])
    result = charts.figure(traces, across, charts.metric_axis("True Dice", "dice", cases["y"]), 420)
    some = "" if len(cases) < charts.MOST_POINTS else ", of some of the scans"
    key = [
        charts.key_line(f"90% interval of the estimate{some}", width=1),
        charts.key_guide("estimate equals truth"),
    ]
    note = f"Each point is a scan with a reference; {charts.counted(cases)}."
    result = charts.saved_as(result, "Estimated against true Dice, mean over labels")
    return charts.explained(result, key, note, cases["method"].map(names).unique())
