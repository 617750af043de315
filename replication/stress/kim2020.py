"""How sure is the break, and what does it depend on?"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import signal

from replication import datasets
from replication.memo import remembered
from replication.models import break_bootstrap, breakpoint
from replication.models._support import in_threads
from replication.models.breakpoint import BreakFit
from replication.papers import kim2020

QUANTITIES = ["break_date", "beta_before", "beta_after", "drop", "peak_no_break", "peak_late"]
SIMULATIONS, DRAWS = 100, 119  # with 119 draws the 95% limits are the third lowest and the third highest


def _results(fit: BreakFit) -> list[float]:
    return list(kim2020.summary(fit, range(len(fit.observed))).values())


def intervals(fit: BreakFit, dates: pd.DatetimeIndex, persistence: float) -> pd.DataFrame:
    """The `lower` and `upper` 95% limits of each result."""
    draws = [_results(one) for one in break_bootstrap.refits(fit, persistence=persistence)]
    limits = pd.DataFrame(break_bootstrap.interval(draws), ["lower", "upper"], QUANTITIES)
    return limits.assign(break_date=dates[limits.break_date.round().astype(int)])


def _worlds(truth: BreakFit) -> dict[str, Callable[[np.random.Generator], np.ndarray]]:
    """Four ways for data to scatter about the fitted curve."""
    path = truth.path()
    errors = np.sqrt(truth.observed) - np.sqrt(path)
    lagged = np.column_stack([errors[1:-1], errors[:-2]])
    lags = np.linalg.lstsq(lagged, errors[2:])[0]
    spread = np.std(errors[2:] - lagged @ lags)

    def related(rng: np.random.Generator, sd: float, coefficients: np.ndarray) -> np.ndarray:
        return signal.lfilter([sd], [1, *-coefficients], [0, *rng.standard_normal(len(path) - 1)])

    def chance_epidemic(rng: np.random.Generator) -> np.ndarray:
        infected = [int(path[0])]
        for day in range(1, len(path)):
            beta, now = truth.betas[day > truth.break_days[0]], infected[-1]
            infected.append(now + rng.poisson(beta * now) - rng.binomial(now, truth.gamma))
        return np.array(infected)

    return {
        "Independent Poisson errors": lambda rng: np.r_[path[0], rng.poisson(path[1:])],
        "Errors like the residuals": lambda rng: (np.sqrt(path) + related(rng, spread, lags)).clip(0) ** 2,
        "Persistent percentage errors": lambda rng: path * np.exp(related(rng, 0.05, np.array([0.9]))),
        "Chance in the epidemic itself": chance_epidemic,
    }


@remembered
def coverage(active: pd.Series, gamma: float, population: float, simulations: int = SIMULATIONS) -> pd.DataFrame:
    """How often the 95% intervals hold the truth, when the fitted curve is the truth."""
    truth = breakpoint.fit(active, gamma, population)
    target, worlds = np.array(_results(truth)), _worlds(truth)
    trials = {name: (world, break_bootstrap.PERSISTENCE) for name, world in worlds.items()}
    trials["Errors like the residuals, with no serial allowance"] = (worlds["Errors like the residuals"], 0.0)

    def share_covered(world: Callable[[np.random.Generator], np.ndarray], persistence: float) -> np.ndarray:
        covered = []
        for seed in range(simulations):
            fit = breakpoint.fit(world(np.random.default_rng([1, seed])), gamma, population)
            draws = [_results(one) for one in break_bootstrap.refits(fit, DRAWS, seed, persistence)]
            lower, upper = break_bootstrap.interval(draws)
            covered.append((lower <= target) & (target <= upper))
        return np.mean(covered, axis=0)

    return pd.DataFrame([share_covered(*trial) for trial in trials.values()], list(trials), QUANTITIES)


@remembered
def second_break_power(active: pd.Series, gamma: float, population: float, runs: int = 60) -> float:
    """How often the test finds a second break at the 5% level, when the fit with two is the truth."""

    def share_left(series: np.ndarray) -> float:
        one, two = (breakpoint.fit(series, gamma, population, breaks).sse for breaks in (1, 2))
        return two / one

    null, real = (
        in_threads(share_left, break_bootstrap.resample(breakpoint.fit(active, gamma, population, breaks), draws, 1))
        for breaks, draws in ((1, 2 * runs), (2, runs))
    )
    return float(np.mean(np.array(real) < np.quantile(null, 0.05)))


def variants(active: pd.Series, gamma: float, population: float) -> pd.DataFrame:
    """The results with the other data source, other starting values and later first days."""
    hopkins = datasets.country("Korea, South").active[active.index]
    cases = {
        "As above": (active, None),
        "Johns Hopkins counts": (hopkins, None),
        "First releases": (datasets.first_releases().active.combine_first(active)[active.index], None),
        "Start from 1 case": (active, 1),
        "Start from 100 cases": (active, 100),
        "Start on February 18": (active["2020-02-18":], None),
        "Start on February 22": (active["2020-02-22":], None),
    }
    rows = [
        kim2020.summary(breakpoint.fit(series, gamma, population, start=start), series.index)
        for series, start in cases.values()
    ]
    return pd.DataFrame(rows, list(cases))
