"""Why `sihr` often cannot place its dates in countries' first 75 days: the data, or the variance that it assumes?"""

from unittest import mock

import numpy as np
import pandas as pd

from replication import datasets, simulate
from replication.models import sihr, sihr_delayed
from replication.models._support import INTERVAL, in_threads

DAYS, RATE, POPULATION = 75, 0.25, 2e9


def unidentified(dates: np.ndarray) -> np.ndarray:
    """For T₁ and T₂, by `fit`'s rule: whether the 95% interval spans over a third of the days."""
    return np.diff(np.quantile(dates, INTERVAL, axis=0), axis=0)[0] > DAYS / 3


def constant_dispersion(cases: np.ndarray) -> np.ndarray:
    chances = sihr.dispersed_windows(sihr.outbreak(cases[4:], POPULATION, RATE, cases[:4].sum() * 0.8 + 1))[0]
    first, extra = np.divmod(np.random.default_rng(0).choice(chances.size, 2000, p=chances.ravel()), chances.shape[1])
    return unidentified(np.column_stack([first, first + extra]))


def one(cases: np.ndarray) -> dict[str, np.ndarray]:
    fit = sihr_delayed.fit(cases, POPULATION, RATE, None, min_ess=200)
    # The same course and size with Poisson counts, which shows what the noise costs.
    before, delta, t1, t2 = fit.draws[["r_before", "delta", "t1", "t2"]].to_numpy().T[:, :, None]
    r = np.median(before * delta ** (np.arange(DAYS) - t1 + 1).clip(0, t2 - t1 + 1), axis=0)
    start = cases.sum() * r[0] / (r * np.cumprod(1 - RATE + RATE * np.append(1, r[:-1]))).sum()
    clean = simulate.outbreak(r, simulate.geometric_interval(RATE), max(start, 1)).new_cases.to_numpy(float)
    again = sihr_delayed.fit(clean.clip(min=np.arange(DAYS) == 0), POPULATION, RATE, None, min_ess=200)
    return {
        "Real counts, constant dispersion": constant_dispersion(cases),
        "Real counts, as fit has it": unidentified(fit.draws[["t1", "t2"]].to_numpy()),
        "The same, counting only the days in the window": unidentified(fit.draws[["t1", "t2"]].to_numpy().clip(0)),
        "Poisson counts on the same course": unidentified(again.draws[["t1", "t2"]].to_numpy().clip(0)),
    }


totals = datasets.countries()
totals = totals.loc[:, (totals.loc["2020-04-15"] >= 50) & (totals.loc["2020-06-30"] >= 1000)]
series = [total.diff().fillna(total).clip(lower=0)[total >= 50].to_numpy()[:DAYS] for _, total in totals.items()]
results = pd.DataFrame(in_threads(one, series))
with mock.patch.object(sihr_delayed, "_VARIANCE_PRIOR", ((0.1, 0.005, 1e-9), (2.5, 2.5, 0.1))):
    steady = in_threads(lambda cases: sihr_delayed.fit(cases, POPULATION, RATE, None, min_ess=200), series)
results["Real counts, variance growing with the mean, no drift"] = [
    unidentified(fit.draws[["t1", "t2"]].to_numpy().clip(0)) for fit in steady
]
for name, column in results.items():
    t1, t2 = np.mean(column.tolist(), axis=0)
    print(f"  {name}: T₁ is not identified in {t1:.0%} of {len(column)} countries, and T₂ in {t2:.0%}.")
