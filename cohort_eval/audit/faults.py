"""Findings about single cases: not scored, labels swapped or left empty, or far worse than their peers."""

import json
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from . import words
from .bootstrap import FEWEST_SUBJECTS
from .scores import ScoreMatrix
from .statistics import count, divide, quantiles
from .tables import AuditTables

_MOST_ALIKE = 5  # more cases with the same fault make one finding
_OUTLIER_SDS = 5
Case = dict[str, Any]


class Finding(NamedTuple):
    kind: str
    method: str
    site: str
    subject: str
    label: str
    metric: str
    message: str
    case: int = -1


def only(values: Iterable[str]) -> str:
    """The value that all share, or nothing."""
    distinct = set(values)
    return distinct.pop() if len(distinct) == 1 else ""


def unscored(audit: AuditTables) -> Iterator[Finding]:
    cases = audit.scores.cases
    if folder := audit.results.folder:  # it may be moved or handed on
        cases = cases.assign(message=cases["message"].fillna("").astype(str).str.replace(f"{folder}/", ""))
    for status, verb in (("failed", "could not be scored"), ("missing", "is missing")):
        alike: dict[tuple[str, str], list[Case]] = {}
        for method, own in cases[cases["status"] == status].groupby("method", sort=False):
            records = _records(cases, own.index)
            if len(records) > _MOST_ALIKE:
                message = (
                    f"The result of {method} {verb} for {_who(records)}. The first: {_reason(records[0])}"
                )
                yield _finding(status, records, message)
            else:  # a broken reference fails every method for one reason
                for case in records:
                    alike.setdefault((words.scan_name(case), _reason(case)), []).append(case)
        for (_, reason), records in alike.items():
            methods = words.joined(case["method"] for case in records)
            yield _finding(
                status, records, f"The result of {methods} {verb} for {_who(records[:1])}: {reason}"
            )


def swapped_labels(audit: AuditTables) -> pd.DataFrame:
    """Cells of confusion matrices that hold most of two classes which barely overlap their own names."""
    cells = audit.detail("confusion")
    rows = cells.groupby(["case", "reference"])["voxels"].transform("sum")
    columns = cells.groupby(["case", "prediction"])["voxels"].transform("sum")
    right = cells["voxels"].where(cells["reference"] == cells["prediction"], 0)
    swapped = cells["voxels"] > np.maximum(rows, columns) / 2
    for side, total in (("reference", rows), ("prediction", columns)):
        swapped &= right.groupby([cells["case"], cells[side]]).transform("sum") < 0.1 * total
    return cells.assign(share=cells["voxels"] / rows)[swapped]


def label_swaps(audit: AuditTables, swaps: pd.DataFrame) -> Iterator[Finding]:
    pairs: dict[tuple[str, int], list[tuple[str, str]]] = {}
    for cell in swaps.itertuples():
        pairs.setdefault((cell.method, cell.case), []).append((cell.prediction, cell.reference))
    alike: dict[tuple[str, tuple[tuple[str, str], ...]], list[int]] = {}
    for (method, case), renames in pairs.items():
        alike.setdefault((method, tuple(sorted(renames))), []).append(case)
    cases, least = audit.scores.cases, swaps.groupby("case")["share"].min()
    scored = cases["method"][cases["status"] == "ok"].value_counts()
    for (method, mapping), members in sorted(alike.items(), key=lambda item: -len(item[1])):
        records = _records(cases, members)
        message = (
            f"{method} seems to swap labels in {_who(records)}: "
            f"{min(int(100 * least[members].min()), 99)}% or more of each lies under another name. "
            f"Renaming its {', '.join(f'{old} → {new}' for old, new in mapping)} would fix it"
        )
        if len(members) == scored[method] and (setting := _remapping(audit, method, dict(mapping))):
            message += f"; set methods.{method}.labels to {setting}"
        yield _finding("label_swap", records, message + ".", label=mapping[0][1])


