"""The printed equations, from real starting counts: what do the data identify?"""

from dataclasses import replace

import numpy as np
import pandas as pd

from replication.models import compartment_fit
from replication.models.compartment_fit import CompartmentFit, Problem
from replication.models.compartments import MODELS
from replication.papers import shin2021
from replication.papers.shin2021 import WAVES, WINDOWS


def active_before(daily: pd.DataFrame, wave: str) -> int:
    """The active cases on the day before a wave's window."""
    earlier = daily[daily.index < WINDOWS[wave][0]].sum()
    return int(earlier.confirmed - earlier.recovered - earlier.deaths)


def printed_fits(daily: pd.DataFrame, real_start: bool, daily_changes: bool = False) -> shin2021.Fits:
    """Equations 1 to 4 with non-negative rates, every model on the same points: I, R and D."""
    fits = {}
    for wave in WAVES:
        observed, initial = shin2021.within(daily, *WINDOWS[wave]), shin2021.ONE_CASE
        if real_start:
            initial = {"I": active_before(daily, wave)}  # E is unobserved, and so is fitted
            observed["I"] += initial["I"]
        for name, model in MODELS.items():
            if "D" not in name:  # an empty D makes such a model face the deaths too: it predicts none
                model = replace(model, compartments=model.compartments + "D")
            fits[wave, name] = compartment_fit.fit(Problem(model, observed, initial, daily_changes=daily_changes))
    return fits


def effective_points(fit: CompartmentFit) -> float:
    """What n points are worth if their residuals have lag-1 correlation φ: n(1 − φ)/(1 + φ)."""
    lag1 = max(fit.residual_correlation, 0.0)
    return fit.problem.observed.size * (1 - lag1) / (1 + lag1)


def profiles(fit: CompartmentFit, factors: np.ndarray) -> pd.Series:
    """The deviance, on the effective points, with transmission held at multiples of its estimate."""
    sse = compartment_fit.profile(fit, "transmission", fit.parameters["transmission"] * factors)
    return effective_points(fit) * np.log(sse / min(sse.min(), fit.sse))


def comparison(fits: shin2021.Fits, effective: bool) -> pd.DataFrame:
    """Each model's AIC above its wave's best, counting every point or only SEIRD's effective number."""
    scores = {}
    for (wave, name), fit in fits.items():
        points = effective_points(fits[wave, "SEIRD"]) if effective else fit.problem.observed.size
        scores[wave, name] = points * np.log(fit.sse) + 2 * len(fit.table)
    table = pd.Series(scores).unstack()[list(MODELS)]
    return table.sub(table.min(axis="columns"), axis="index")
