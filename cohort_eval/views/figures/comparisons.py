"""Methods against each other: paired differences and the stability of a ranking, each with its interval."""

from typing import Any

import numpy as np
import pandas as pd

from ...audit import words
from ...audit.statistics.bootstrap import FEWEST_SUBJECTS
from ..tables import Names
from . import charts
from .charts import INK, Figure, axis, explained, figure, key_guide, key_line, key_mark, marks, segments


def differences(pairs: pd.DataFrame, title: str, names: Names) -> Figure:
    """From rows of `comparisons` for one metric and group."""
    rows = pairs.assign(
        pair=pairs["method"].map(names) + " − " + pairs["other"].map(names),
        label=pairs["label"].map(words.label_name),
    )
    limits = rows[["difference", "difference_low", "difference_high"]].to_numpy(float)
    finite = np.append(limits[np.isfinite(limits)], 0)
    gap = 0.15 * (np.ptp(finite) or 1)
    limits = limits.clip(finite.min() - gap, finite.max() + gap)
    is_infinite = np.isinf(rows["difference"].to_numpy(float))
    group, series = ("label", "pair") if rows["label"].nunique() > 1 else ("pair", "label")
    x = axis(f"difference in {title}")
    result, places = _forest(rows[group], rows[series], limits, x, "median difference", is_infinite)
    key = [key_line("its 95% interval")] if rows["difference_low"].notna().any() else []
    key += [key_guide("no difference")]
    if is_infinite.any():
        key.append(key_mark("infinite, through misses", "x"))
    counts = " to ".join(rows["n"].agg(["min", "max"]).drop_duplicates().map("{:,}".format))
    note = f"Medians of the differences within subjects, with a miss at its worst; n = {counts}."
    if rows["difference_low"].isna().any():
        note += f" An interval needs {FEWEST_SUBJECTS} subjects."
    if rows[["failed", "other_failed"]].any(axis=None):
        note += " Missed: scans of the first method, then of the second."
    printed = list(zip(places, map(_difference_cells, rows.to_dict("records")), strict=True))
    return explained(result, key, note) | {"rows": printed}


def stability(ranking: pd.DataFrame, count: int, names: Names) -> Figure:
    """From rows of `ranking` for one series, in which `count` methods took part."""
    ranking = ranking.sort_values("mean_rank", kind="stable")
    limits = ranking[["rank", "rank_low", "rank_high"]].to_numpy(float)
    ticks = list(range(1, count + 1, 1 + count // 12))
    x = axis("place (1 is best)", range=[0.5, count + 0.5], tickvals=ticks, ticktext=list(map(str, ticks)))
    methods = ranking["method"].map(names)
    result, places = _forest(methods, pd.Series("", ranking.index), limits, x, "place by mean rank")
    note = (
        f"{count} methods are ranked in the subjects that all share, n = {ranking['n'].max():,}, with a miss "
        "last. First: the share of bootstrap resamples that a method wins."
    )
    printed = list(zip(places, map(_rank_cells, ranking.to_dict("records")), strict=True))
    key = [key_line("its places in 95% of the resamples")]
    return explained(result, key, note, (name for name in names.values() if name in set(methods))) | {
        "rows": printed
    }


def _forest(
    groups: pd.Series,
    series: pd.Series,
    limits: np.ndarray,
    x: Figure,
    meaning: str,
    is_infinite: np.ndarray | bool = False,
) -> tuple[Figure, np.ndarray]:
    """A mark and a line for each row of `limits`, and the place of each. Series share a group's row."""
    (row, ticks), (turn, names) = pd.factorize(groups), pd.factorize(series)
    places = row + (turn - (len(names) - 1) / 2) * 0.8 / len(names)
    colours, symbols = charts.colours(names), charts.symbols(names)
    traces = [] if "range" in x else [charts.guide([0, 0], [-0.5, len(ticks) - 0.5])]
    for i, name in enumerate(names):
        colour, shown = (colours[name], name) if len(names) > 1 else (INK, meaning)
        of_series = turn == i
        value, low, high = limits.T
        traces.append(
            segments((low[of_series], places[of_series]), (high[of_series], places[of_series]), colour, 2)
        )
        usual, beyond = of_series & ~np.asarray(is_infinite), of_series & is_infinite
        traces.append(
            marks(value[usual], places[usual], [], shown, color=colour, symbol=symbols[name], size=9)
        )
        traces.append(marks(value[beyond], places[beyond], [], color=colour, symbol="x", size=10))
    return figure(traces, x, charts.named_axis(list(ticks), downwards=True), 110 + 24 * len(places)), places


def _difference_cells(row: dict[Any, Any]) -> dict[str, str]:
    has_misses = row["failed"] or row["other_failed"]
    return {
        "median": words.signed(row["difference"]),
        "95% CI": words.span(row["difference_low"], row["difference_high"], words.signed),
        "n": f"{row['n']:,}",
        "missed": f"{row['failed']:,}, {row['other_failed']:,}" if has_misses else "",
    }


def _rank_cells(row: dict[Any, Any]) -> dict[str, str]:
    return {
        "mean rank": words.number(row["mean_rank"]),
        "first": words.share(row["first_share"]),
        "missed": f"{row['failed']:,}" if row["failed"] else "",
    }
