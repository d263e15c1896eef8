"""The audit in short, as text that is ready to show."""

import numpy as np
import pandas as pd

from ..audit import words
from ..audit.bootstrap import FEWEST_SUBJECTS
from ..audit.gates import describe, gates_of
from ..audit.model import Audit
from ..audit.scores import ScoreMatrix
from ..audit.summary import entrants, medians
from ..families.registry import METRICS
from ..results.model import Results

_LEADING, _MOST_WARNINGS = 5, 4


def headline(results: Results) -> pd.DataFrame:
    """Medians of the leading metrics by method and label, with misses counted as worst."""
    audit = Audit(results)
    metrics = audit.metrics[:_LEADING]
    titles = {metric: f"median {words.metric_title(results, metric)}" for metric in metrics}
    rows = []
    for method, own in entrants(audit.plain(metrics)):
        failed = own.failed()
        counted, median = failed | ~np.isnan(own.values), medians(own)
        for label, places in own.series.groupby("label", sort=False).indices.items():
            row = {"method": method, "label": label, "cases": str(counted[:, places].any(axis=1).sum())}
            row["failed"] = str(failed[:, places].any(axis=1).sum())
            rows.append(row | {titles[own.series["metric"][i]]: words.number(median[i]) for i in places})
    return pd.DataFrame(rows, columns=["method", "label", "cases", "failed", *titles.values()]).fillna("")


def title(results: Results) -> str:
    return results.study.get("title") or "Segmentation audit"


def counts(audit: Audit) -> dict[str, int]:
    cases = audit.scores.cases
    statuses = cases["status"].value_counts()
    return {
        "Subjects": cases["subject"].nunique(),
        **({"Sites": cases["site"].nunique()} if audit.site else {}),
        "Methods": cases["method"].nunique(),
        "Cases scored": int(statuses.get("ok", 0)),
        "Missing": int(statuses.get("missing", 0)),
        "Failed": int(statuses.get("failed", 0)),
    }


def completeness(audit: Audit) -> pd.DataFrame:
    """Cases scored out of those expected, by site and method."""
    cases = audit.scores.cases
    site = cases["site"] if audit.site else pd.Series("all", cases.index)
    tally = (cases["status"] == "ok").groupby([site, cases["method"]]).agg(["sum", "size"])
    grid = (tally["sum"].astype(str) + " of " + tally["size"].astype(str)).unstack(fill_value="")
    return _with_index(grid[cases["method"].unique()], "site")


def cautions(audit: Audit) -> list[str]:
    """What a reader must know before trusting any table."""
    results = audit.results
    notes = list(results.provenance.get("warnings") or [])
    if len(notes) > _MOST_WARNINGS + 1:
        notes[_MOST_WARNINGS:] = [
            f"{len(notes) - _MOST_WARNINGS:,} more warnings are in the results' provenance."
        ]
    scored = results.cases[results.cases["status"] == "ok"]
    if scored.empty:
        notes.append("No case was scored.")
    if words.physical_unit(results) == words.MIXED:
        n = int((scored["unit"] == "voxel").sum())
        scores = [m for m in results.metric_names if METRICS[m].uses_spacing and not words.unit(results, m)]
        notes.append(
            f"The voxel size is unknown for {words.plural(n, 'case')}, so summaries of "
            f"{words.joined(['distances', 'volumes', *scores])} leave them out. Give the study a spacing."
        )
    if n := int((scored["message"].fillna("") != "").sum()):
        notes.append(f"{words.plural(n, 'scored case')} came with a warning; cases.csv has the text.")
    if audit.has("not_outlined"):
        scans = (
            results.details["not_outlined"].drop(columns="method").drop_duplicates()["label"].value_counts()
        )
        labels = words.joined(f"{label} in {words.plural(n, 'scan')}" for label, n in scans.items())
        notes.append(
            f"Not outlined in the reference, and so not scored: {labels}. not_outlined.csv has them all."
        )
    if lacking := [name for name in audit.settings.metrics or [] if name not in audit.metrics]:
        notes.append(f"audit.metrics names {words.joined(lacking)}, for which there are no values.")
    return notes


