"""report.html: the audit in one file that needs no network."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from importlib.resources import files
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..audit import words
from ..audit.model import Audit
from ..audit.scores import STRATUM, ScoreMatrix, positions
from ..audit.statistics import quantiles
from ..names import WHOLE
from ..results.tables import titled_details
from . import charts, detection, figures, markup, overview, soft_figures, tables, verdict
from .conventions import conventions
from .exhibits import exhibit
from .reliability import reliability_diagram

_MOST_LABELS, _WORST, _MOST_ROWS = 4, 3, 20
_TABLE_ROWS = 40  # the template cuts a table there
_TEMPLATE = markup.templates().get_template("report.html")  # compiled on import, which a run does early


class Block(NamedTuple):
    title: str
    content: charts.Figure | pd.DataFrame
    note: str = ""


def render(audit: Audit) -> str:
    lead = audit.judged_metrics[:1]
    worst = overview.worst_cases(audit.plain(lead), _WORST).to_dict("records")
    with ThreadPoolExecutor(_WORST) as pool:  # stores are read while the statistics are worked out
        exhibits = pool.map(lambda case: exhibit(audit, case, lead[0]), worst)
        sections = {
            "Acceptance gates": [Block("", overview.gate_verdicts(audit))] if len(audit.gates) else [],
            "Results": list(_results(audit)),
            "Which method is best": list(_methods(audit)),
            "Sites": list(_sites(audit)),
            "Causes": list(_causes(audit)),
            "Volumes": list(_volumes(audit)),
            "Detection": list(_detection(audit)),
            "Probability maps": [*_probabilities(audit), *_reliability(audit)],
            "Details": list(_details(audit)),
            "Excluded": list(_excluded(audit)),
        }
    return _TEMPLATE.render(
        title=overview.title(audit.results),
        counts=overview.counts(audit),
        verdict=overview.overall_verdict(audit),
        cautions=overview.cautions(audit),
        findings=audit.findings,
        sections=sections,
        worst=list(exhibits),
        conventions=conventions(audit),
        style=markup.style("parts.css") + markup.style("report.css"),
        plotly=(files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8"),
        config=charts.CONFIG,
    )


def _colours(audit: Audit) -> dict[str, str]:
    return charts.colours(audit.scores.cases["method"].unique())


def _results(audit: Audit) -> Iterator[Block]:
    for i, metric in enumerate(audit.judged_metrics or audit.metrics[:1]):
        title, scores = words.metric_title(audit.results, metric), audit.plain([metric])
        rows = audit.summary[audit.summary["metric"] == metric]
        rows = rows[positions(scores.series, rows, STRATUM) >= 0]
        yield Block(
            f"Median {title}, with 95% interval", overview.method_by_label(rows), words.explanation(metric)
        )
        if i == 0:
            yield from _distributions(audit, scores, rows, title)
    if audit.results.study.get("instances") and (pair := overview.split_and_merge(audit)):
        x, y = (audit.plain([metric]) for metric in pair)
        titles = words.metric_title(audit.results, pair[0]), words.metric_title(audit.results, pair[1])
        yield Block("Splits against merges", figures.two_measures(x, y, titles, _colours(audit)))


def _distributions(audit: Audit, scores: ScoreMatrix, summary: pd.DataFrame, title: str) -> Iterator[Block]:
    """A figure per label by site, or one of all labels. With many labels, those that go worst."""
    order = np.argsort(quantiles(scores.merit(), [0.5])[0], kind="stable")
    if not (by := figures.sites_if_few(scores)):
        figure = figures.by_label(
            scores.columns(np.sort(order[: 2 * _MOST_LABELS])), summary, title, _colours(audit)
        )
        yield Block(f"{title} by label", figure, figures.DISTRIBUTION)
        return
    worst = np.sort(order[:_MOST_LABELS])
    for i, label in enumerate(scores.series["label"].iloc[worst]):
        rows = summary[summary["label"] == label]
        figure = figures.distribution(scores.select(label=label), rows, by, title, _colours(audit))
        figure["layout"]["height"] = 290
        yield Block(f"{title} of {words.label_name(label)}", figure, "" if i else figures.DISTRIBUTION)


def _methods(audit: Audit) -> Iterator[Block]:
    if (pairs := verdict.table(audit)).empty:
        return
    yield Block("Each pair of methods", pairs, verdict.EXPLANATION)
    pooled = audit.ranking[audit.ranking["metric"] == ""]
    if len(pooled):
        yield Block("Ranking", tables.ranking(pooled[pooled["group"] == ""]), verdict.RANKS)
    if pooled["group"].nunique() > 2:
        yield Block("Mean rank at each site", figures.ranking(pooled), "1 is best.")
    metric, pairs = audit.judged_metrics[0], audit.comparisons
    pairs = tables.comparisons(pairs[(pairs["group"] == "") & (pairs["metric"] == metric)], "label")
    title = f"Paired differences in {words.metric_title(audit.results, metric)}"
    yield Block(title, pairs, "Method minus other; wins and losses count subjects.")


def _sites(audit: Audit) -> Iterator[Block]:
    pooled = audit.sites[audit.sites["metric"] == ""].sort_values("effect")
    if len(pooled):
        table = tables.sites(pooled.assign(site=pooled["group"]), "site", "method")
        note = (
            f"On {words.joined(audit.judged_metrics)} over all labels, worst first. The effect runs from −1 "
            "(every subject worse than all elsewhere) to +1."
        )
        yield Block("Each site against the rest", table.drop(columns=["median", "rest"]), note)
    if audit.site:
        yield Block("Cases scored", overview.completeness(audit))


def _causes(audit: Audit) -> Iterator[Block]:
    if len(audit.diagnoses):
        note = "Cases with each cause. diagnoses.csv names them, with the evidence."
        yield Block("", overview.causes(audit), note)


def _volumes(audit: Audit) -> Iterator[Block]:
    overall = audit.volumes[audit.volumes["group"] == ""]
    if len(overall):
        unit = words.physical_unit(audit.results, "mm³")
        note = "Prediction minus reference, in the cases that were scored."
        yield Block("", tables.volumes(overall, unit, "method", "label"), note)


def _detection(audit: Audit) -> Iterator[Block]:
    pooled, by_size = (t[t["region"] == WHOLE] for t in (audit.detection, audit.recall_by_size))
    if pooled.empty:
        return
    keys, is_overall = ["method", "label", "criterion"], pooled["group"] == ""
    note = "With 95% intervals. A match reaches the IoU threshold, and a hit shares a voxel."
    yield Block("Objects pooled over scans", tables.detection(pooled[is_overall], *keys), note)
    if pooled["group"].nunique() > 2:
        by_site = pooled[~is_overall].rename(columns={"group": "site"})
        for criterion, rows in by_site.groupby("criterion", sort=False):
            yield Block(f"At each site, by {criterion}", tables.detection(rows, "method", "label", "site"))
    by_size, unit = by_size[by_size["group"] == ""], detection.size_unit(audit.results)
    drawn = by_size[by_size["label"].isin(by_size["label"].unique()[: _MOST_LABELS // 2])]
    for i, ((label, criterion), rows) in enumerate(drawn.groupby(["label", "criterion"], sort=False)):
        figure = detection.recall_figure(rows, unit, _colours(audit))
        figure["layout"]["height"] = 290
        yield Block(
            f"Recall of {words.label_name(label)}, by {criterion}", figure, "" if i else detection.RECALL
        )
    if len(by_size):
        yield Block("Recall by size", detection.recall_table(by_size, unit, *keys))


def _reliability(audit: Audit) -> Iterator[Block]:
    if len(bins := audit.detail("calibration_bins")):
        named = bins.assign(name=bins["method"] + " · " + bins["label"])
        names = named["name"].unique()[:8]
        figure = reliability_diagram(named[named["name"].isin(names)], "name", charts.colours(names))
        yield Block("Reliability", figure, "The voxels of all scored cases are pooled.")


def _probabilities(audit: Audit) -> Iterator[Block]:
    histograms = audit.detail("histograms")
    if histograms.empty:
        return
    yield Block("The best threshold for the whole cohort", tables.rounded(overview.thresholds(audit)))
    named = (
        histograms.groupby(["method", "label", "threshold"])[["background", "foreground"]].sum().reset_index()
    )
    named["name"] = named["method"] + " · " + named["label"]
    curves = soft_figures.pooled_curves(named[named["name"].isin(named["name"].unique()[:8])], "name")
    figure = soft_figures.thresholds(curves, "dice", "dice", charts.colours(curves))
    yield Block("Dice against the threshold", figure, "The voxels of all cases are pooled.")


def _excluded(audit: Audit) -> Iterator[Block]:
    scans = overview.excluded(audit)
    note = f"Left out of every statistic, for all methods alike: {words.plural(len(scans), 'scan')}."
    for start in range(0, len(scans), _TABLE_ROWS):
        yield Block("", scans.iloc[start : start + _TABLE_ROWS], "" if start else note)


def _details(audit: Audit) -> Iterator[Block]:
    for name, title in titled_details(audit.results).items():
        rows = audit.results.details[name]
        note = (
            f"The first {_MOST_ROWS} of {len(rows):,} rows; {name}.csv has them all."
            if len(rows) > _MOST_ROWS
            else ""
        )
        yield Block(title, tables.rounded(rows.head(_MOST_ROWS)), note)
