"""From the cases' outcomes to the tables of the results, in one order however the work was divided."""

import platform
from collections.abc import Sequence
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd

from ..families.registry import METRICS
from ..names import ALL, SCORINGS, WHOLE, in_order
from ..study.cases import Case, Study
from ..version import COMPUTATION, __version__
from .model import Results
from .outcome import AXES, CASE_COLUMNS, Outcome
from .tables import detail_columns, frame

_PACKAGES = ("dask", "distributed", "nibabel", "numba", "numpy", "scipy", "xarray", "zarr")


def assemble(study: Study, finished: Sequence[tuple[Case, Outcome]]) -> Results:
    keys = ["subject", *["session"] * any(case.session for case in study.cases), "method"]
    finished = sorted(finished, key=lambda pair: pair[0].key)
    cases, outcomes = [case for case, _ in finished], [outcome for _, outcome in finished]
    ids = {key: np.array([getattr(case, key) or "" for case in cases], object) for key in keys}

    def table(kinds: dict[str, type], rows_by_case: Sequence[Sequence[Any]]) -> dict[str, Any]:
        counts = np.array(list(map(len, rows_by_case)), np.intp)
        columns = {key: np.repeat(values, counts) for key, values in ids.items()}
        for i, (name, kind) in enumerate(kinds.items()):
            values = [row[i] for rows in rows_by_case for row in rows]
            columns[name] = np.array(values, object if kind is str else kind)
        return columns

    described = table(CASE_COLUMNS, [[(o.status, o.message, o.unit)] for o in outcomes])
    if any(case.site for case in study.cases):
        described["site"] = covariate_column([case.site for case in cases])
    for name in dict.fromkeys(name for case in study.cases for name in case.covariates):
        described[name] = covariate_column([case.covariates.get(name) for case in cases])
    names = study.metrics
    values = np.concatenate([np.empty((0, len(names))), *(outcome.values_of(names) for outcome in outcomes)])
    metrics = table(dict.fromkeys(AXES, str), [o.rows for o in outcomes]) | dict(
        zip(names, values.T, strict=True)
    )
    details = {
        name: frame(table(kinds, [o.details.get(name, []) for o in outcomes]))
        for name, kinds in detail_columns().items()
    }
    # Where the work ran changes no number, and a queue's options may hold secrets.
    settings = study.settings.model_dump(mode="json", exclude={"cluster"})
    families = {request.family.name: request.family.version for request in study.settings.requests(names)}
    provenance = {
        "computation": COMPUTATION,
        "families": families,
        "versions": _versions(),
        "warnings": list(study.warnings),
    }
    return completed(Results(frame(metrics), frame(described), details, settings, provenance))


def covariate_column(values: Sequence[Any]) -> np.ndarray:
    """Numbers if all that are given are numbers, and otherwise text."""
    given = [None if value is None or value != value else value for value in values]
    if any(isinstance(value, str) for value in given) or not any(value is not None for value in given):
        return np.array(
            [v if v is None else str(v) if isinstance(v, str) else f"{v:.15g}" for v in given], object
        )
    return np.array(given, np.int64 if all(isinstance(value, int) for value in given) else np.float64)


def completed(results: Results) -> Results:
    """Give every scored case a row for every label of the cohort, its covariates, and the standard order."""
    keys, study = results.keys, results.study
    metrics = results.metrics[[*keys, *AXES, *results.metric_names]]
    details = dict(results.details)
    order = {
        "region": [WHOLE, *study["regions"]],
        "label": [*(study["labels"] or _labels_found(details["sizes"], study)), *study["groups"], ALL],
        "scoring": list(SCORINGS),
    }
    if len(results.cases) > 1:
        if len(absent := _absent(results, order["label"][:-1])):
            metrics = pd.concat([metrics, *_rows_of_absent(absent, results)], ignore_index=True)[
                metrics.columns
            ]
            sizes = absent.drop(columns="voxels").assign(reference_volume=0.0, prediction_volume=0.0)
            details["sizes"] = pd.concat([details["sizes"], sizes], ignore_index=True)
        details["sizes"] = _ordered(details["sizes"], keys, order)
    metrics = _ordered(metrics, keys, order)
    if results.covariates:
        metrics = metrics.merge(results.cases[[*keys, *results.covariates]], "left", keys)
        metrics = metrics[[*keys, *AXES, *results.covariates, *results.metric_names]]
    return Results(metrics, results.cases, details, study, results.provenance, results.folder)


def _labels_found(sizes: pd.DataFrame, study: dict[str, Any]) -> tuple[str, ...]:
    return in_order(sorted(set(sizes["label"].unique()) - set(study["groups"])))


def _ordered(table: pd.DataFrame, keys: list[str], order: dict[str, list[str]]) -> pd.DataFrame:
    ranks = [pd.factorize(table[key], sort=True)[0] for key in keys]
    ranks += [pd.Index(names).get_indexer(table[axis]) for axis, names in order.items() if axis in table]
    return table.take(np.lexsort(ranks[::-1])).reset_index(drop=True)


def _absent(results: Results, labels: list[str]) -> pd.DataFrame:
    """The labels that a scored case never met, with the voxels of each of its regions."""
    keys, sizes = results.keys, results.details["sizes"]
    scored = results.cases.loc[results.cases["status"] == "ok", keys]
    regions = [WHOLE, *results.study["regions"]]
    if len(sizes) == len(scored) * len(regions) * len(labels):
        return sizes.iloc[:0]
    axes = pd.MultiIndex.from_product([regions, labels], names=["region", "label"]).to_frame(index=False)
    expected = scored.merge(axes, "cross").merge(sizes, "left", [*keys, "region", "label"])
    absent = expected.loc[expected["reference_volume"].isna(), [*keys, "region", "label"]]
    voxels = results.details["confusion"].groupby([*keys, "region"], as_index=False)["voxels"].sum()
    return absent.merge(voxels, "left", [*keys, "region"]).fillna({"voxels": 0})


def _rows_of_absent(absent: pd.DataFrame, results: Results) -> list[pd.DataFrame]:
    rows = []
    for scoring in ("strict", "pvee") if results.study["pvee"]["enabled"] else ("strict",):
        applying = [
            m for name in results.metric_names if (m := METRICS[name]).per_label and scoring in m.scorings
        ]
        if applying:
            amounts = {
                m.name: absent["voxels"] * float(m.when_absent) for m in applying if m.when_absent is not None
            }
            rows.append(absent.drop(columns="voxels").assign(scoring=scoring, **amounts))
    return rows


@cache
def _versions() -> dict[str, str]:
    packages = {name: metadata.version(name) for name in _PACKAGES}
    return {"cohort-eval": __version__, "python": platform.python_version(), **packages}
