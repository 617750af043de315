"""The phase model as a warning: whether its volatile phase is an epidemic at all, and what it said on the day."""

import logging

import numpy as np
import pandas as pd
from scipy import special

from replication.models import _phase_kernel as kernel
from replication.models import phases

ONE_PHASE, NO_MORE_CASES = "one phase", "no more cases"
FIRST_DAY = 14
_CHANCE = 1e-4  # strict, as the question is put again every day and for every region
_MAX_ERROR, _MAX_ROUNDS = 0.03, 4
log = logging.getLogger(__name__)


def _level_changes(cases: np.ndarray) -> np.ndarray:
    """Whether each region's weeks differ by more than its days do: an F test on square roots, with weekdays."""
    weeks = len(cases) // 7
    roots = np.sqrt(cases[len(cases) - 7 * weeks :].clip(0) + 0.375).reshape(weeks, 7, -1)
    roots = roots - roots.mean(axis=0)
    level = roots.mean(axis=1, keepdims=True)
    between, within = 7 * (level**2).sum(axis=(0, 1)), ((roots - level) ** 2).sum(axis=(0, 1))
    return special.fdtrc(weeks - 1, 6 * (weeks - 1), 6 * between / within.clip(1e-9)) < _CHANCE


def _leaps(cases: np.ndarray, quiet: np.ndarray) -> np.ndarray:
    """Whether two days running stand five SDs above the quiet ones, which shows an onset before its week does."""
    roots, days = np.sqrt(cases.clip(0) + 0.375), quiet.sum(axis=0).clip(1)
    above = roots - (roots * quiet).sum(axis=0) / days
    high = above > 5 * np.sqrt((above**2 * quiet).sum(axis=0) / days).clip(0.5)
    return (high[1:] & high[:-1]).any(axis=0)


def screen(cases: np.ndarray, smoothed: np.ndarray) -> np.ndarray:
    """For each region, why its volatile days are no epidemic, or "" if they may be one.

    The model always divides the days somehow. Its phases count if both occur, the volatile one swings a third more
    and has a fifth more cases, and the level of cases changes by more than chance.

    Args:
        cases: New cases, a row a day from the day before the first of `smoothed`.
    """
    volatile = smoothed > 0.5
    both = np.array([volatile, ~volatile])
    days = np.maximum(both.sum(axis=1), 1)

    def exceeds(values: np.ndarray, factor: float) -> np.ndarray:
        high, low = (values * both).sum(axis=1) / days
        return high > factor * low

    two = (days[1] >= 3) & exceeds(np.abs(cases[1:] - cases[:-1]), 4 / 3)
    more = two & exceeds(cases[1:], 1.2)
    if more.any() and not (changing := _level_changes(cases)).all():
        more &= changing | _leaps(cases[1:], ~volatile)
    return np.where(two, np.where(more, "", NO_MORE_CASES), ONE_PHASE)


def _rebound(chains: phases.Chains, lower: float, upper: float) -> None:
    """Give the chains new bounds, and squeeze any whose SDs now lie outside them."""
    chains.prior = (lower, upper, chains.prior[2])
    for state in chains.states:
        low, high = state[kernel.THETA], state[kernel.SIGMA - 1]
        if low <= lower or high >= upper:
            margin = (upper - lower) / 1000
            ends = np.clip([low, high], [lower + margin, lower + 2 * margin], [upper - 2 * margin, upper - margin])
            state[kernel.THETA :] = np.interp(state[kernel.THETA :], [low, high], ends)


def real_time(
    cases: pd.DataFrame, lower: float | None = None, upper: float | None = None, sweeps: int = 100, seed: int = 0
) -> pd.DataFrame:
    """Each day's probability of an epidemic, from a refit and a :func:`screen` that use no later day.

    A bound that is not given is scaled to the days so far. Each day's four chains go on from the day before's, in
    rounds of `sweeps`, until they agree to 0.03 or four rounds are spent. The first two weeks are left empty.
    """
    new = cases.to_numpy(float)
    y, found, chains = np.ascontiguousarray(np.diff(new, axis=0)), np.full(new.shape, np.nan), None
    for day in range(FIRST_DAY, len(new)):
        if day % 50 == 0:
            log.info("Real time: day %d of %d", day, len(new))
        known, found[day] = y[:day], 0.0
        if not known.any():
            continue
        scaled = phases.scaled_bounds(known)
        low = lower or min(scaled[0], (upper or np.inf) / 2)
        high = upper or max(scaled[1], 2 * low)
        if chains is None:
            chains = phases.Chains(known, low, high, False, seed)
            chains.advance(known, 500)
        _rebound(chains, float(low), float(high))
        by_chain = np.zeros((phases.CHAINS, new.shape[1]))
        for rounds in range(1, _MAX_ROUNDS + 1):
            draws, latest = chains.advance(known, sweeps + sweeps // 5)
            by_chain += (latest[:, sweeps // 5 :].mean(axis=1) - by_chain) / rounds
            if by_chain.std(axis=0, ddof=1).max() / np.sqrt(phases.CHAINS) < _MAX_ERROR:
                break
        smoothed = kernel.probabilities(known, np.concatenate(draws[:, :: -max(sweeps // 4, 1)]))[1]
        found[day] = by_chain.mean(axis=0) * (screen(new[: day + 1], smoothed) == "")
    return pd.DataFrame(found, cases.index, cases.columns)
