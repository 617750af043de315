"""Three estimators of the reproduction number over time."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import stats

from replication.models._support import INTERVAL, counts, require
from replication.models.generation_time import reproduction_number

__all__ = ["discretise", "local_level", "renewal", "windowed"]


def discretise(mean: float, sd: float, days: int) -> np.ndarray:
    """A serial interval's weights on days 0 to `days` − 1, in EpiEstim's convention.

    The interval is one day plus a gamma variable, shared linearly between the two nearest whole days.
    """
    require(mean > 1 and sd > 0, "The serial interval needs a mean above one day and a positive SD.")
    shape, scale = ((mean - 1) / sd) ** 2, sd**2 / (mean - 1)
    x = np.arange(-2, days)
    cdf = stats.gamma.cdf
    integrated_cdf = x * cdf(x, shape, scale=scale) - shape * scale * cdf(x, shape + 1, scale=scale)
    return np.diff(integrated_cdf, 2).clip(0)


def renewal(
    cases: pd.Series, mean: float, sd: float, window: int = 7, prior_mean: float = 5, prior_sd: float = 5
) -> pd.DataFrame:
    """Rt over the `window` days that end on each date, by the method of Cori et al. (2013).

    Returns the posterior `mean`, `lower` and `upper`, and `enough`, which is false where the window has
    too few cases for the posterior's coefficient of variation to fall below 0.3.
    """
    new = counts(cases, "new cases", window + 1)
    pressure = np.convolve(new, discretise(mean, sd, len(new)))[: len(new)]
    sums = pd.DataFrame({"new": new, "pressure": pressure}, cases.index).rolling(window).sum().iloc[window:]
    shape = (prior_mean / prior_sd) ** 2 + sums.new
    scale = 1 / (prior_mean / prior_sd**2 + sums.pressure)
    lower, upper = (stats.gamma.ppf(level, shape, scale=scale) for level in INTERVAL)
    return pd.DataFrame({"mean": shape * scale, "lower": lower, "upper": upper, "enough": shape > 0.3**-2})


def windowed(cases: pd.Series, mean: float, sd: float, window: int = 6, step: int = 5) -> pd.Series:
    """R from a Poisson log-linear trend in each window, dated by the window's first day."""
    new = counts(cases, "new cases", window)
    design = sm.add_constant(np.arange(window))
    starts = np.arange(0, len(new) - window + 1, step)

    def slope(part: np.ndarray) -> float:
        if not (part[1:].any() and part[:-1].any()):  # the likelihood has no maximum
            return np.nan
        return sm.GLM(part, design, sm.families.Poisson()).fit(method="newton").params[1]

    rates = [slope(new[start : start + window]) for start in starts]
    return pd.Series(reproduction_number(rates, mean, sd), cases.index[starts])


def local_level(cumulative: pd.Series, infectious_days: float = 7, from_cases: int = 100) -> pd.DataFrame:
    """Rt from a random walk in the growth of the infectious stock, after Arroyo-Marioli et al. (2021).

    The variances are fitted by maximum likelihood. Returns the `smoothed` and `filtered` series.
    """
    totals = cumulative[cumulative >= from_cases]
    stock = counts(totals, f"cumulative cases from {from_cases} on", 20)
    for day, new in enumerate(np.diff(stock), 1):
        stock[day] = (1 - 1 / infectious_days) * stock[day - 1] + new
    percent = 100 * (stock[1:] / stock[:-1] - 1)  # the optimiser wants variances near 1
    result = sm.tsa.UnobservedComponents(percent, "local level").fit(disp=False)
    levels = pd.DataFrame({key: result.level[key] for key in ("smoothed", "filtered")}, totals.index[1:])
    return (1 + infectious_days * levels / 100).clip(lower=0)
