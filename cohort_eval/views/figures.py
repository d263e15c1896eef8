"""Figures about the cohort, shared by the dashboard and the report."""

import numpy as np
import pandas as pd

from ..audit import words
from ..audit.differences import paired
from ..audit.scores import ScoreMatrix
from ..audit.summary import median_table
from . import charts
from .charts import INK, Figure, axis, figure, guide, line, marks, named_axis, points, segments

Colours = dict[str, str]
DISTRIBUTION = "Each point is a case; bars are the median and its 95% interval. In brackets: subjects."


def distribution(
    scores: ScoreMatrix, summary: pd.DataFrame, by: str | None, title: str, colours: Colours
) -> Figure:
    """One series: every case, with the median and its interval, by method and level of `by`."""
    scores = scores.binned(by)
    names = list(scores.levels(by or "method").categories)
    methods = [method for method in colours if method in set(summary["method"])]
    failed, values = scores.failed()[:, 0], scores.values[:, 0]
    low, high, edge = _frame(scores)
    width = 0.8 / len(methods) if by and methods else 0.5
    jitter = np.random.default_rng(0).uniform(-0.25, 0.25, len(values))
    codes, traces = scores.levels(by or "method").codes, []
    for i, method in enumerate(methods):
        offset = (i - (len(methods) - 1) / 2) * width if by else 0
        own = (scores.cases["method"] == method).to_numpy()
        shown = own & ~failed & ~np.isnan(values)
        x, colour = codes + offset + width * jitter, colours[method]
        name = method if by and len(methods) > 1 else None
        traces.append(points(x[shown], values[shown].clip(low, high), scores.cases[shown], colour, name))
        if (lost := own & failed).any():
            traces.append(
                points(x[lost], [edge] * lost.sum(), scores.cases[lost], colour, symbol="x", size=9)
            )
        rows = summary[(summary["method"] == method) & ((summary["group"] != "") == bool(by))]
        centre = rows["group" if by else "method"].map(names.index).to_numpy(float) + offset
        limits = rows[["median", "median_low", "median_high"]].to_numpy(float)
        median, lower, upper = limits.clip(min(low, edge), max(high, edge)).T
        traces.append(segments((centre, lower), (centre, upper), INK, 1.5))
        traces.append(segments((centre - 0.35 * width, median), (centre + 0.35 * width, median), INK, 2.5))
    result = figure(traces, named_axis(_with_sizes(scores, by, names), by or ""), axis(title))
    if failed.any():
        _mark_failures(result, "y", low, high, edge)
    return charts.uncrowded(result)


def by_label(scores: ScoreMatrix, summary: pd.DataFrame, title: str, colours: Colours) -> Figure:
    """The distribution of one metric with its labels side by side."""
    labels = scores.series["label"].tolist()
    cases = pd.concat([scores.cases] * len(labels))
    cases["label"] = pd.Categorical(np.repeat(labels, len(scores.cases)), labels)
    values, missed, absent, not_outlined = (matrix.T.reshape(-1, 1) for matrix in scores.matrices)
    rows = summary[(summary["group"] == "") & summary["label"].isin(labels)]
    stacked = ScoreMatrix(cases, scores.series.head(1), values, missed, absent, not_outlined)
    return distribution(stacked, rows.assign(group=rows["label"]), "label", title, colours)


def sites_if_few(scores: ScoreMatrix) -> str | None:
    """The site column, if every method at every site fits across one figure."""
    cases = scores.cases
    return "site" if "site" in cases and cases["site"].nunique() * cases["method"].nunique() <= 36 else None


def site_map(scores: ScoreMatrix, by: str, title: str) -> Figure:
    """The median of one metric and method, by level and label. Darker is worse."""
    medians = median_table(scores, by).assign(label=lambda t: t["label"].map(words.label_name))
    table = _pivot(medians, "group", "label", "median").rename_axis(index=by)
    better = scores.trait("better")[0]
    finite = table.replace([np.inf, -np.inf], np.nan)
    shade = table.clip(finite.min(axis=None), finite.max(axis=None))
    if better == "zero":
        scale = [[0, "#7db4e0"], [0.5, "#f7f7f7"], [1, "#f0a875"]]
        return charts.heat_map(table, f"median {title}", shade, colorscale=scale, zmid=0)
    return charts.heat_map(table, f"median {title}", shade, reversescale=bool(better == "higher"))


