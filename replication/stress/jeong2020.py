"""How much of R₀ ≈ 3.1 is the data, and how much is choice?"""

import itertools

import numpy as np
import pandas as pd

from replication.models import growth
from replication.models._support import INTERVAL
from replication.models.generation_time import FAMILIES, reproduction_number
from replication.papers import jeong2020

STARTS = pd.date_range("2020-02-02", "2020-02-20", freq="2D")
ENDS = pd.date_range("2020-02-25", "2020-03-04", freq="2D")
MEANS, CVS = (3.5, 4.5, 5.5), (0.5, 0.69, 0.9)


def specifications(daily: pd.Series) -> pd.DataFrame:
    """R₀ under every combination of window, starting count, model and generation time, in rising order."""
    rates = []
    for start, end in itertools.product(STARTS, ENDS):
        for base, totals in (
            ("one case", jeong2020.from_one_case(daily, start, end)),
            ("real total", daily.cumsum()[start:end]),
        ):
            for model, rate in ((1, growth.least_squares_rate(totals)), (2, growth.yule(totals).rate)):
                rates.append({"start": start, "end": end, "base": base, "model": model, "rate": rate})
    table = pd.DataFrame(rates)
    parts = [
        table.assign(family=family, mean=mean, cv=cv, r0=reproduction_number(table.rate, mean, mean * cv, family))
        for family, mean in itertools.product(FAMILIES, MEANS)
        for cv in {"exponential": [1.0], "fixed": [0.0]}.get(family, CVS)
    ]
    return pd.concat(parts).sort_values("r0", ignore_index=True)


def with_serial_uncertainty(
    fit: growth.GrowthFit, mean: float, sd: float, pairs: int, draws: int = 10_000, seed: int = 0
) -> tuple[float, float]:
    """A 95% interval for R₀ if the serial interval's mean and SD were estimated from `pairs` of cases."""
    rng = np.random.default_rng(seed)
    samples = rng.gamma((mean / sd) ** 2, sd**2 / mean, (draws, pairs))
    rates = rng.normal(fit.rate, (fit.upper - fit.lower) / (2 * 1.96), draws)
    numbers = reproduction_number(rates, samples.mean(axis=1), samples.std(axis=1, ddof=1))
    lower, upper = np.quantile(numbers, INTERVAL).tolist()
    return lower, upper
