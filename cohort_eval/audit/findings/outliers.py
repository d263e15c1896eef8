"""Cases that are far worse than their peers."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .. import words
from ..bootstrap import FEWEST_SUBJECTS
from ..scores import ScoreMatrix
from ..statistics import count, divide, quantiles
from ..tables import AuditTables
from .finding import Case, Finding, about, records_of, who

_OUTLIER_SDS = 5


def outliers(audit: AuditTables, swaps: pd.DataFrame, empty: pd.DataFrame) -> Iterator[Finding]:
    """One finding per scan, however many methods, labels and metrics it stands out in."""
    judged = audit.judged
    if judged.series.empty:
        return
    series = judged.series.to_dict("records")
    said = empty.groupby("label")["case"].agg(list)
    # A score is easier to read than a distance, so the leading metric speaks where it can.
    order = judged.series["metric"].map(audit.judged_metrics.index).to_numpy()
    found = []
    for _, own in judged.rows(~judged.cases.index.isin(swaps["case"])).groups("method"):
        excess, typical = _excess(own, audit.site)
        for column in np.flatnonzero(judged.series["label"].isin(said.index)):
            excess[own.cases.index.isin(said[series[column]["label"]]), column] = 0
        for row in np.flatnonzero((excess > 1).any(axis=1)):
            column = min(np.flatnonzero(excess[row] > 1), key=lambda c: (order[c], -excess[row, c]))
            values = own.values[row, column], typical[row, column]
            found.append((order[column], -excess[row, column], own.cases.index[row], column, *values))
    found.sort()
    scans: dict[str, list[tuple[Case, Any]]] = {}
    for case, entry in zip(records_of(judged.cases, [entry[2] for entry in found]), found, strict=True):
        scans.setdefault(words.scan_name(case), []).append((case, entry[3:]))
    titles = {metric: words.metric_title(audit.results, metric) for metric in audit.judged_metrics}
    for (case, (column, value, usual)), *others in scans.values():
        label, metric = series[column]["label"], series[column]["metric"]
        message = (
            f"{who([case])} is an outlier for {case['method']}: {titles[metric]} of "
            f"{words.label_name(label)} is {words.number(value)} against a median of {words.number(usual)}"
        )
        also = f"; it also stands out with {words.joined(c['method'] for c, _ in others)}" if others else ""
        yield about("outlier", [case], f"{message}{also}.", label, metric)


def _excess(scores: ScoreMatrix, site: str | None) -> tuple[np.ndarray, np.ndarray]:
    """How far each value falls short of its site's median, as a multiple of the limit; and that median."""
    codes = scores.levels(site).codes if site else np.zeros(len(scores.cases), int)
    merit = np.where(scores.missed, np.nan, scores.merit())
    low, width, n = (
        scores.trait("low"),
        scores.trait("high") - scores.trait("low"),
        np.maximum(count(merit), 1),
    )
    with np.errstate(invalid="ignore"):
        # Bounded scores have a long tail of their own, which the logit draws in.
        logit = special.logit(((scores.values - low) / width).clip(1e-4, 1 - 1e-4))
        scaled = np.where(
            np.isfinite(width), np.where(scores.trait("better") == "higher", logit, -logit), merit
        )
        centre, shortfall = _site_medians(merit, codes), _site_medians(scaled, codes) - scaled
        spread = 1.4826 * quantiles(np.abs(shortfall), [0.5])[0] * (n >= FEWEST_SUBJECTS)
        # Where values barely vary a harmless gap is many SDs, and few cases give a poor SD or none.
        least = np.where(np.isfinite(width), 0.05 * width, 2 * np.abs(centre)) * np.maximum(1, 15 / n)
        excess = np.minimum(divide(shortfall, _OUTLIER_SDS * spread), divide(centre - merit, least))
    return np.where(n >= 3, np.nan_to_num(excess), 0), _site_medians(scores.values, codes)


def _site_medians(values: np.ndarray, sites: np.ndarray) -> np.ndarray:
    """For each case, the median of its site, or of the cohort if the site is small."""
    medians = np.tile(quantiles(values, [0.5]), (len(values), 1))
    for site in np.flatnonzero(np.bincount(sites) >= FEWEST_SUBJECTS):
        medians[sites == site] = quantiles(values[sites == site], [0.5])
    return medians
