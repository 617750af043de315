"""Each method through `replication.fit`, at its usual size and at ten times its days or regions."""

import tracemalloc

import numpy as np
import pandas as pd

import replication
from benchmarks.measure import timed
from replication.models import breakpoint, compartments


def counts(method: str, days: int, regions: int) -> tuple[pd.DataFrame, dict]:
    """One epidemic of the same size, stretched over `days`, and the options that go with it."""
    rng, pace, t = np.random.default_rng(0), 75 / days, np.arange(days)
    options: dict = {}
    if method == "breakpoint":
        options = {"population": 1e7, "recovery_rate": 0.1 * pace}
        path = breakpoint.simulate([0.25 * pace, 0.05 * pace], [int(0.4 * days)], 0.1 * pace, 1e7, 200, days)
        columns = {"active": rng.poisson(path)}
    elif method == "growth":
        columns = {"new_cases": rng.poisson(20 * np.exp(5 * t / days))}
    elif method == "rt":
        columns = {"new_cases": rng.poisson(200 + 150 * np.sin(t / 20))}
    elif method == "sihr":
        options = {"population": 1e8, "delay_mean": 4, "delay_sd": 3}
        columns = {"new_cases": rng.poisson(20 + 2000 * np.exp(-8 * abs(t / days - 0.4)))}
    elif method == "compartments":
        rates = {"population": 2e4, "transmission": 0.3 * pace, "recovery": 0.08 * pace, "fatality": 0.004 * pace}
        path = compartments.simulate(compartments.MODELS["SIRD"], rates, {"I": 100}, days)
        columns = {"active": rng.poisson(path["I"]), "total_recovered": path.R.round(), "total_deaths": path.D.round()}
    else:
        options = {"sweeps": 10_000}
        wave = (t[:, None] + rng.integers(0, 200, regions)) % 200 < 50
        cases = rng.poisson(30 + wave * rng.gamma(8, 30, wave.shape))
        columns = {f"Place {k}": column for k, column in enumerate(cases.T)}
    return pd.DataFrame(columns).set_axis(pd.date_range("2005-01-01", periods=days)), options


def cost(method: str, days: int, regions: int) -> tuple[float, float]:
    data, options = counts(method, days, regions)
    tracemalloc.start()
    replication.fit(method, data, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return timed(lambda: replication.fit(method, data, **options), 1 if method == "phases" else 3, False)[1], peak / 1e6


for name, usual, larger in (
    ("breakpoint", (75, 1), (750, 1)),
    ("growth", (25, 1), (250, 1)),
    ("rt", (75, 1), (750, 1)),
    ("sihr", (75, 1), (750, 1)),
    ("compartments", (120, 1), (1200, 1)),
    ("phases", (511, 17), (5110, 17)),
    ("phases", (511, 17), (511, 170)),
):
    cost(name, *usual)  # so that imports are not counted as memory
    (seconds, memory), (more_seconds, more_memory) = cost(name, *usual), cost(name, *larger)
    print(
        f"  {name}, days × regions {usual} to {larger}: {seconds:.2f} to {more_seconds:.2f} s "
        f"({more_seconds / seconds:.1f}×), {memory:.1f} to {more_memory:.1f} MB ({more_memory / memory:.1f}×)"
    )
