"""How far each score lies beyond what healthy cases reach."""

import numpy as np
from scipy import special

from .bootstrap import FEWEST_SUBJECTS
from .scales import Scaled
from .scores import ScoreMatrix
from .statistics import count, divide, mean, moderated_variances, quantiles

# Per scan, if scaled scores were normal. They are not quite, so this is well under the 1 in 200 that we keep.
_FALSE_ALARMS = 0.001
_LEAST_GAP = 0.05  # of a bounded range
_LEAST_SPREAD, _ASSUMED_SPREAD = 0.05, 0.5
_TRIM = 3  # robust SDs, beyond which a value does not count towards the spread


def excesses(scores: ScoreMatrix, sites: np.ndarray, edges: np.ndarray, tests: float) -> np.ndarray:
    """For one method, each value's shortfall as a multiple of its limit, when a scan has so many `tests`."""
    scaled = Scaled.of(scores, edges)
    n = np.maximum(count(scaled.merit), 1)
    with np.errstate(invalid="ignore", divide="ignore"):
        residual, usual = (
            scaled.values - site_medians(scaled.values, sites),
            site_medians(scaled.merit, sites),
        )
        # On a grid most distances can be equal, which does not make the next value a surprise.
        grain = np.log1p(scaled.step / np.maximum(scaled.perfect - usual, scaled.step / 2)) / 2
        floor = np.fmax(grain, _LEAST_SPREAD)
        spread, freedom = _spread(scores, residual, floor, sites)
        distance = scaled.worse * residual / np.fmax(spread, floor)
        distance /= _site_noise(distance, sites)
        limit, metrics = -special.stdtrit(freedom, P["a"] / tests), scores.series["metric"].to_numpy()
        for own in (metrics == metric for metric in set(metrics)):
            limit[own] *= _tail_weight(distance[:, own], limit[own])
        # Where values barely vary a harmless gap is many SDs, and few cases give a poor median.
        least = scaled.least_gap(usual, _LEAST_GAP) * np.maximum(1, 15 / n)
        found = np.minimum(distance / limit, divide(usual - scaled.merit, least))
    return np.where(n >= 3, np.nan_to_num(found), 0)


def site_medians(values: np.ndarray, sites: np.ndarray) -> np.ndarray:
    """For each case, the median of its site, or of the cohort if the site is small."""
    medians = np.tile(quantiles(values, [0.5]), (len(values), 1))
    for site in _large(sites):
        medians[sites == site] = quantiles(values[sites == site], [0.5])
    return medians


def _large(sites: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.bincount(sites) >= FEWEST_SUBJECTS)


def _spread(
    scores: ScoreMatrix, residual: np.ndarray, floor: np.ndarray, sites: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each series' SD about the medians, and its degrees of freedom. A metric's labels inform one another."""
    residual = np.where(np.isfinite(residual), residual, np.nan)
    centres = np.maximum(sum(count(residual[sites == site]) > 0 for site in _large(sites)), np.ones(1))
    centres, n = np.broadcast_to(centres, residual.shape[1]), count(residual)
    per_scan = scores.cases["subject"].nunique() / len(residual)  # sessions tell little that is new
    spread, freedom = np.full(len(n), _ASSUMED_SPREAD), np.full(len(n), np.inf)
    metrics = scores.series["metric"].to_numpy()
    for metric in set(metrics):
        own = np.flatnonzero((metrics == metric) & (n >= 3))
        if not len(own) or (n[own].max() < FEWEST_SUBJECTS and (n[own] - 1).sum() < 10):
            continue
        size = np.abs(residual[:, own])
        rough = 1.4826 * quantiles(size, [0.5])[0] * n[own] / np.maximum(n[own] - centres[own], 1)
        rough = np.maximum(np.maximum(rough, np.median(rough)), floor[:, own])
        kept = np.where(size <= _TRIM * rough, size, np.nan)
        left = np.maximum(count(kept) - centres[own], 1)
        variance = np.maximum(np.nansum(kept**2, axis=0) / left, np.median(floor[:, own], axis=0) ** 2)
        variance, freedom[own] = moderated_variances(variance, np.maximum(left * per_scan, 1))
        spread[own] = np.sqrt(variance * (1 + centres[own] / n[own]))  # the medians are uncertain too
    return spread, freedom


def _site_noise(distance: np.ndarray, sites: np.ndarray) -> np.ndarray:
    """How much more than the cohort each case's site scatters, as far as that is sure; at least 1."""
    size = np.where(np.isfinite(distance), np.minimum(np.abs(distance), _TRIM) ** 2, np.nan)
    by_scan, noise = mean(size, axis=1), np.ones((len(sites), 1))
    for site in _large(sites):
        own = by_scan[(sites == site) & ~np.isnan(by_scan)]
        if len(own) >= FEWEST_SUBJECTS:
            # The median scan, since a few failed ones must not hide behind their own scatter.
            ratio = divide(np.median(own), np.nanmedian(by_scan))
            noise[sites == site] = np.clip(np.nan_to_num(np.sqrt(ratio) - P["ns"] / np.sqrt(len(own))), 1, 2)
    return noise


def _tail_weight(distance: np.ndarray, limit: np.ndarray) -> float:
    """The factor on a metric's limits for a tail that is surely longer, or shorter, than a normal one.

    It is read from the worst hundredth of the scores, without the outliers and the scans that are bad all over.
    """
    typical = quantiles(distance.T, [0.5])[0]
    healthy = distance[(distance < limit) & (typical < _TRIM)[:, None] & np.isfinite(distance)]
    if len(healthy) < 50:
        return 1
    share = max(0.01, P["m"] / len(healthy))
    expected = -special.ndtri(share)
    ratio, doubt = np.quantile(healthy, 1 - share) / expected, P["d"] / np.sqrt(len(healthy))
    if ratio < 1:
        return float(np.clip(ratio + doubt, P["lo"], 1))
    # The limit lies further out than this, and a long tail departs ever more.
    return float(1 + P["k"] * max(ratio - 1 - doubt, 0))


P = dict(ns=0.3, m=3, d=1.5, lo=0.8, k=3, a=0.002)
