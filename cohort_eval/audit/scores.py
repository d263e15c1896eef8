"""Results as a matrix of cases by series, in which a miss is told from an absent label.

A series is one metric of one label, region and scoring. Every statistic of the audit starts here, so this
is the one place that decides what a miss is worth.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..families.registry import METRICS
from ..results.model import Results
from .statistics import quantiles

STRATUM = ["region", "scoring", "label"]
SERIES = [*STRATUM, "metric"]
UNKNOWN = "(unknown)"
_MOST_LEVELS = 8  # a numeric covariate with more values is cut at its quartiles


@dataclass(frozen=True, eq=False)
class ScoreMatrix:
    cases: pd.DataFrame  # indexed by position in Results.cases
    series: pd.DataFrame
    values: np.ndarray  # NaN where there is no number
    missed: np.ndarray  # no number because the case was not scored, or one volume lacks the label
    absent: np.ndarray  # no number because neither volume has the label
    not_outlined: np.ndarray  # no number because the reference has no outline of the label

    @classmethod
    def of(cls, results: Results) -> "ScoreMatrix":
        cases = results.cases.reset_index(drop=True)
        cases = cases[cases["status"] != "excluded"].copy()
        if "site" in cases:
            cases["site"] = [_name(site) for site in cases["site"].tolist()]
        if "session" in cases:
            cases["session"] = cases["session"].fillna("")
        table, names = results.metrics, results.metric_names
        strata = table[STRATUM].drop_duplicates(ignore_index=True)
        cells = positions(cases, table, results.keys), positions(strata, table, STRATUM)
        values = np.full((len(cases), len(strata), len(names)), np.nan)
        values[cells] = table[names].to_numpy(float)
        scored = np.zeros(values.shape[:2], bool)
        scored[cells] = True

        blank = np.isnan(values)
        sides = _sides(results, cases, strata)
        if (lacking := in_voxels_among_mm(cases)).any():
            in_mm = np.array([METRICS[name].uses_spacing for name in names], bool)
            is_score = np.array([METRICS[name].better == "higher" for name in names], bool)
            # A miss is one in any unit: an infinite distance, or a score of 0.
            is_miss = np.isinf(values) | ((sides == 1)[..., None] & is_score & (values == 0))
            values[lacking[:, None, None] & in_mm & ~is_miss] = np.nan
        failed = (cases["status"] != "ok").to_numpy()[:, None]
        # A method without probability maps does not miss the fuzzy scoring: it never entered.
        entered = _any_in_group(scored, cases["method"]) | (strata["scoring"] != "fuzzy").to_numpy()
        missed = blank & ((failed & entered) | (scored & (sides == 1)))[..., None]
        absent = blank & (scored & (sides == 0))[..., None]
        not_outlined = blank & _not_outlined(results, cases, strata)[..., None]

        kinds = strata["scoring"].astype(str) + (strata["label"] == "all").astype(str)
        stratum, metric = np.nonzero(_any_in_group(~blank.all(axis=0), kinds))
        series = strata.iloc[stratum].assign(metric=np.array(names, object)[metric])
        # Plain objects: small tables are cut and read thousands of times, and Arrow's text is slow at that.
        series = series.astype(object).reset_index(drop=True)
        cases = cases.astype({name: object for name in cases if pd.api.types.is_string_dtype(cases[name])})
        return cls(
            cases, series, *(cube[:, stratum, metric] for cube in (values, missed, absent, not_outlined))
        )

    def select(self, **wanted: Any) -> "ScoreMatrix":
        """The part with these values, or lists of values, of series and case columns. None keeps all."""
        rows, columns = np.ones(len(self.cases), bool), np.ones(len(self.series), bool)
        for name, value in wanted.items():
            if value is not None:
                table, keep = (self.series, columns) if name in SERIES else (self.cases, rows)
                keep &= table[name].isin(value if isinstance(value, list) else [value]).to_numpy()
        return self.columns(columns).rows(rows)

    def rows(self, keep: np.ndarray) -> "ScoreMatrix":
        return ScoreMatrix(self.cases.iloc[keep], self.series, *(matrix[keep] for matrix in self.matrices))

    def columns(self, keep: np.ndarray) -> "ScoreMatrix":
        series = self.series.iloc[keep].reset_index(drop=True)
        return ScoreMatrix(self.cases, series, *(matrix[:, keep] for matrix in self.matrices))

    def levels(self, column: str) -> pd.Categorical:
        """Each case's level of the method, the site or a covariate, as text in display order."""
        values = self.cases[column]
        if isinstance(values.dtype, pd.CategoricalDtype):
            return pd.Categorical(values).remove_unused_categories()
        if not pd.api.types.is_numeric_dtype(values) or pd.api.types.is_bool_dtype(values):
            codes, found = pd.factorize(values, use_na_sentinel=False)
            names = [_name(value) for value in found.tolist()]
            order = names if column == "method" else sorted(set(names))
            return pd.Categorical.from_codes(
                np.array([order.index(name) for name in names], int)[codes], order
            )
        bins = pd.qcut(values, 4, duplicates="drop") if values.nunique() > _MOST_LEVELS else values
        spans = values.groupby(bins, observed=True).agg(["min", "max"]).to_numpy()
        names = [f"{low:.12g}" if low == high else f"{low:.12g} to {high:.12g}" for low, high in spans]
        codes = np.searchsorted(spans[:, 1], values.to_numpy(float, na_value=np.inf))
        return pd.Categorical.from_codes(codes, [*names, UNKNOWN]).remove_unused_categories()

    def binned(self, column: str | None) -> "ScoreMatrix":
        """With a covariate's levels fixed, so that every part of the matrix is cut at the same values."""
        if column is None:
            return self
        cases = self.cases.copy()
        cases[column] = self.levels(column)
        return replace(self, cases=cases)

    def groups(self, column: str) -> Iterator[tuple[str, "ScoreMatrix"]]:
        levels = self.levels(column)
        for code, level in enumerate(levels.categories):
            yield level, self.rows(levels.codes == code)

    def whole_and_groups(self, column: str | None) -> Iterator[tuple[str, "ScoreMatrix"]]:
        """The whole matrix under an empty name, then each level of the column, if there is one."""
        yield "", self
        if column is not None:
            yield from self.groups(column)

    def trait(self, name: str) -> np.ndarray:
        """A field of the catalogue, for each series."""
        return np.array([getattr(METRICS[metric], name) for metric in self.series["metric"].to_numpy()])

    def entered(self) -> np.ndarray:
        """For each series, whether these cases take part: in the fuzzy scoring, only with maps."""
        known = (~np.isnan(self.values) | self.missed | self.absent).any(axis=0)
        return known if known.all() else known | (self.series["scoring"].to_numpy() != "fuzzy")

    def failed(self) -> np.ndarray:
        """Misses, and infinite values that are not perfect scores."""
        perfect = (self.values > 0) & (self.trait("better") == "higher")
        return self.missed | (np.isinf(self.values) & ~perfect)

    def pessimistic(self) -> np.ndarray:
        """The values, with each miss at the bad end of its metric's range, if it has one."""
        if not self.missed.any():
            return self.values
        better = self.trait("better")
        low_is_bad = better == "higher"
        signed = better == "zero"
        low_is_bad[signed] = quantiles(self.values[:, signed], [0.5])[0] < 0
        worst = np.where(low_is_bad, self.trait("low"), self.trait("high"))
        return np.where(self.missed & (better != "neither"), worst, self.values)

    def merit(self) -> np.ndarray:
        """The values turned so that higher is better, with misses below everything."""
        better = self.trait("better")
        turned = np.where(better == "lower", -self.values, self.values)
        turned = np.where(better == "zero", -np.abs(turned), turned)
        return np.where(self.missed & (better != "neither"), -np.inf, turned)

    @property
    def matrices(self) -> tuple[np.ndarray, ...]:
        return self.values, self.missed, self.absent, self.not_outlined


