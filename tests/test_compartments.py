from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize

from replication.models import compartment_fit
from replication.models.compartment_fit import Problem
from replication.models.compartments import MODELS, simulate

TRUE = {"population": 20_000, "transmission": 0.6, "incubation": 0.25, "recovery": 0.08, "fatality": 0.01}


def by_scipy(name, p, days):
    fatality = p["fatality"] * ("D" in name)

    def slopes(_, state):
        s, e, i, _, _ = state
        infection = p["transmission"] * s * i / p["population"]
        onset = p["incubation"] * e if "E" in name else infection
        return [-infection, infection - onset, onset - (p["recovery"] + fatality) * i, p["recovery"] * i, fatality * i]

    start = [p["population"] - 10, 0, 10, 0, 0]
    solution = integrate.solve_ivp(slopes, (0, days), start, "DOP853", np.arange(days), rtol=1e-12, atol=1e-12)
    return pd.DataFrame(solution.y.T, columns=list("SEIRD"))[list(name)]


def problem(name, noise=0.0, **options):
    observed = by_scipy(name, TRUE, 101).drop(columns=["S", "E"], errors="ignore").iloc[1:]
    observed += np.random.default_rng(0).normal(0, noise, observed.shape)
    return Problem(MODELS[name], observed, {"I": 10, "E": 0}, **options)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("seed", range(4))
def test_the_integrator_matches_solve_ivp(name, seed):
    rng = np.random.default_rng(seed)
    parameters = {key: value * 10 ** rng.uniform(-1, 1) for key, value in TRUE.items()}
    ours = simulate(MODELS[name], parameters, {"I": 10}, 200)
    pd.testing.assert_frame_equal(ours, by_scipy(name, parameters, 200), rtol=1e-8, atol=1e-5)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("options", [{}, {"non_negative": False}, {"daily_changes": True}])
def test_recovers_the_parameters(name, options):
    fit = compartment_fit.fit(problem(name, 0.1, **options))
    assert fit.converged and not fit.unidentified
    assert fit.parameters == pytest.approx({key: TRUE[key] for key in fit.parameters}, rel=2e-3)


def test_standard_errors_match_curve_fit_and_the_profile():
    fit = compartment_fit.fit(noisy := problem("SIR", 50.0))

    def stacked(_, *values):
        return by_scipy("SIR", TRUE | dict(zip(noisy.free, values, strict=True)), 101)[["I", "R"]][1:].T.stack()

    values, covariance = optimize.curve_fit(stacked, None, noisy.observed.T.stack(), [19_000, 0.55, 0.1])
    assert fit.table.estimate.to_numpy() == pytest.approx(values, rel=1e-6)
    assert fit.table.se.to_numpy() == pytest.approx(np.sqrt(covariance.diagonal()), rel=1e-3)
    row = fit.table.loc["transmission"]
    profile = compartment_fit.profile(fit, "transmission", row.estimate + row.se * np.array([-2, 0, 2]))
    assert ((profile - fit.sse) / (fit.sse / 197)).to_numpy() == pytest.approx([4, 0, 4], abs=0.1)


def test_robust_intervals_cover_when_errors_pile_up():
    clean, robust, plain = problem("SIR"), [], []
    for seed in range(60):
        walk = np.random.default_rng(seed).normal(0, 10, clean.observed.shape).cumsum(axis=0)
        fit = compartment_fit.fit(replace(clean, observed=clean.observed + walk, non_negative=False))
        miss = abs(fit.table.estimate - pd.Series(TRUE)[clean.free])
        robust.append(miss < 1.96 * np.sqrt(fit.robust_covariance.diagonal()))
        plain.append(miss < 1.96 * fit.table.se)
    assert np.mean(robust) > 0.85 and np.mean(plain) < 0.5


def test_says_when_the_population_is_not_identified():
    early = problem("SIR", 3.0)
    fit = compartment_fit.fit(replace(early, observed=early.observed.iloc[:6]))
    assert "population" in fit.unidentified


def test_says_when_it_has_not_converged():
    """Cases that arrive all at once drive the rate of transmission to its limit."""
    days = np.arange(1, 30)
    observed = pd.DataFrame({"I": 1000 * 0.9**days, "R": 1000 * (1 - 0.9**days)})
    assert not compartment_fit.fit(Problem(MODELS["SIR"], observed, {"I": 1e-3})).converged
