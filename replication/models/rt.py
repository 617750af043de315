"""Three estimators of the reproduction number over time."""

import numpy as np
import pandas as pd
from scipy import special

from replication.models import weekdays
from replication.models._support import INTERVAL, counts, require
from replication.models.generation_time import reproduction_number

__all__ = ["discretise", "local_level", "renewal", "windowed"]

FEWEST_RESIDUALS, _RECENT = 5, 35  # days from which overdispersion is measured


def discretise(mean: float, sd: float, days: int) -> np.ndarray:
    """A serial interval's weights on days 0 to `days` − 1, in EpiEstim's convention.

    The interval is one day plus a gamma variable, shared linearly between the two nearest whole days.
    """
    require(mean > 1 and sd > 0, "The serial interval needs a mean above one day and a positive SD.")
    shape, scale = ((mean - 1) / sd) ** 2, sd**2 / (mean - 1)
    x = np.arange(-2, days).clip(0)
    integrated_cdf = x * special.gammainc(shape, x / scale) - shape * scale * special.gammainc(shape + 1, x / scale)
    return np.diff(integrated_cdf, 2).clip(0)


def _trailing(values: np.ndarray, days: int) -> np.ndarray:
    """The sum over the `days` that end on each day."""
    return np.convolve(values, np.ones(days))[: len(values)]


def _excess_variance(new: np.ndarray, pressure: np.ndarray, window: int) -> np.ndarray:
    """The relative variance of each window's cases beyond Poisson's, widened as a t interval is.

    It comes from the last five weeks' counts, each compared with the week around it.
    """
    pressure = (pressure * np.resize(weekdays.factors(new), len(new))).clip(1e-9)
    week, middle = _trailing(pressure, 7), np.roll(pressure, 3)
    expected = (middle * _trailing(new, 7) / week).clip(1e-9)
    excess = (np.roll(new, 3) / expected - 1) ** 2 / (1 - middle / week).clip(0.1) - 1 / expected
    weights = (np.arange(len(new)) >= 9) / (1 / expected + 0.05) ** 2  # the first days have no history to go by
    total = _trailing(weights, _RECENT).clip(1e-100)
    overdispersion = (_trailing(weights * excess, _RECENT) / total).clip(0)
    freedom = (total**2 / _trailing(weights**2, _RECENT).clip(1e-100)).clip(3)
    widening = (special.stdtrit(freedom, INTERVAL[1]) / special.ndtri(INTERVAL[1])) ** 2
    return overdispersion * widening * _trailing(pressure**2, window) / _trailing(pressure, window) ** 2


def renewal(
    cases: pd.Series,
    mean: float,
    sd: float,
    window: int = 7,
    prior_mean: float = 5,
    prior_sd: float = 5,
    overdispersed: bool = False,
) -> pd.DataFrame:
    """Rt over the `window` days that end on each date, by the method of Cori et al. (2013).

    Returns the posterior `mean`, `lower` and `upper`, and `enough`, which is false where the window has
    too few cases for the posterior's coefficient of variation to fall below 0.3. With `overdispersed`, the mean
    is the same and the interval allows for counts that vary more than Poisson's.
    """
    new = counts(cases, "new cases", window + 1)
    pressure = np.convolve(new, discretise(mean, sd, min(len(new), int(mean + 40 * sd))))[: len(new)]
    shape = (prior_mean / prior_sd) ** 2 + _trailing(new, window)
    centre = shape / (prior_mean / prior_sd**2 + _trailing(pressure, window))
    loose = 1 / (1 / shape + _excess_variance(new, pressure, window)).clip(max=2) if overdispersed else shape
    lower, upper = (special.gammaincinv(loose, level) * centre / loose for level in INTERVAL)
    columns = {"mean": centre, "lower": lower, "upper": upper, "enough": shape > 0.3**-2}
    return pd.DataFrame({name: values[window:] for name, values in columns.items()}, cases.index[window:])


def windowed(cases: pd.Series, mean: float, sd: float, window: int = 6, step: int = 5) -> pd.Series:
    """R from a Poisson log-linear trend in each window, dated by the window's first day."""
    import statsmodels.api as sm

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
    import statsmodels.api as sm

    totals = cumulative[cumulative >= from_cases]
    stock = counts(totals, f"cumulative cases from {from_cases} on", 20)
    for day, new in enumerate(np.diff(stock), 1):
        stock[day] = (1 - 1 / infectious_days) * stock[day - 1] + new
    percent = 100 * (stock[1:] / stock[:-1] - 1)  # the optimiser wants variances near 1
    result = sm.tsa.UnobservedComponents(percent, "local level").fit(disp=False)
    levels = pd.DataFrame({key: result.level[key] for key in ("smoothed", "filtered")}, totals.index[1:])
    return (1 + infectious_days * levels / 100).clip(lower=0)
