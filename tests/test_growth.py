from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from replication.models import drift, generation_time, growth, rt

TOTALS = np.array([3, 4, 7, 8, 13, 20, 24, 37, 52, 66, 95])


@pytest.mark.parametrize("rate", [-0.1, 0.0, 0.3])
@pytest.mark.parametrize(
    ("family", "distribution"),
    [("exponential", stats.expon(0, 4)), ("gamma", stats.gamma(4, 0, 1)), ("normal", stats.norm(4, 2))],
)
def test_lotka_euler_by_integration(rate, family, distribution):
    integral = distribution.expect(lambda age: np.exp(-rate * age), lb=-30, ub=300, points=[0, 4, 20])
    assert generation_time.reproduction_number(rate, 4, 2, family) == pytest.approx(1 / integral, rel=1e-6)


@pytest.mark.parametrize("rate", [-0.1, 0.0, 0.3])
def test_histogram_and_fixed(rate):
    edges, frequencies = [1, 2, 5, 6], [2, 5, 1]
    histogram = stats.rv_histogram((frequencies, edges), density=False)
    integral = histogram.expect(lambda age: np.exp(-rate * age), points=edges)
    assert generation_time.from_histogram(rate, edges, frequencies) == pytest.approx(1 / integral)
    spike = generation_time.from_histogram(rate, [4 - 1e-6, 4 + 1e-6], [1])
    assert generation_time.reproduction_number(rate, 4, family="fixed") == pytest.approx(spike)


def test_least_squares_matches_scipy():
    (rate,), _ = optimize.curve_fit(lambda t, r: 3 * np.exp(r * t), np.arange(11), TOTALS, [0.3])
    fit = growth.least_squares(TOTALS)
    assert fit.rate == pytest.approx(rate, rel=1e-6)
    assert fit.lower < fit.rate < fit.upper
    assert fit.lower == growth.least_squares(TOTALS).lower != growth.least_squares(TOTALS, seed=1).lower


def test_yule_maximises_the_likelihood_and_has_its_curvature():
    def loss(rate):
        return -stats.nbinom.logpmf(np.diff(TOTALS), TOTALS[:-1], np.exp(-rate)).sum()

    fit = growth.yule(TOTALS)
    assert fit.rate == pytest.approx(optimize.minimize_scalar(loss, bounds=(0.01, 1)).x, rel=1e-4)
    curvature = (loss(fit.rate + 1e-4) - 2 * loss(fit.rate) + loss(fit.rate - 1e-4)) / 1e-8
    assert fit.upper - fit.rate == pytest.approx(1.96 / np.sqrt(curvature), rel=1e-3)


def test_gillespie_has_the_birth_process_moments_and_yule_covers():
    paths = growth.gillespie(0.3, 5, 12, 2000)
    factor = np.exp(0.3 * 12)
    assert paths[:, -1].mean() == pytest.approx(5 * factor, rel=0.04)
    assert paths[:, -1].var() == pytest.approx(5 * factor * (factor - 1), rel=0.15)
    assert np.mean([fit.lower < 0.3 < fit.upper for fit in map(growth.yule, paths)]) == pytest.approx(0.95, abs=0.02)


def test_renewal_matches_epiestim():
    """The file has a simulated series, and EpiEstim 2.2-4's estimate_R of it: parametric_si, mean 4.5, SD 3.1."""
    expected = pd.read_csv(Path(__file__).parent / "expected" / "epiestim.csv")
    ours = rt.renewal(expected.pop("cases"), 4.5, 3.1)
    pd.testing.assert_frame_equal(ours[expected.columns], expected.dropna(), rtol=1e-8)


def test_renewal_flags_too_few_cases():
    assert not rt.renewal(pd.Series([1, 0] * 10), 4.5, 3.1).enough.any()


def test_windowed_recovers_steady_growth():
    series = pd.Series(100 * np.exp(0.1 * np.arange(30)) + [0.001, -0.001] * 15)
    assert rt.windowed(series, 4, 2).to_numpy() == pytest.approx(1.1**4, rel=1e-4)


def test_local_level_recovers_a_step_in_r():
    rng, stock, new = np.random.default_rng(0), 5000.0, [5000]
    for day in range(120):
        new.append(rng.poisson((1.4 if day < 60 else 0.8) / 7 * stock))
        stock = stock * 6 / 7 + new[-1]
    estimate = rt.local_level(pd.Series(new).cumsum()).smoothed
    assert [estimate.iloc[10:50].mean(), estimate.iloc[70:].mean()] == pytest.approx([1.4, 0.8], abs=0.02)


def test_a_mixtures_limits_match_its_draws():
    weights, shifts, sds = np.array([[0.9, 0.1], [0.0, 1.0], [0.2, 2.0]])
    mixtures = drift.Mixtures(weights, np.ones((2, 5)), np.array([[0.0] * 5, [1.0] * 5]), 6, shifts, sds)
    rng = np.random.default_rng(0)
    chosen = rng.choice(2, 2_000_000, p=weights)
    moves = shifts[chosen] + sds[chosen] * rng.standard_t(6, len(chosen))
    assert mixtures.limits() == pytest.approx(np.quantile(moves, [0.025, 0.975]), abs=0.02)
    assert mixtures.limits(drifting=True) == pytest.approx(stats.t.interval(0.95, 6, 1, 2))
