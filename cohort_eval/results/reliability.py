"""Reliability diagrams, per case or pooled."""

from collections.abc import Sequence

import pandas as pd

from .model import Results

_SUMS = ["voxels", "reference_voxels", "probability_sum"]


def pooled_bins(bins: pd.DataFrame, by: Sequence[str] = ("method", "label")) -> pd.DataFrame:
    """Rows of the table `calibration_bins`, added up per region, per value of `by` and per bin."""
    keys = list(dict.fromkeys([*by, "region"]))
    diagram = bins.groupby(keys, sort=False, dropna=False).ngroup()
    in_order = bins.assign(_diagram=diagram).sort_values(["_diagram", "bin"])
    pooled = in_order.groupby([*keys, "bin"], sort=False, dropna=False)[_SUMS].sum().reset_index()
    return pooled.assign(
        mean_probability=pooled["probability_sum"] / pooled["voxels"],
        reference_share=pooled["reference_voxels"] / pooled["voxels"],
    )


def reliability(results: Results, by: Sequence[str] = ("method", "label")) -> pd.DataFrame:
    """The pooled bins of an evaluation. `by` may also name covariates."""
    bins = results.details["calibration_bins"]
    if covariates := [key for key in by if key not in bins]:
        bins = bins.merge(results.cases[[*results.keys, *covariates]], "left", results.keys)
    return pooled_bins(bins, by)
