"""Write the example files: `python data/examples/simulate.py`. Every count in them is simulated."""

from pathlib import Path

import numpy as np
import pandas as pd

from replication import simulate

SEED = 2020


def _dated(columns: dict) -> pd.DataFrame:
    frame = pd.DataFrame(columns).astype(int)
    return frame.set_axis(pd.date_range("2024-01-01", periods=len(frame), name="date"))


def breakpoint_example(rng: np.random.Generator) -> pd.DataFrame:
    """A million people, recovery 0.1; transmission 0.25 through January 31, then 0.05."""
    active, susceptible = [200], 1_000_000 - 200
    for day in range(1, 75):
        new = rng.poisson((0.25 if day <= 30 else 0.05) * active[-1] * susceptible / 1e6)
        susceptible -= new
        active.append(active[-1] + new - rng.binomial(active[-1], 0.1))
    return _dated({"active": active})


def growth_example(rng: np.random.Generator) -> pd.DataFrame:
    """A birth process at 0.2 a day, from 20 cases."""
    new = [20]
    for _ in range(24):
        new.append(rng.negative_binomial(sum(new), np.exp(-0.2)))
    return _dated({"new_cases": new})


def sihr_example(rng: np.random.Generator) -> pd.DataFrame:
    """A million people, isolation 0.25; transmission 0.45 falls by a factor 0.9 a day, January 26 to February 4."""
    new, infectious = [], 20.0
    for day in range(70):
        rate = 0.45 * 0.9 ** np.clip(day - 24, 0, 10)
        new.append(rng.poisson(rate * infectious * (1 - sum(new) / 1e6)))
        infectious = 0.75 * infectious + new[-1]
    return _dated({"new_cases": new})


def compartments_example(rng: np.random.Generator) -> pd.DataFrame:
    """SIRD among 20,000 people: transmission 0.3, recovery 0.08, fatality 0.004."""
    state, rows, step = np.array([19_900, 100, 0, 0]), [], 1 / 48
    for _ in range(90):
        rows.append(state)
        for _ in range(48):
            new = rng.binomial(state[0], 0.3 * state[1] / 20_000 * step)
            recovered, dead, _ = rng.multinomial(state[1], [0.08 * step, 0.004 * step, 1 - 0.084 * step])
            state = state + np.array([-new, new - recovered - dead, recovered, dead])
    susceptible, _, recovered, dead = np.transpose(rows)
    return _dated({"confirmed": 20_000 - susceptible, "recovered": recovered, "deaths": dead})


def phases_example(rng: np.random.Generator) -> pd.DataFrame:
    """Four regions at 30 cases a day, each with one noisy outbreak of 40 days."""
    regions = {}
    for name, first in {"North": 20, "East": 50, "South": 60, "West": 110}.items():
        mean = np.full(180, 30.0)
        mean[first : first + 40] += 300 * np.hanning(42)[1:-1] ** 0.5 * rng.lognormal(0, 0.25, 40)
        regions[name] = rng.poisson(mean)
    return _dated(regions)


def rt_example(rng: np.random.Generator) -> pd.DataFrame:
    """R is 1.4 for 35 days and then 0.8, with a serial interval of 4.5 ± 3.1 days and noisy, weekly reports."""
    r, interval = [1.4] * 35 + [0.8] * 40, simulate.gamma_interval(4.5, 3.1)
    noise = {"report_size": 20, "weekdays": simulate.WEEKDAYS, "first_day": "2024-01-01"}
    return simulate.outbreak(r, interval, 30, **noise, seed=int(rng.integers(2**32)))[["new_cases"]]


EXAMPLES = {
    "breakpoint": breakpoint_example,
    "growth": growth_example,
    "sihr": sihr_example,
    "compartments": compartments_example,
    "phases": phases_example,
    "rt": rt_example,
}

if __name__ == "__main__":
    for method, example in EXAMPLES.items():
        example(np.random.default_rng(SEED)).to_csv(Path(__file__).with_name(f"{method}.csv"), lineterminator="\n")
