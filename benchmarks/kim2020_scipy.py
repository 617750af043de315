"""The whole profile of break dates, beside SciPy's optimiser over a Python loop."""

import numpy as np
from scipy import optimize

from benchmarks.measure import agree, report, timed
from replication.models import breakpoint
from replication.papers.kim2020 import GAMMA, POPULATION, active_cases

ACTIVE = active_cases().to_numpy(float)


def residuals(betas: np.ndarray, last: int) -> np.ndarray:
    before, after = betas.tolist()
    infected = float(ACTIVE[0])
    susceptible, path = POPULATION - infected, [infected]
    for day in range(1, len(ACTIVE)):
        new = (before if day <= last else after) * susceptible * infected / POPULATION
        susceptible, infected = susceptible - new, (1 - GAMMA) * infected + new
        path.append(infected)
    return np.array(path) - ACTIVE


def peer() -> list[float]:
    start, profile = np.array([GAMMA + 0.1] * 2), []
    for last in range(len(ACTIVE) - 3, 1, -1):  # each fit starts from its neighbour's answer
        found = optimize.least_squares(residuals, start, args=(last,), bounds=(0, np.inf))
        start = found.x
        profile.append(2 * found.cost)
    return profile[::-1]


ours, our_time = timed(lambda: breakpoint.fit(ACTIVE, GAMMA, POPULATION).profile, 101)
theirs, their_time = timed(peer)
agree(ours, theirs, theirs, 1e-4, "of each SSE")
report(1e3 * our_time, 1e3 * their_time, "ms", 50)
