"""Cases that are far worse than their peers."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...results.voxel_sizes import longest_edges
from .. import words
from ..outliers import excesses, site_medians
from ..tables import AuditTables
from .finding import Case, Finding, about, records_of, who


def outliers(audit: AuditTables, swaps: pd.DataFrame, empty: pd.DataFrame) -> Iterator[Finding]:
    """One finding per scan, however many methods, labels and metrics it stands out in."""
    judged = audit.judged
    if not judged.values.size:
        return
    series = judged.series.to_dict("records")
    said = empty.groupby("label")["case"].agg(list)
    # A score is easier to read than a distance, so the leading metric speaks where it can.
    order = judged.series["metric"].map(audit.judged_metrics.index).to_numpy()
    scan_count = len(judged.cases[audit.results.keys[:-1]].drop_duplicates())
    tests = max(np.count_nonzero(~np.isnan(judged.values)) / scan_count, 1)
    edges, found = longest_edges(audit.results), []
    for _, own in judged.rows(~judged.cases.index.isin(swaps["case"])).groups("method"):
        sites = own.levels(audit.site).codes if audit.site else np.zeros(len(own.cases), int)
        excess, typical = excesses(own, sites, edges[own.cases.index], tests), site_medians(own.values, sites)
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
            f"{who([case])} is an outlier for {audit.names[case['method']]}: {titles[metric]} of "
            f"{words.label_name(label)} is {words.number(value)} against a median of {words.number(usual)}"
        )
        methods = words.joined(audit.names[other["method"]] for other, _ in others)
        also = f"; it also stands out with {methods}" if others else ""
        yield about("outlier", [case], f"{message}{also}.", label, metric)
