"""The statistics behind the estimates, on simulated errors."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from cohort_eval.audit.estimates.balance import imbalances
from cohort_eval.audit.estimates.design import Design
from cohort_eval.audit.estimates.drawing import proportional_sample
from cohort_eval.audit.estimates.means import estimated_mean, plain_mean
from cohort_eval.audit.estimates.picks import find_pick
from cohort_eval.audit.estimates.population import Population
from cohort_eval.audit.estimates.regression import fit
from cohort_eval.audit.estimates.scans import predicted_errors
from cohort_eval.audit.estimates.strata import PICKED, RANDOM


def simulated(subjects=200, sessions=1, seed=0):
    """Skewed errors, which a subject's sessions share, and a signal that explains most of them."""
    random = np.random.default_rng(seed)
    subject = np.repeat(np.arange(subjects), sessions)
    signal = random.gamma(2, 0.06, subjects)[subject] + 0.03
    errors = signal * random.lognormal(0, 0.25, subjects)[subject] * random.lognormal(0, 0.05, len(subject))
    return errors.clip(0, 1), signal, subject


def population(errors, signal, subject, drawn, **changes):
    known, zeros = np.isin(subject, drawn), np.zeros(len(errors), int)
    nowhere = zeros > 0
    seen = np.where(known, errors, np.nan)
    made = Population(seen, known, signal[:, None], zeros, nowhere, nowhere, subject, zeros, zeros, 1.0, 1.0)
    return replace(made, **changes)


def whole(estimator, of):
    return estimator(of, np.arange(len(of.errors)))


def draws(subjects, size, times=300):
    random = np.random.default_rng(1)
    return [random.choice(subjects, size, replace=False) for _ in range(times)]


def coverage(means, truth):
    return np.mean([mean.low <= truth <= mean.high for mean in means])


def test_the_estimate_is_that_of_prediction_powered_inference():
    ppi = pytest.importorskip("ppi_py")
    errors, signal, subject = simulated()
    found = whole(estimated_mean, population(errors, signal, subject, drawn := np.arange(40)))
    x = (signal - signal.mean()) / signal.std()
    centred = x[drawn] - x[drawn].mean()
    predicted = x * (centred @ errors[drawn]) / (centred @ centred + 1)
    expected = ppi.ppi_mean_pointestimate(errors[drawn], predicted[drawn], predicted, lam=1)
    assert found.value == pytest.approx(float(np.squeeze(expected)), rel=1e-9)


def test_in_a_large_cohort_the_interval_is_that_of_prediction_powered_inference():
    ppi = pytest.importorskip("ppi_py")
    errors, signal, subject = simulated(100_000)
    found = whole(estimated_mean, population(errors, signal, subject, np.arange(500)))
    line = np.polyval(np.polyfit(signal[:500], errors[:500], 1), signal)
    low, high = np.ravel(ppi.ppi_mean_ci(errors[:500], line[:500], line[500:], alpha=0.05, lam=1))
    assert (found.low, found.high) == pytest.approx((low, high), abs=0.04 * (high - low))


def test_the_plain_interval_is_students_on_the_log_scale():
    errors, signal, subject = simulated()
    seen = errors[:30]
    reach = stats.t.ppf(0.975, 29) * stats.sem(seen) * np.sqrt(1 - 30 / 200)
    expected = seen.mean() * np.exp(np.array([0, -reach, reach]) / seen.mean())
    assert whole(plain_mean, population(errors, signal, subject, np.arange(30))) == pytest.approx(expected)


def test_a_held_out_prediction_is_that_of_a_fit_without_the_subject():
    errors, signal, subject = simulated(20, sessions=3)
    signals, weights = np.column_stack([signal, signal**2]), np.ones(60)
    found = fit(errors, signals, weights, subject).held_out
    for left_out in range(20):
        without = fit(np.where(subject == left_out, np.nan, errors), signals, weights, subject)
        assert found[subject == left_out] == pytest.approx(without.predicted[subject == left_out])


@pytest.mark.parametrize("sessions", [1, 4])
def test_the_interval_covers_and_is_narrower_than_the_plain_one(sessions):
    errors, signal, subject = simulated(sessions=sessions)
    populations = [population(errors, signal, subject, drawn) for drawn in draws(200, 30)]
    found, plain = ([whole(how, of) for of in populations] for how in (estimated_mean, plain_mean))
    assert 0.92 <= coverage(found, errors.mean()) <= 0.99
    assert np.diff(np.mean(found, 0)[1:]) < 0.6 * np.diff(np.mean(plain, 0)[1:])


def test_a_useless_signal_costs_little():
    errors, signal, subject = simulated()
    populations = [population(errors, signal[::-1], subject, drawn) for drawn in draws(200, 30)]
    found, plain = ([whole(how, of) for of in populations] for how in (estimated_mean, plain_mean))
    assert coverage(found, errors.mean()) >= 0.92
    assert np.diff(np.mean(found, 0)[1:]) < 1.15 * np.diff(np.mean(plain, 0)[1:])


def test_sites_are_weighted_by_their_size():
    errors, signal, subject = simulated()
    site = (subject < 40).astype(int)
    errors = errors + 0.2 * site  # which the signal does not show
    samples = [[*few, *(40 + many)] for few, many in zip(draws(40, 20), draws(160, 12), strict=True)]
    found = [whole(estimated_mean, population(errors, signal, subject, s, site=site)) for s in samples]
    assert np.mean(found, 0)[0] == pytest.approx(errors.mean(), abs=0.004)
    assert coverage(found, errors.mean()) >= 0.92