def in_voxels_among_mm(cases: pd.DataFrame) -> np.ndarray:
    """The cases whose distances and volumes cannot be pooled with the others'."""
    return ((cases["unit"] == "voxel") & (cases["unit"] == "mm").any()).to_numpy(bool)


def positions(index: pd.DataFrame, table: pd.DataFrame, keys: list[str]) -> np.ndarray:
    """For each row of `table`, the position in `index` of the row with the same keys, or -1."""
    codes = np.zeros(len(index) + len(table), np.int64)
    for key in keys:
        known, asked = (pd.factorize(frame[key], use_na_sentinel=False) for frame in (index, table))
        names = [name if isinstance(name, str) else "" for name in (*known[1].tolist(), *asked[1].tolist())]
        shared = pd.factorize(np.array(names, object))[0]
        codes = codes * len(names) + shared[np.concatenate([known[0], asked[0] + len(known[1])])]
    return pd.Index(codes[: len(index)]).get_indexer(codes[len(index) :])


def _name(value: Any) -> str:
    return UNKNOWN if pd.isna(value) or value == "" else str(value)


def _any_in_group(matrix: np.ndarray, groups: pd.Series) -> np.ndarray:
    codes, names = pd.factorize(groups)
    found = np.zeros((len(names), matrix.shape[1]), bool)
    np.logical_or.at(found, codes, matrix)
    return found[codes]


def _not_outlined(results: Results, cases: pd.DataFrame, strata: pd.DataFrame) -> np.ndarray:
    labels = strata[["label"]].drop_duplicates()
    found = np.zeros((len(cases), len(labels) + 1), bool)  # the last is for labels that no case scored
    if len(table := results.details.get("not_outlined", ())):
        found[positions(cases, table, results.keys), positions(labels, table, ["label"])] = True
    return found[:, positions(labels, strata, ["label"])]


def _sides(results: Results, cases: pd.DataFrame, strata: pd.DataFrame) -> np.ndarray:
    """How many of the two volumes hold each label. Where sizes are unknown, 1: a blank is then a miss."""
    sizes = results.details.get("sizes")
    if sizes is None or sizes.empty or strata.empty:
        return np.ones((len(cases), len(strata)), int)
    keys, volumes = ["region", "label"], ["reference_volume", "prediction_volume"]
    places = pd.concat([strata[keys], strata[keys].assign(label="all"), sizes[keys]]).drop_duplicates()
    found = np.zeros((len(cases), len(places), 2), bool)
    case, held = positions(cases, sizes, results.keys), sizes[volumes].to_numpy() > 0
    found[case, positions(places, sizes, keys)] = held
    np.logical_or.at(found, (case, positions(places, sizes.assign(label="all"), keys)), held)
    return found.sum(axis=2)[:, positions(places, strata, keys)]
