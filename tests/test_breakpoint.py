import numpy as np
import pytest
from scipy import optimize, signal

from replication import ReplicationError
from replication.models import break_bootstrap, breakpoint

GAMMA, N = 0.2, 200_000


def plain_path(betas, breaks, start=50.0, days=50):
    susceptible, path = N - start, [start]
    for day in range(1, days):
        new = betas[sum(day > last for last in breaks)] * susceptible * path[-1] / N
        susceptible -= new
        path.append(path[-1] * (1 - GAMMA) + new)
    return np.array(path)


@pytest.mark.parametrize(("betas", "breaks"), [((0.4,), ()), ((0.45, 0.12), (20,)), ((0.4, 0.1, 0.3), (15, 33))])
def test_recovers_an_exact_path(betas, breaks):
    fit = breakpoint.fit(plain_path(betas, breaks), GAMMA, N, len(breaks))
    assert fit.break_days == breaks and fit.converged
    assert fit.betas == pytest.approx(betas, rel=1e-6)
    assert fit.path() == pytest.approx(fit.observed, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_the_whole_profile_matches_scipy(seed):
    data = plain_path((0.45, 0.12), (20,)) * np.random.default_rng(seed).lognormal(0, 0.1, 50)
    fit = breakpoint.fit(data, GAMMA, N)

    def sse(last):
        found = optimize.least_squares(lambda b: plain_path(b, [last], data[0]) - data, [0.3, 0.2], bounds=(0, 10))
        return 2 * found.cost

    assert fit.profile == pytest.approx([sse(last) for last in fit.candidates[:, 0]], rel=1e-4)


def test_the_coarse_search_of_a_long_series_finds_the_same_break():
    fit = breakpoint.fit(plain_path((0.225, 0.19), (123,), days=400), GAMMA, N)
    for series in break_bootstrap.resample(fit, 20, seed=0):
        assert breakpoint.refit(fit, series).break_days == breakpoint.fit(series, GAMMA, N).break_days


def test_a_peak_after_the_data_is_found():
    fit = breakpoint.fit(plain_path((0.24, 0.1), (20,)), GAMMA, N)
    unchecked = plain_path((0.24,), (), days=2000)
    assert unchecked.argmax() > 100
    assert fit.peak(delay=None) == pytest.approx(unchecked.max(), rel=1e-5)
    assert fit.peak(delay=7) == pytest.approx(plain_path((0.24, 0.1), (27,)).max(), rel=1e-5)


def test_intervals_cover_under_serial_errors_and_need_the_allowance():
    truth, covered = plain_path((0.4, 0.12), (20,), start=400), {0.9: [], 0.0: []}
    for seed in range(40):
        errors = signal.lfilter([1.0], [1, -1.4, 0.49], [0, *np.random.default_rng(seed).standard_normal(49)])
        fit = breakpoint.fit((np.sqrt(truth) + errors) ** 2, GAMMA, N)
        for persistence, results in covered.items():
            draws = [[*one.betas, *one.break_days] for one in break_bootstrap.refits(fit, 119, seed, persistence)]
            lower, upper = break_bootstrap.interval(draws)
            results.append((lower <= [0.4, 0.12, 20]) & (upper >= [0.4, 0.12, 20]))
    assert np.mean(covered[0.9], axis=0).min() >= 0.85 > np.mean(covered[0.0], axis=0).min()


def test_a_second_break_is_found_only_when_it_is_there():
    def p_value(betas, breaks):
        data = np.random.default_rng(0).poisson(plain_path(betas, breaks, start=3000))
        return break_bootstrap.second_break_p_value(breakpoint.fit(data, GAMMA, N), 59)

    assert p_value((0.32, 0.1, 0.4), (15, 33)) <= 0.05 < p_value((0.32, 0.1), (15,))


@pytest.mark.parametrize(
    ("active", "gamma", "population", "cause"),
    [
        ([1, 2], 0.1, 100, "too short"),
        ([0, 1, 2, 3, 4], 0.1, 100, "first day"),
        ([1, np.nan, 2, 3, 4], 0.1, 100, "missing"),
        ([1, 2, 3, 4, 5], 2, 100, "recovery rate"),
        ([1, 2, 3, 4, 5], 0.1, 4, "population"),
    ],
)
def test_bad_input(active, gamma, population, cause):
    with pytest.raises(ReplicationError, match=cause):
        breakpoint.fit(active, gamma, population)
