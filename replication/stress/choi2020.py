"""Wider intervals, estimated dates, and a forecast that has to beat something."""

import numpy as np
import pandas as pd
import statsmodels.api as sm

from replication.models import onsets, sihr, sihr_overdispersed
from replication.models._support import INTERVAL
from replication.papers import choi2020
from replication.papers.choi2020 import DAYS, DELAY, FORECAST_DAYS, ISOLATION_RATE, POPULATION

IMPUTATIONS = 40
CHOSEN = choi2020.window(choi2020.T1, choi2020.T2)
APRIL = pd.date_range("2020-04-01", periods=FORECAST_DAYS)


def _outbreaks(reported: pd.Series) -> list[sihr.Outbreak]:
    return [choi2020.imputed_outbreak(reported, seed) for seed in range(IMPUTATIONS)]


def intervals(reported: pd.Series) -> pd.DataFrame:
    """95% limits as imputation and then overdispersion are let in; columns are (quantity, limit)."""
    steps = CHOSEN[1] - CHOSEN[0] + 1

    def limits(draws: pd.DataFrame) -> pd.Series:
        draws = draws[["beta", "delta"]].assign(final=draws.beta * draws.delta**steps, share=draws.delta**steps)
        return draws.quantile(list(INTERVAL)).set_axis(["lower", "upper"]).unstack()

    outbreaks = list(enumerate(_outbreaks(reported)))
    poisson = [
        pd.DataFrame(np.transpose(sihr.posterior(data, CHOSEN).sample(4000, seed)), columns=["beta", "delta"])
        for seed, data in outbreaks
    ]
    negative_binomial = [sihr_overdispersed.sample(data, CHOSEN, 500, seed) for seed, data in outbreaks]
    rows = {
        "Poisson, one imputation": sum(map(limits, poisson)) / len(poisson),
        "Poisson, imputations pooled": limits(pd.concat(poisson)),
        "Negative binomial, pooled": limits(pd.concat(negative_binomial)),
    }
    return pd.DataFrame(rows).T


def windows(reported: pd.Series) -> pd.Series:
    """The posterior of (T₁, T₂), pooled over imputations, each with its likelihood scaled for dispersion."""
    pooled = np.mean([sihr.dispersed_windows(data)[0] for data in _outbreaks(reported)], axis=0)
    first, extra = np.nonzero(pooled)
    index = pd.MultiIndex.from_arrays([DAYS[first], DAYS[first + extra]], names=["T1", "T2"])
    return pd.Series(pooled[first, extra], index)


def _forecasts(known: np.ndarray, seed: int) -> dict[str, np.ndarray]:
    fit = sihr.posterior(sihr.outbreak(known, POPULATION, ISOLATION_RATE), CHOSEN)
    days = sm.add_constant(np.arange(28 + FORECAST_DAYS))
    trend = sm.GLM(known[-28:], days[:28], sm.families.Poisson()).fit()
    return {
        "SIHR": sihr.forecast(fit, FORECAST_DAYS, 500, seed),
        "28-day trend": trend.predict(days[28:])[None],
        "Last week's mean": np.full((1, FORECAST_DAYS), known[-7:].mean()),
    }


def forecast_scores(reported: pd.Series) -> pd.DataFrame:
    """Each forecast's mean squared error over April, and the SIHR band's coverage, averaged over imputations.

    `reported` should run well past April, so that April's onsets are complete.
    """
    seen = onsets.reported_by(np.arange(len(DAYS))[::-1], *DELAY)
    rows = []
    for seed in range(IMPUTATIONS):
        hindsight = onsets.impute(reported, *DELAY, seed)
        on_the_day = onsets.impute(reported[: DAYS[-1]], *DELAY, seed)[DAYS].to_numpy()
        truth = hindsight[APRIL].to_numpy()
        for knowledge, known in (
            ("With later reports, as in the paper", hindsight[DAYS].to_numpy()),
            ("Reports to March 31", on_the_day),
            ("Reports to March 31, scaled for delay", on_the_day / seen),
        ):
            paths = _forecasts(known, seed)
            lower, upper = np.quantile(paths["SIHR"], INTERVAL, axis=0)
            errors = {name: np.mean((path.mean(axis=0) - truth) ** 2) for name, path in paths.items()}
            rows.append({"known": knowledge, **errors, "covered": np.mean((lower <= truth) & (truth <= upper))})
    return pd.DataFrame(rows).groupby("known", sort=False).mean()
