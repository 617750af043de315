"""The 14 fits with their standard errors, beside lmfit over SciPy's odeint, from the same starts."""

import warnings

import lmfit
import numpy as np
from scipy import integrate

from benchmarks.measure import agree, report, timed
from replication import datasets
from replication.models import compartment_fit
from replication.papers import shin2021

DAILY = datasets.shin_daily()
PROBLEMS = {key: shin2021.problem(DAILY, *key) for key in shin2021.FITS}


def sir(state: np.ndarray, _: float, contact: float, recovery: float) -> list[float]:
    s, i, _ = state.tolist()
    return [-contact * s * i, contact * s * i - recovery * i, recovery * i]


def seir(state: np.ndarray, _: float, contact: float, onset: float, recovery: float, fatality: float) -> list[float]:
    s, e, i, _ = state.tolist()
    return [-contact * s * i, contact * s * i - onset * e, onset * e - (recovery + fatality) * i, recovery * i]


def residuals(parameters: lmfit.Parameters, observed: np.ndarray) -> np.ndarray:
    p, days = parameters.valuesdict(), np.arange(observed.shape[1] + 1)
    size, fatality = p["population"], p.get("fatality", 0.0)
    if "incubation" in p:
        rates = (p["transmission"] / size, p["incubation"], p["recovery"], fatality)
        *_, i, r = integrate.odeint(seir, [size - 1, 0, 1, 0], days, rates)[1:].T
        d = fatality * i
    else:
        _, i, r = integrate.odeint(sir, [size - 1, 1, 0], days, (p["transmission"] / size, p["recovery"]))[1:].T
        d = r * fatality / p["recovery"]
    return np.nan_to_num(np.array([i, r, d][: len(observed)]) - observed, nan=1e30).clip(-1e30, 1e30).ravel()


def peer() -> list[float]:
    best = []
    for problem in PROBLEMS.values():
        observed = problem.observed.to_numpy(float).T
        starts = [{name: start[name] for name in problem.free} for start in compartment_fit.starts(problem)]
        best.append(min(lmfit.minimize(residuals, lmfit.create_params(**s), args=(observed,)).chisqr for s in starts))
    return best


ours, our_time = timed(lambda: [compartment_fit.fit(problem).sse for problem in PROBLEMS.values()], 9)
with warnings.catch_warnings(action="ignore"):  # odeint complains of wild trial steps
    theirs, their_time = timed(peer, 9)
agree(ours, theirs, theirs, 1e-3, "of each SSE")
report(our_time, their_time, "s", 20)