def ranking(table: pd.DataFrame) -> Figure:
    """Mean ranks, overall and by site, from the rows of a ranking for one series."""
    table = table.assign(group=table["group"].replace("", "all sites" if table["group"].any() else "cohort"))
    methods = table[table["group"] == table["group"].iloc[0]].sort_values("mean_rank")["method"].tolist()
    grid = _pivot(table, "group", "method", "mean_rank")
    return charts.heat_map(grid[list(dict.fromkeys([*methods, *grid.columns]))], "mean rank")


def paired_plot(scores: ScoreMatrix, first: str, second: str, title: str) -> Figure:
    """One series: a point per scan, one method against another, coloured by site."""
    pair = paired([scores.select(method=first), scores.select(method=second)])
    result = figure([], axis(f"{second}: {title}"), axis(f"{first}: {title}"), 420)
    if not pair:
        return result
    low, high, edge = _frame(scores.select(method=[first, second]))
    y, x = (np.where(own.failed(), edge, own.values.clip(low, high))[:, 0] for own in pair)
    result["data"] = [guide([low, high], [low, high]), *_by_site(x, y, pair[0].cases)]
    for side, own in zip("yx", pair, strict=True):
        if own.failed().any():
            _mark_failures(result, side, low, high, edge)
    return charts.uncrowded(result)


def side_by_side(scores: ScoreMatrix, column: str, title: str, colours: Colours) -> Figure:
    """One metric's medians by method and label, under each scoring or in each region."""
    table = median_table(scores, "method").dropna(subset="median")
    row, names = pd.factorize(table["group"] + " · " + table["label"].map(words.label_name))
    median = table["median"].to_numpy(float)
    ends = pd.Series(median).groupby(row).agg(["min", "max"])
    traces = [segments((ends["min"], ends.index), (ends["max"], ends.index), "#c3cad3", 2)]
    for i, level in enumerate(table[column].unique()):
        own = (table[column] == level).to_numpy()
        hover = [
            f"{level}: {words.number(value)}{f', {n} missed' if n else ''}"
            for value, n in zip(median[own], table["failed"][own], strict=True)
        ]
        symbol = ["circle", "circle-open", "diamond", "square-open", "triangle-up"][i % 5]
        style: Figure = {"symbol": symbol, "size": 10, "line": {"width": 2 * (i % 2)}}
        traces.append(marks([np.nan], [np.nan], [""], level, color=INK, **style))
        traces.append(
            marks(median[own], row[own], hover, color=table["group"][own].map(colours).tolist(), **style)
        )
    y = named_axis(list(names), downwards=True)
    return figure(traces, axis(f"median {title}"), y, 110 + 24 * len(names))


def two_measures(x: ScoreMatrix, y: ScoreMatrix, titles: tuple[str, str], colours: Colours) -> Figure:
    """Cárdenes' plot: a point per case and label, and around each method's mean a ring of one SD.

    The measures have scales of their own, so a ring's radius along each axis is that measure's SD.
    """
    labels = [label for label in x.series["label"] if label in set(y.series["label"])]
    across, up = (own.values[:, pd.Index(own.series["label"]).get_indexer(labels)] for own in (x, y))
    turn, traces = np.linspace(0, 2 * np.pi, 60), []
    for method, colour in colours.items():
        own = (x.cases["method"] == method).to_numpy()[:, None]
        row, column = np.nonzero(own & np.isfinite(across) & np.isfinite(up))
        if len(row):
            a, b = across[row, column], up[row, column]
            missed = int(((x.misses().any(axis=1) | y.misses().any(axis=1)) & own[:, 0]).sum())
            name = f"{method} (misses in {words.plural(missed, 'case')})" if missed else method
            traces.append(points(a, b, x.cases.iloc[row], colour, name, size=6))
            traces.append(line(a.mean() + a.std() * np.cos(turn), b.mean() + b.std() * np.sin(turn), colour))
            hover = [f"{name}: {words.number(a.mean())}, {words.number(b.mean())}"]
            traces.append(marks([a.mean()], [b.mean()], hover, color=colour, size=14, symbol="cross"))
    return charts.uncrowded(figure(traces, axis(titles[0]), axis(titles[1]), 440))


