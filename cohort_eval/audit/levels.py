"""A covariate's values as the audit reads them, and the groups into which they fall."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import listed
from ..results.model import Results
from ..study.settings.sources import missing_in
from ..study.tables.column_types import MOST_LEVELS, NOT_AVAILABLE, read_column, unused_column
from .statistics.adjustment import days_of, is_known, is_numeric, without_runs

UNKNOWN = "(unknown)"
_UNCLEAR = "unclear_columns"  # in the provenance of results whose covariates have been read


def with_clear_covariates(results: Results) -> Results:
    """With each covariate read as a sheet's would be, and without those that are unclear.

    Results may be older than these rules, or merged from runs whose sheets were spelt differently.
    """
    if _UNCLEAR in results.provenance:
        return results
    cases, metrics, stored = results.cases, results.metrics, results.provenance.get("warnings") or []
    is_excluded, unclear, warnings = cases["status"] == "excluded", [], []
    for name in results.covariates:
        values, known = cases[name], is_known(cases[name])
        counts, others = values[known & ~is_excluded].value_counts(), values[known & is_excluded].tolist()
        missing = missing_in(name, results.study.get("missing_values", []))
        column = read_column(name, counts.to_dict(), missing, excluded=others)
        warnings += column.notes(name)
        if column.doubt:
            unclear.append(name)
            if not any(warning.endswith(unused_column(name)) for warning in stored):
                subjects = listed(cases["subject"][values.isin(column.odd)].unique(), 3)
                warnings.append(
                    f"The column '{name}' (see {subjects}) {column.doubt} Then run the study again. "
                    f"{unused_column(name)}"
                )
        elif any(column.values.get(cell) != cell for cell in [*counts.index, *others]):
            cases = cases.assign(**{name: values.map(column.values)})
            metrics = metrics.assign(**{name: metrics[name].map(column.values)} if name in metrics else {})
    if unclear:
        cases, metrics = cases.drop(columns=unclear), metrics.drop(columns=unclear, errors="ignore")
    provenance = results.provenance | {_UNCLEAR: unclear, "warnings": [*warnings, *stored]}
    return replace(results, cases=cases, metrics=metrics, provenance=provenance)


def why_unusable(results: Results, name: str) -> str:
    """A sentence on a column that is no covariate of the audit, if it was left out for being unclear."""
    is_unclear = name in results.provenance.get(_UNCLEAR, ())
    return (
        f"the column '{name}' is unclear, and the study's warnings say how to mend it." if is_unclear else ""
    )


def level_name(value: object) -> str:
    return UNKNOWN if pd.isna(value) or value == "" else str(value)  # type: ignore[call-overload]


def levels_of(values: pd.Series, *, cuts_dates: bool) -> pd.Categorical:
    """As text, in display order."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return pd.Categorical(values).remove_unused_categories()
    values = without_runs(values)
    if is_numeric(values):
        spans, codes = _ranges(values)
        names = [f"{low:.12g}" if low == high else f"{low:.12g} to {high:.12g}" for low, high in spans]
        return pd.Categorical.from_codes(codes, [*names, UNKNOWN]).remove_unused_categories()
    codes, found = pd.factorize(values, use_na_sentinel=False)
    names = [level_name(value) for value in found.tolist()]
    if cuts_dates and len(names) > MOST_LEVELS and (days := days_of(values)) is not None:
        return _date_ranges(pd.Series(names).take(codes), days)
    order = {
        name: place for place, name in enumerate(names if values.name == "method" else sorted(set(names)))
    }
    return pd.Categorical.from_codes(np.array([order[name] for name in names], int)[codes], list(order))


def holds_dates(values: pd.Series) -> bool:
    return not is_numeric(values) and days_of(values) is not None


def _ranges(values: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and highest value of each, and each value's range. A blank's is one beyond the last."""
    bins = pd.qcut(values, 4, duplicates="drop") if values.nunique() > MOST_LEVELS else values
    spans = values.groupby(bins, observed=True).agg(["min", "max"]).to_numpy()
    return spans, np.searchsorted(spans[:, 1], values.to_numpy(float, na_value=np.inf))


def _date_ranges(texts: pd.Series, days: pd.Series) -> pd.Categorical:
    """A text that is no date keeps a level of its own."""
    spans, codes = _ranges(days.reset_index(drop=True))
    ranges = [
        " to ".join(dict.fromkeys(span)) for span in spans.astype(int).astype("datetime64[D]").astype(str)
    ]
    others = texts.mask(texts.str.casefold().isin(NOT_AVAILABLE), UNKNOWN)
    names = np.where(days.isna(), others, np.array([*ranges, ""], object)[codes])
    return pd.Categorical(names, [*ranges, *sorted(set(names) - set(ranges))])
