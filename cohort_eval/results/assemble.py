"""From the cases' outcomes to the tables of the results, in one order however the work was divided."""

import platform
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd

from ..names import ALL, SCORINGS, WHOLE, in_order
from ..study.cases import Case, Study
from ..version import COMPUTATION, __version__
from .absent import with_absent_labels
from .inconsistencies import inconsistencies
from .model import Results
from .outcome import AXES, CASE_COLUMNS, Outcome
from .spelling import with_one_spelling
from .tables import detail_columns, frame
from .voxel_sizes import with_voxel_sizes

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
    """What takes the whole cohort: one spelling and rows for every label, covariates, order and warnings."""
    keys, study, names = results.keys, results.study, results.metric_names
    results = with_one_spelling(replace(results, metrics=results.metrics[[*keys, *AXES, *names]]))
    labels = [*_labels(results), *study["groups"]]
    order = {"region": [WHOLE, *study["regions"]], "label": [*labels, ALL], "scoring": list(SCORINGS)}
    details = results.details
    if len(results.cases) > 1:
        results = with_absent_labels(results, labels)
        details = results.details | {
            "sizes": _ordered(results.details["sizes"], keys, order),
            "not_outlined": results.details["not_outlined"].sort_values([*keys, "label"], ignore_index=True),
        }
    metrics = _ordered(results.metrics, keys, order)
    if results.covariates:
        metrics = metrics.merge(results.cases[[*keys, *results.covariates]], "left", keys)
        metrics = metrics[[*keys, *AXES, *results.covariates, *names]]
    results = with_voxel_sizes(results)
    warnings = list(dict.fromkeys([*results.provenance["warnings"], *inconsistencies(results)]))
    return replace(
        results, metrics=metrics, details=details, provenance=results.provenance | {"warnings": warnings}
    )


def _labels(results: Results) -> Sequence[str]:
    study = results.study
    if study["labels"] and not study["labels_as_found"]:
        return list(study["labels"])
    found = set(results.details["sizes"]["label"].unique()) - set(study["groups"])
    return (
        [label for label in study["labels"] if label in found] if study["labels"] else in_order(sorted(found))
    )


def _ordered(table: pd.DataFrame, keys: list[str], order: dict[str, list[str]]) -> pd.DataFrame:
    ranks = [pd.factorize(table[key], sort=True)[0] for key in keys]
    ranks += [pd.Index(names).get_indexer(table[axis]) for axis, names in order.items() if axis in table]
    return table.take(np.lexsort(ranks[::-1])).reset_index(drop=True)


@cache
def _versions() -> dict[str, str]:
    packages = {name: metadata.version(name) for name in _PACKAGES}
    return {"cohort-eval": __version__, "python": platform.python_version(), **packages}