def bland_altman(sizes: pd.DataFrame, agreement: pd.Series, unit: str) -> Figure:
    """One method's volumes of one label, with the bias and the limits of agreement."""
    reference, prediction = sizes["reference_volume"].to_numpy(), sizes["prediction_volume"].to_numpy()
    held = reference + prediction > 0
    x, y = ((reference + prediction) / 2)[held], (prediction - reference)[held]
    ends = [x.min(), x.max()]
    traces = [guide(ends, [agreement[limit]] * 2, "dash") for limit in ("limit_low", "limit_high")]
    traces += [
        line(ends, [agreement["bias"]] * 2, INK, width=1.5),
        *_by_site(x, y, sizes[held].set_index("case")),
    ]
    difference = axis(f"prediction − reference ({unit})", zeroline=True, zerolinecolor="#c3cad3")
    return charts.uncrowded(figure(traces, axis(f"mean of the two volumes ({unit})"), difference))


def confusion(cells: pd.DataFrame, order: list[str]) -> Figure:
    """Each entry as a share of its reference class."""
    table = cells.pivot_table(index="reference", columns="prediction", values="voxels", aggfunc="sum")
    names = [name for name in dict.fromkeys(["background", *order]) if name in {*table.index, *table.columns}]
    table = table.reindex(index=names, columns=names).fillna(0)
    shares = table.div(table.sum(axis=1), axis=0)
    return charts.heat_map(shares, "share of the reference", form=words.share, zmin=0, zmax=1)


def _pivot(table: pd.DataFrame, rows: str, columns: str, values: str) -> pd.DataFrame:
    grid = table.pivot(index=rows, columns=columns, values=values)
    return grid.loc[table[rows].unique(), table[columns].unique()].rename_axis(index=None, columns=None)


def _by_site(x: np.ndarray, y: np.ndarray, cases: pd.DataFrame) -> list[Figure]:
    sites = sorted(set(cases["site"].tolist())) if "site" in cases else []
    if not 1 < len(sites) <= len(charts.SITE_STYLES):
        return [points(x, y, cases, charts.PALETTE[0])]
    traces = []
    for site, (colour, symbol) in zip(sites, charts.SITE_STYLES, strict=False):
        own = (cases["site"] == site).to_numpy()
        traces.append(points(x[own], y[own], cases[own], colour, site, symbol=symbol))
    return traces


def _frame(scores: ScoreMatrix) -> tuple[float, float, float]:
    """The range of the finite values, and a place beyond its bad end for failures."""
    finite = scores.values[np.isfinite(scores.values)]
    low, high = (finite.min(), finite.max()) if finite.size else (0, 1)
    gap = 0.14 * ((high - low) or abs(high) or 1)
    return low, high, low - gap if scores.trait("better")[0] == "higher" else high + gap


def _with_sizes(scores: ScoreMatrix, by: str | None, names: list[str]) -> list[str]:
    subjects = scores.cases["subject"].groupby(scores.levels(by or "method").codes).nunique()
    return [f"{name} ({n:,})" for name, n in zip(names, subjects, strict=True)]


def _mark_failures(result: Figure, side: str, low: float, high: float, edge: float) -> None:
    """End an axis' scale with the values, and give failures a band of their own beyond it."""
    width = (high - low) or abs(high) or 1
    steps = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(width / 6))
    step = steps[np.argmax(steps >= width / 6)]
    ticks = (np.arange(np.ceil(low / step - 0.1), high / step + 0.1) * step).tolist()
    labels = {
        "tickvals": [*ticks, float(edge)],
        "ticktext": [*(f"{tick + 0:.10g}" for tick in ticks), "failed"],
    }
    result["layout"][f"{side}axis"] |= labels
    other = "x" if side == "y" else "y"
    band = {f"{other}ref": "paper", f"{other}0": 0, f"{other}1": 1}
    band |= {f"{side}0": edge - 0.07 * width, f"{side}1": edge + 0.07 * width}
    style = {"type": "rect", "fillcolor": "#f6f0ee", "line": {"width": 0}, "layer": "between"}
    result["layout"].setdefault("shapes", []).append(band | style)