def test_references_picked_for_their_true_error_count_only_for_themselves():
    errors, signal, subject = simulated()
    worst = np.argsort(errors)[-20:]
    part = np.where(np.isin(subject, worst), PICKED, RANDOM)
    populations = [population(errors, signal[::-1], subject, [*s, *worst], part=part) for s in draws(200, 30)]
    for estimator in (estimated_mean, plain_mean):
        found = [whole(estimator, of) for of in populations]
        assert np.mean(found, 0)[0] == pytest.approx(errors.mean(), abs=0.003)
        assert coverage(found, errors.mean()) >= 0.9


def test_the_mean_is_over_the_scans_that_have_the_label():
    errors, signal, subject = simulated()
    errors[signal > np.quantile(signal, 0.7)] = np.nan  # false alarms, which look risky
    found = [whole(estimated_mean, population(errors, signal, subject, s)) for s in draws(200, 50)]
    assert np.mean(found, 0)[0] == pytest.approx(np.nanmean(errors), abs=0.002)
    assert coverage(found, np.nanmean(errors)) >= 0.92


def test_empty_predictions_are_misses_as_often_as_the_references_show():
    errors, signal, subject = simulated()
    is_empty = subject < 100  # of which a fifth have the label
    errors[is_empty] = np.where(subject[is_empty] < 20, 1, np.nan)
    populations = [population(errors, signal, subject, s, is_empty=is_empty) for s in draws(200, 60)]
    found = [whole(estimated_mean, of) for of in populations]
    assert np.mean(found, 0)[0] == pytest.approx(np.nanmean(errors), abs=0.01)
    assert coverage(found, np.nanmean(errors)) >= 0.92


@pytest.mark.parametrize("error", [0, 0.1])
def test_references_that_all_score_alike_give_no_interval(error):
    _, signal, subject = simulated()
    found = whole(estimated_mean, population(np.full(200, error), signal, subject, np.arange(30)))
    assert found.value == pytest.approx(error) and np.isnan([found.low, found.high]).all()


@pytest.mark.parametrize("size", [10, 30])
def test_a_scans_interval_covers_nine_times_in_ten(size):
    errors, signal, subject = simulated()
    covered = []
    for drawn in draws(200, size):
        _, high, low = predicted_errors(population(errors, signal, subject, drawn))
        covered.append(((low <= errors) & (errors <= high))[~np.isin(subject, drawn)].mean())
    assert 0.88 <= np.mean(covered) <= 0.93


def test_a_scans_interval_takes_its_quantile_from_the_other_subjects():
    errors, signal, subject = simulated(40, sessions=3)
    estimate, high, _ = predicted_errors(population(errors, signal, subject, np.arange(15)))
    residuals = np.abs(np.log((errors + 0.01) / (estimate + 0.01)))
    for one in (*range(15), 30):
        others = np.sort(residuals[(subject < 15) & (subject != one)])
        factor = np.exp(others[int(np.ceil(0.9 * (len(others) + 1))) - 1])
        assert high[subject == one] == pytest.approx((estimate[subject == one] + 0.01) * factor - 0.01)


def scans_of(has_reference, seed=0):
    risk, volume = np.random.default_rng(seed).random((2, 200))
    columns = {"subject": np.arange(200), "site": np.arange(200) % 4, "risk": risk, "volume": volume}
    scans = pd.DataFrame(columns).assign(part=RANDOM)
    return scans.assign(has_reference=has_reference)


def pick_of(scans):
    return find_pick(scans, scans[["risk"]], scans[["volume"]])


def differences(scans):
    return [(found.kind, found.is_higher) for found in imbalances(Design(scans, scans, list("ABCD"), None))]


def test_random_samples_are_seldom_doubted():
    samples = [scans_of(np.isin(np.arange(200), drawn)) for drawn in draws(200, 30, 100)]
    assert sum(bool(pick_of(scans) or differences(scans)) for scans in samples) <= 6


@pytest.mark.parametrize(("kind", "sign"), [("risk", 1), ("volume", 1), ("volume", -1)])
def test_the_head_of_a_list_is_found_though_some_were_skipped(kind, sign):
    head = (sign * scans_of(False)[kind]).nlargest(12).index
    found = pick_of(scans_of(np.isin(np.arange(200), [*draws(200, 30)[0], *head.delete([2, 6])])))
    assert found.kind == kind and set(head) <= set(found.scans) and len(found.scans) < 20


def test_a_risky_site_that_was_outlined_whole_is_no_pick():
    scans = scans_of((np.arange(200) % 4 == 0) | (np.arange(200) < 20))
    scans["risk"] += scans["site"] == 0
    assert pick_of(scans) is None and differences(scans) == [("site", False)]


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("risk < 0.5", ("risk", False)),
        ("volume > 0.5", ("volume", True)),
        ("abs(volume - 0.5) < 0.25", ("extremes", False)),
    ],
)
def test_references_that_differ_from_the_rest_are_noticed(rule, expected):
    scans = scans_of(False)
    assert differences(scans_of(scans.eval(f"({rule}) and subject < 80"))) == [expected]


def test_a_sample_gives_each_site_its_share_and_each_scan_the_same_chance():
    site = np.repeat(np.arange(4), [50, 33, 15, 2])
    samples = [proportional_sample(site, 20, seed) for seed in range(2000)]
    assert all(len(set(sample)) == 20 for sample in samples)
    counts = np.array([np.bincount(site[sample], minlength=4) for sample in samples])
    assert (np.abs(counts - [10, 6.6, 3, 0.4]) < 1).all()
    assert np.bincount(np.concatenate(samples)) / 2000 == pytest.approx(np.full(100, 0.2), abs=0.035)