def empty_labels(audit: AuditTables, swaps: pd.DataFrame) -> pd.DataFrame:
    sizes = audit.sizes
    empty = sizes[(sizes["prediction_volume"] == 0) & (sizes["reference_volume"] > 0)]
    return empty[~empty["case"].isin(swaps["case"])]


def empty_predictions(audit: AuditTables, empty: pd.DataFrame) -> Iterator[Finding]:
    empty = empty[~empty["label"].isin(list(audit.results.study["groups"]))]
    labels: dict[tuple[str, int], list[str]] = {}
    for row in empty.sort_values("reference_volume", ascending=False).itertuples():
        labels.setdefault((row.method, row.case), []).append(row.label)
    alike: dict[tuple[str, frozenset[str]], list[int]] = {}
    for (method, case), names in labels.items():
        alike.setdefault((method, frozenset(names)), []).append(case)
    lost = empty.groupby("case")["reference_volume"].sum()
    unit = words.physical_unit(audit.results, "mm³")
    for (method, _), members in alike.items():
        for part in [members] if len(members) > _MOST_ALIKE else [[member] for member in members]:
            records, names = _records(audit.scores.cases, part), labels[method, part[0]]
            message = (
                f"{method} predicts no voxel of {words.joined(map(words.label_name, names))} "
                f"in {_who(records)}, where the reference has {'a median of ' if len(part) > 1 else ''}"
                f"{words.number(lost[part].median())} {unit}."
            )
            yield _finding("empty_prediction", records, message, label=names[0])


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
    for case, entry in zip(_records(judged.cases, [entry[2] for entry in found]), found, strict=True):
        scans.setdefault(words.scan_name(case), []).append((case, entry[3:]))
    titles = {metric: words.metric_title(audit.results, metric) for metric in audit.judged_metrics}
    for (case, (column, value, usual)), *others in scans.values():
        label, metric = series[column]["label"], series[column]["metric"]
        message = (
            f"{_who([case])} is an outlier for {case['method']}: {titles[metric]} of "
            f"{words.label_name(label)} is {words.number(value)} against a median of {words.number(usual)}"
        )
        also = f"; it also stands out with {words.joined(c['method'] for c, _ in others)}" if others else ""
        yield _finding("outlier", [case], f"{message}{also}.", label, metric)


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


def _remapping(audit: AuditTables, method: str, renames: dict[str, str]) -> str:
    """The method's label map with the renames applied, if the study file can express it."""
    study = audit.results.study
    current = (study.get("methods") or {}).get(method, {}).get("labels") or study.get("labels")
    if not current:
        names = audit.sizes["label"].unique()
        current = {name: [int(name)] for name in names if name.removeprefix("-").isdecimal()}
    if not set(renames) <= set(current) or "background" in renames.values():
        return ""
    kept = {name: values for name, values in current.items() if name not in {*renames, *renames.values()}}
    return json.dumps(kept | {new: current[old] for old, new in renames.items()}, ensure_ascii=False)


def _records(cases: pd.DataFrame, members: Iterable[int]) -> list[Case]:
    chosen = cases.loc[list(members)]
    return [{**case, "case": i} for i, case in zip(chosen.index, chosen.to_dict("records"), strict=True)]


def _reason(case: Case) -> str:
    message = case["message"] if isinstance(case["message"], str) else ""
    return " ".join(message.split()).removesuffix(".") + "." if message else "no reason was recorded."


def _who(cases: list[Case]) -> str:
    site = only(case.get("site", "") for case in cases)
    where, names = site and f" at site {site}", [words.scan_name(case) for case in cases]
    return names[0] + where if len(cases) == 1 else f"{len(cases):,} cases{where} ({words.joined(names, 3)})"


def _finding(kind: str, cases: list[Case], message: str, label: str = "", metric: str = "") -> Finding:
    method, site, subject = (
        only(case.get(key, "") for case in cases) for key in ("method", "site", "subject")
    )
    return Finding(kind, method, site, subject, label, metric, message, cases[0]["case"])
