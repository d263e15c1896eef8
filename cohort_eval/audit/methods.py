"""Methods against each other on the same scans: paired differences and rankings."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ..study.settings.gates import AuditSettings
from .bootstrap import FEWEST_SUBJECTS, Bootstrap
from .scores import SERIES, ScoreMatrix, positions
from .statistics import ALPHA, count, divide, holm, mean, quantiles, wilcoxon
from .summary import columns_of, stack

_PAIR_COLUMNS = ["method", "other", "group", *SERIES, "n", "wins", "losses"]
_PAIR_COLUMNS += ["difference", "difference_low", "difference_high", "p"]
_RANK_COLUMNS = ["method", "group", *SERIES, "n", "rank", "mean_rank", "rank_low", "rank_high", "first_share"]


def compare(scores: ScoreMatrix, settings: AuditSettings, by: str | None = None) -> pd.DataFrame:
    """Median differences per subject, `method` minus `other`. Holm's correction spans a group's rows."""
    table = stack(_comparisons(scores, settings, by), _PAIR_COLUMNS)
    table = table[table["n"] > 0].reset_index(drop=True)
    return table.assign(p_holm=table.groupby("group")["p"].transform(lambda p: holm(p.to_numpy(float))))


def rank(scores: ScoreMatrix, settings: AuditSettings, by: str | None = None) -> pd.DataFrame:
    """Methods by their mean rank over subjects. Rows with no label or metric pool all series."""
    table = stack(_rankings(scores, settings, by), _RANK_COLUMNS)
    return table[table["n"] > 0].reset_index(drop=True)


def paired(matrices: list[ScoreMatrix]) -> list[ScoreMatrix]:
    """Methods' matrices, cut to the scans expected of all of them, in one order. Empty if there are none."""
    keys = [key for key in ("subject", "session") if key in matrices[0].cases]
    scans = [[scores.cases[key].tolist() for key in keys] for scores in matrices]
    if len(matrices[0].cases) and all(own == scans[0] for own in scans):
        return matrices
    places = np.array([positions(scores.cases, matrices[0].cases, keys) for scores in matrices])
    places = places[:, (places >= 0).all(axis=0)]
    return [scores.rows(place) for scores, place in zip(matrices, places, strict=True)] if places.size else []


def with_pooled(series: pd.DataFrame) -> dict[str, np.ndarray]:
    """The columns of the series, with a blank first entry that stands for all of them together."""
    return {name: np.insert(values, 0, "") for name, values in columns_of(series).items()}


def _entered(scores: ScoreMatrix) -> dict[str, ScoreMatrix]:
    return {method: own for method, own in scores.groups("method") if own.entered().any()}


def _comparisons(scores: ScoreMatrix, settings: AuditSettings, by: str | None) -> Iterator[dict[str, Any]]:
    series = columns_of(scores.series)
    for group, part in scores.whole_and_groups(by):
        for (method, own), (other, theirs) in combinations(_entered(part).items(), 2):
            if pair := paired([own, theirs]):
                yield {
                    "method": method,
                    "other": other,
                    "group": group,
                    **series,
                    **_differences(pair, settings),
                }


def _contest(matrices: list[ScoreMatrix], values: list[np.ndarray], best: np.ndarray | float) -> np.ndarray:
    """Values by method, scan and series. Rightly leaving out a label beats another method's inventing it."""
    absent = np.array([scores.absent for scores in matrices])
    return np.where(absent & ~absent.all(axis=0), best, values)


def _differences(pair: list[ScoreMatrix], settings: AuditSettings) -> dict[str, np.ndarray]:
    better, low, high = (pair[0].trait(name) for name in ("better", "low", "high"))
    signed, rising = better == "zero", better == "higher"
    sizes = [np.where(signed, -scores.merit(), scores.pessimistic()) for scores in pair]
    best = np.select([rising, signed, better == "lower"], [high, 0, low], np.nan)
    first, second = _contest(pair, sizes, best)
    with np.errstate(invalid="ignore"):
        by_scan = np.where(first == second, 0, first - second)  # two infinities tie
    bootstrap = Bootstrap(pair[0].cases, settings)
    differences = bootstrap.subject_means(by_scan)
    differences[np.isnan(differences) & (bootstrap.totals(~np.isnan(by_scan)) > 0)] = 0  # each missed once
    lower, upper = bootstrap.of_subjects().median_interval(differences)
    gain = np.where(rising | (better == "neither"), differences, -differences)
    return {
        "n": count(differences),
        "wins": (gain > 0).sum(axis=0),
        "losses": (gain < 0).sum(axis=0),
        "difference": quantiles(differences, [0.5])[0],
        "difference_low": lower,
        "difference_high": upper,
        "p": wilcoxon(differences),
    }


def _rankings(scores: ScoreMatrix, settings: AuditSettings, by: str | None) -> Iterator[dict[str, Any]]:
    series = with_pooled(scores.series)
    for group, part in scores.whole_and_groups(by):
        methods = _entered(part)
        if len(methods) < 2 or not (matrices := paired(list(methods.values()))):
            continue
        merit = _contest(matrices, [own.merit() for own in matrices], np.inf)
        ranks = np.array([(merit > own).sum(axis=0) + ((merit == own).sum(axis=0) + 1) / 2 for own in merit])
        ranks[:, np.isnan(merit).any(axis=0)] = np.nan
        ranks = np.concatenate([mean(ranks, axis=2)[..., None], ranks], axis=2)

        bootstrap = Bootstrap(matrices[0].cases, settings)
        subjects = [bootstrap.subject_means(own) for own in ranks]
        n = count(subjects[0])
        observed = np.array([mean(own) for own in subjects])
        joined = np.hstack(subjects)
        resampled = bootstrap.means(np.nan_to_num(joined), ~np.isnan(joined)).reshape(*observed.shape, -1)
        places = np.where(np.isnan(resampled), np.nan, _places(resampled))
        first = divide(places == 1, (places == 1).sum(axis=0))  # methods that tie share the first place
        unsure = np.where(n >= FEWEST_SUBJECTS, 0, np.nan)
        for i, method in enumerate(methods):
            low, high = quantiles(places[i].T, [ALPHA / 2, 1 - ALPHA / 2]) + unsure
            yield {
                "method": method,
                "group": group,
                **series,
                "n": n,
                "rank": _places(observed)[i],
                "mean_rank": observed[i],
                "rank_low": np.floor(low),
                "rank_high": np.ceil(high),
                "first_share": mean(first[i], axis=1) + unsure,
            }


def _places(mean_ranks: np.ndarray) -> np.ndarray:
    """Places along the first axis. Ties, to within rounding, get the better place."""
    return np.array([1 + (mean_ranks < own - 1e-9).sum(axis=0) for own in mean_ranks])