def verdict(ranking: pd.DataFrame, basis: str) -> str:
    """Which method is best, how surely and where, from the rows of a ranking for one series."""
    overall = ranking[ranking["group"] == ""].sort_values("mean_rank")
    if overall.empty:
        return ""
    best, leaders = overall.iloc[0], overall["method"][overall["rank"] == 1].tolist()
    if len(leaders) > 1:
        return f"{words.joined(leaders)} tie for first place on {basis}."
    sentence = f"{best['method']} ranks first on {basis}"
    if best["n"] < FEWEST_SUBJECTS:
        sentence += f", but with {words.plural(best['n'], 'subject')} that is uncertain."
    else:
        link = "and stays first in" if best["first_share"] >= 0.95 else "but not surely: it is first in"
        sentence += f", {link} {int(100 * best['first_share'] + 1e-9)}% of resamples."
    winners = ranking[(ranking["group"] != "") & (ranking["rank"] == 1)]
    held = winners["group"][winners["method"] == best["method"]]
    upsets = winners[~winners["group"].isin(held)]
    if len(upsets):
        places = (f"{row.method} at {row.group}" for row in upsets.itertuples())
        return f"{sentence} It is not first at every site: {words.joined(places, 4)}."
    return sentence + (" No method ranks above it at any site." if len(held) > 1 else "")


def overall_verdict(audit: Audit) -> str:
    labels = " over all labels" if audit.judged.series["label"].nunique() > 1 else ""
    return verdict(audit.ranking[audit.ranking["metric"] == ""], words.joined(audit.judged_metrics) + labels)


def method_by_label(summary: pd.DataFrame) -> pd.DataFrame:
    """One metric's median and interval: a row per label, a column per method."""
    rows = summary[summary["group"] == ""]
    cells = [
        words.number(row.median)
        + ("" if np.isnan(row.median_low) else f" ({words.span(row.median_low, row.median_high)})")
        + (f", {row.failed} failed" if row.failed else "")
        for row in rows[["median", "median_low", "median_high", "failed"]].itertuples()
    ]
    grid: dict[str, dict[str, str]] = {}
    for method, label, cell in zip(rows["method"].tolist(), rows["label"].tolist(), cells, strict=True):
        grid.setdefault(method, {})[label] = cell
    return _with_index(pd.DataFrame(grid).fillna(""), "label")


def gate_verdicts(audit: Audit) -> pd.DataFrame:
    passed = audit.gates.groupby("gate")["passed"].all()
    rows = [
        (describe(gate), "passed" if passed.get(number, False) else "FAILED")
        for number, gate in enumerate(gates_of(audit.results), 1)
    ]
    return pd.DataFrame(rows, columns=["gate", "result"])


def worst_cases(scores: ScoreMatrix, most: int) -> pd.DataFrame:
    """The scored cases at the bad end of one metric, each with its `label` and `value` where it is worst."""
    scores = scores.rows((scores.cases["status"] == "ok").to_numpy())
    merit = scores.merit()
    rows = np.flatnonzero(~np.isnan(merit).all(axis=1))
    columns = np.nanargmin(merit[rows], axis=1) if len(rows) else rows
    order = np.argsort(merit[rows, columns], kind="stable")[:most]
    rows, columns = rows[order], columns[order]
    cases = scores.cases.iloc[rows][
        [name for name in ("subject", "session", "method", "site") if name in scores.cases]
    ]
    return cases.assign(label=scores.series["label"].to_numpy()[columns], value=scores.values[rows, columns])


def split_and_merge(audit: Audit) -> tuple[str, str] | None:
    """The first pair of metrics with values that tells splits from merges."""
    pairs = ((name, name.replace("split", "merge")) for name in reversed(METRICS) if name.endswith("_split"))
    present = [pair for pair in pairs if set(pair) <= set(audit.metrics)]
    return min(present, key=lambda pair: audit.metrics.index(pair[0]), default=None)


def _with_index(grid: pd.DataFrame, name: str) -> pd.DataFrame:
    """With the index as first column, under a name that no method has."""
    while name in grid.columns:
        name += " "
    return grid.rename_axis(index=name, columns=None).reset_index()
