"""Onset dates imputed from report dates, with a gamma delay (Choi et al. 2020)."""

import numpy as np
import pandas as pd
from scipy import special

from replication.models._support import counts, require

__all__ = ["impute", "reported_by"]


def reported_by(days: np.ndarray, mean: float, variance: float) -> np.ndarray:
    """The share of cases reported within this many whole days of onset."""
    require(mean > 0 and variance > 0, "The delay needs a positive mean and a positive spread.")
    return special.gammainc(mean**2 / variance, (days + 1) * mean / variance)


def impute(reports: pd.Series, mean: float, variance: float, seed: int = 0, max_delay: int = 90) -> pd.Series:
    """Move each case back by the whole days of its own random delay, and count the onsets by day.

    The result starts `max_delay` days before the reports. Its last days are incomplete, because their
    cases have yet to be reported: see :func:`reported_by`.
    """
    new = counts(reports, "reported cases", 1).astype(np.int64)
    shares = np.diff(reported_by(np.arange(max_delay), mean, variance), prepend=0, append=1).clip(0)
    by_delay = np.random.default_rng(seed).multinomial(new, shares)
    onset_day = np.arange(len(new))[:, None] + max_delay - np.arange(max_delay + 1)
    onsets = np.bincount(onset_day.ravel(), by_delay.ravel())
    return pd.Series(onsets, pd.date_range(end=reports.index[-1], periods=len(onsets)))
