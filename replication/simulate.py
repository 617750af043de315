"""Outbreaks whose truth is known: a renewal process, and the way that its cases get reported.

It shares no code with the estimators, so that it can test them.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize, stats

from replication.errors import ReplicationError

__all__ = ["WEEKDAYS", "gamma_interval", "geometric_interval", "growth_rate", "outbreak"]

#: Shares of the week's mean that are reported on Monday to Sunday, in a strong weekly pattern.
WEEKDAYS = (0.7, 1.1, 1.25, 1.2, 1.15, 0.95, 0.65)
_HISTORY = 60  # days simulated before the first, so that a series can open midway


def gamma_interval(mean: float, sd: float) -> np.ndarray:
    """The chance of a generation time of 1, 2, … days: one day plus a gamma, rounded."""
    days = stats.gamma.cdf(np.arange(_HISTORY + 1) + 0.5, ((mean - 1) / sd) ** 2, loc=1, scale=sd**2 / (mean - 1))
    return np.diff(days) / days[-1]


def geometric_interval(rate: float) -> np.ndarray:
    """The same for someone who stays infectious until removed at this daily rate, as in an SIR model."""
    return rate * (1 - rate) ** np.arange(np.ceil(12 / rate))


def growth_rate(r: float, interval: np.ndarray) -> float:
    """The daily growth rate that a constant reproduction number settles into."""
    lags = np.arange(1, len(interval) + 1)
    return optimize.brentq(lambda rate: r * interval @ np.exp(-rate * lags) - 1, -0.5, 5)


def outbreak(
    r: ArrayLike,
    interval: np.ndarray,
    start: float = 10,
    *,
    population: float = np.inf,
    transmission_size: float | None = None,
    report_size: float | None = None,
    delay: tuple[float, float] | None = None,
    weekdays: ArrayLike | None = None,
    recovery_rate: float = 0.1,
    first_day: str = "2020-03-01",
    seed: int = 0,
) -> pd.DataFrame:
    """Daily `onsets` and reported `new_cases`, and the `active` cases and `total_recovered` among those reported.

    A negative binomial count with mean λ has variance λ + λ²/size. Without a size, counts are Poisson.

    Args:
        r: The reproduction number on each day, before the susceptibles thin out.
        interval: The generation time's distribution, from day 1.
        start: The onsets expected on the first day. The days before it lead up to that at the first day's `r`.
        transmission_size: Overdispersion in the onsets, which later generations inherit.
        report_size: Overdispersion in the reports, which they do not.
        delay: The mean and SD of a gamma delay from onset to report. Its whole days count.
        weekdays: How much is reported on Monday to Sunday, relative to the mean. See `WEEKDAYS`.
        recovery_rate: Each active case's daily chance of being discharged.
    """
    r, rng = np.asarray(r, dtype=float), np.random.default_rng(seed)
    if r.ndim != 1 or not len(r) or not (r > 0).all() or not start > 0:
        raise ReplicationError("An outbreak needs a positive start, and a positive r for each day.")

    def noise(size: float | None, count: int | None = None) -> float | np.ndarray:
        return 1 if size is None else rng.gamma(size, 1 / size, count)

    history = max(_HISTORY, len(interval))
    onsets = np.zeros(history + len(r), dtype=np.int64)
    onsets[:history] = rng.poisson(start * np.exp(growth_rate(r[0], interval) * np.arange(-history, 0)))
    total = onsets.sum()
    for day, number in enumerate(r, history):
        pressure = onsets[day - len(interval) : day][::-1] @ interval * max(1 - total / population, 0)
        if pressure > 1e9:
            raise ReplicationError("The outbreak passes a billion cases a day. Lower r, or give a population.")
        onsets[day] = rng.poisson(number * pressure * noise(transmission_size))
        total += onsets[day]

    reports = onsets
    if delay is not None:
        waits = stats.gamma.cdf(np.arange(len(onsets) + 1), (delay[0] / delay[1]) ** 2, scale=delay[1] ** 2 / delay[0])
        arrivals = rng.multinomial(onsets, np.diff(waits, append=1))
        reports = np.bincount(np.add(*np.indices(arrivals.shape)).ravel(), arrivals.ravel())[: len(onsets)]
    days = pd.date_range(pd.Timestamp(first_day) - pd.Timedelta(days=history), periods=len(onsets), name="date")
    pattern = np.ones(7) if weekdays is None else np.asarray(weekdays, dtype=float)
    reports = reports * pattern[days.day_of_week] / pattern.mean() * noise(report_size, len(reports))
    reports = np.floor(reports + rng.random(len(reports))).astype(np.int64)  # rounded without bias

    active = reports.copy()
    for day in range(1, len(active)):
        active[day] += rng.binomial(active[day - 1], 1 - recovery_rate)
    columns = {"onsets": onsets, "new_cases": reports, "active": active, "total_recovered": reports.cumsum() - active}
    return pd.DataFrame(np.column_stack([*columns.values()])[history:], days[history:], [*columns])
