import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from replication.models import onsets, sihr, sihr_overdispersed

WINDOW, N = (20, 29), 1e9


def simulated(seed=0, start=10.0, size=None, days=55):
    rng, infectious, new = np.random.default_rng(seed), start, []
    for day in range(days):
        mean = 0.45 * 0.9 ** np.clip(day - 19, 0, 10) * infectious
        new.append(rng.poisson(mean if size is None else rng.gamma(size, mean / size)))
        infectious = 0.75 * infectious + new[-1]
    return sihr.outbreak(new, N, 0.25, start)


def test_quadrature_matches_an_independent_sampler():
    """Random-walk Metropolis on the model as the paper writes it, sharing no algebra with the quadrature."""
    data = simulated(start=3.0)
    x, h = data.onsets, np.clip(np.arange(55) - 19, 0, 10)
    infectious = np.array([3 * 0.75**t + x[:t] @ 0.75 ** np.arange(t)[::-1] for t in range(55)])
    exposure = infectious * (1 - (3 + x.cumsum() - x) / N)

    def means(points):
        return points[:, :1] * points[:, 1:] ** h * exposure

    def log_posterior(points):
        prior = stats.gamma.logpdf(points[:, 0], 0.1, scale=10) + stats.uniform.logpdf(points[:, 1])
        return stats.poisson.logpmf(x, means(points)).sum(axis=1) + prior

    rng, points, kept = np.random.default_rng(1), np.tile([0.45, 0.9], (100, 1)), []
    current = log_posterior(points)
    for _ in range(1500):
        proposed = points + rng.normal(0, [0.012, 0.004], points.shape)
        accept = np.log(rng.random(100)) < (density := log_posterior(proposed)) - current
        points, current = np.where(accept[:, None], proposed, points), np.where(accept, density, current)
        kept.append(points)
    draws = np.concatenate(kept[300::5])
    beta, delta = draws.T

    fit = sihr.posterior(data, WINDOW)
    for values, mean, interval in (
        (beta, fit.rate(), fit.rate_interval()),
        (delta, fit.delta, fit.delta_interval()),
        (beta * delta**10, fit.rate(10), fit.rate_interval(10)),
    ):
        assert mean == pytest.approx(values.mean(), abs=0.05 * values.std())
        assert interval == pytest.approx(np.quantile(values, [0.025, 0.975]), abs=0.12 * values.std())
    deviance = -2 * stats.poisson.logpmf(x, means(draws)).sum(axis=1).mean()
    plug_in = -2 * stats.poisson.logpmf(x, means(draws.mean(axis=0)[None])).sum()
    mspe = np.mean((x - means(draws).mean(axis=0)) ** 2)
    assert fit.scores() == pytest.approx(
        {"mspe": mspe, "pd": deviance - plug_in, "dic": 2 * deviance - plug_in}, abs=0.2
    )


def test_no_intervention_is_a_gamma_posterior():
    data = simulated()
    exact = stats.gamma(0.1 + data.onsets.sum(), scale=1 / (0.1 + data.exposure.sum()))
    fit = sihr.posterior(data, None)
    assert [fit.rate(), *fit.rate_interval()] == pytest.approx([exact.mean(), *exact.interval(0.95)])


def test_the_grid_finds_a_very_narrow_posterior():
    lower, upper = sihr.posterior(simulated(start=1000.0), WINDOW).delta_interval()
    assert 0.898 < lower < upper < 0.902


def test_window_posterior_matches_a_brute_force_grid():
    data = sihr.outbreak([2, 3, 6, 9, 7, 6, 3, 4], N, 0.25, 4)
    beta, delta = np.meshgrid(np.arange(0.005, 6, 0.01), np.arange(0.0025, 1, 0.005))
    mass = np.zeros((8, 7))
    for first in range(1, 8):
        for last in range(first, 8):
            mean = (
                beta[..., None]
                * delta[..., None] ** np.clip(np.arange(8) - first + 1, 0, last - first + 1)
                * data.exposure
            )
            density = np.exp((data.onsets * np.log(mean) - mean).sum(axis=-1))
            mass[first, last - first] = (density * stats.gamma.pdf(beta, 0.1, scale=10)).sum()
    assert sihr.window_posterior(data) == pytest.approx(mass / mass.sum(), abs=1e-3)


def test_negative_binomial_matches_statsmodels():
    data = simulated(start=100.0, size=15)
    design = sm.add_constant(sihr.reduced_days(55, WINDOW))
    peer = sm.NegativeBinomial(data.onsets, design, exposure=data.exposure).fit(disp=False, maxiter=200)
    logs = np.log(sihr_overdispersed.sample(data, WINDOW, 4000)[["beta", "delta"]])
    assert (abs(logs.mean().to_numpy() - peer.params[:2]) < 0.2 * peer.bse[:2]).all()
    assert logs.std().to_numpy() == pytest.approx(peer.bse[:2], rel=0.12)


def test_the_forecast_decays_at_the_final_rate():
    fit = sihr.posterior(simulated(start=1000.0), WINDOW)
    expected = fit.rate(10) * fit.data.infectious * (0.75 + fit.rate(10)) ** np.arange(10)
    assert sihr.forecast(fit, 10).mean(axis=0) == pytest.approx(expected, rel=0.01)


def test_imputation_keeps_every_case_and_matches_individual_draws():
    reports = pd.Series([100_000], pd.to_datetime(["2020-03-01"]))
    imputed = onsets.impute(reports, 4.35, 11.76)
    assert imputed.sum() == 100_000 and imputed.index[-1] == reports.index[0]
    delays = np.random.default_rng(1).gamma(4.35**2 / 11.76, 11.76 / 4.35, 100_000).astype(int)
    assert imputed.to_numpy()[::-1][:15] == pytest.approx(np.bincount(delays)[:15], abs=600)
