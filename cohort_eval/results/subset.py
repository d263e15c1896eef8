"""Results with the rows of some cases alone."""

from dataclasses import replace

import pandas as pd

from ..study.cases import NO_METHOD
from .model import Results


def with_rows_of(results: Results, cases: pd.DataFrame) -> Results:
    """The metrics and details of these cases. The table of cases stays as it is."""
    scans = cases[results.keys].assign(method=NO_METHOD)  # for the pairs of raters, which belong to the scan
    wanted = pd.MultiIndex.from_frame(pd.concat([cases[results.keys], scans]))

    def kept(table: pd.DataFrame) -> pd.DataFrame:
        return table[pd.MultiIndex.from_frame(table[results.keys]).isin(wanted)]

    # The cases got rows for every label of their cohort, also for those that now have no holder.
    details = {name: kept(table) for name, table in results.details.items()}
    settings = results.settings
    fixed = {*(settings.labels or ()), *settings.groups} - {*settings.optional_labels}
    vanished = _held_labels(results.details) - _held_labels(details) - fixed

    def of_held(table: pd.DataFrame) -> pd.DataFrame:
        return table[~table["label"].isin(vanished)] if "label" in table else table

    details = {name: of_held(table) for name, table in details.items()}
    return replace(results, metrics=of_held(kept(results.metrics)), details=details)


def _held_labels(details: dict[str, pd.DataFrame]) -> set[str]:
    """Those with voxels on either side, and those that a reference has a mask of, if only an empty one."""
    sizes, names = details["sizes"], details["reference_names"]
    filled = (sizes["reference_volume"] > 0) | (sizes["prediction_volume"] > 0)
    measures = details["measures"]
    return {
        *details["rater_voxels"]["label"].unique(),
        *sizes.loc[filled, "label"].unique(),
        *names.loc[names["named_by"] == "files", "label"].unique(),
        *measures.loc[measures["volume"] > 0, "label"].unique(),
    }
