"""The voxel size in `cases`, which is copied there from its table of detail."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..names import MEASURED
from .outcome import READ
from .tables import ResultTables, frame

AnyResults = TypeVar("AnyResults", bound=ResultTables)


def with_voxel_sizes(results: AnyResults) -> AnyResults:
    """A case that was not scored takes its scan's, so that a miss stays in its group."""
    results = without_voxel_sizes(results)
    keys, cases, known = results.keys, results.cases, results.details["voxel_sizes"]
    own = cases[keys].merge(known, "left", keys)
    agreed = known.drop(columns="method").drop_duplicates().drop_duplicates(keys[:-1], keep=False)
    of_scan = cases[keys].merge(agreed, "left", keys[:-1])
    scored = cases["status"].isin(READ).to_numpy()
    sizes = np.where(scored, own["voxel_size"], of_scan["voxel_size"]).astype(float)
    spacings = np.where(scored, own["spacing"].fillna(""), of_scan["spacing"].fillna("")).astype(object)
    columns = {name: name for name in MEASURED if name not in cases}  # stored covariates keep their names
    added = frame({"voxel_size": sizes, "spacing": spacings})[list(columns)].set_axis(cases.index)
    return replace(results, cases=cases.join(added), provenance=results.provenance | {"measured": columns})


def without_voxel_sizes(results: AnyResults) -> AnyResults:
    """For joining runs, in another of which these names may be those of covariates."""
    cases = results.cases.drop(columns=list(results.measured.values()))
    return replace(results, cases=cases, provenance=results.provenance | {"measured": {}})


def longest_edges(results: ResultTables) -> np.ndarray:
    """Of each case's voxels, in mm; NaN where that is unknown."""
    if "spacing" not in results.measured:
        return np.full(len(results.cases), np.nan)
    spacings = results.cases[results.measured["spacing"]].fillna("").tolist()
    longest = {text: max(map(float, text.split("x"))) if text else np.nan for text in set(spacings)}
    return np.array([longest[text] for text in spacings], float)
