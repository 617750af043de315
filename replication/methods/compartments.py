"""`compartments`: an SIR, SIRD, SEIR or SEIRD model of one wave."""

import numpy as np

from replication.errors import ReplicationError, quoted
from replication.methods._series import from_first_case, stocks, too_few
from replication.methods.result import Estimate, Fit
from replication.models import compartment_fit
from replication.models.compartments import MODELS
from replication.reader import Reader

MIN_DAYS = 10
_SERIES = {"I": "active", "R": "recovered", "D": "deaths"}
_AS_IS = ("population", "exposed")


def run(
    reader: Reader,
    model: str | None = None,
    population: float | None = None,
    recovery_rate: float | None = None,
) -> Fit:
    table = stocks(reader)
    table = from_first_case(reader, table, table["I"], MIN_DAYS)
    has_deaths = "D" in table and table.D.iloc[-1] > table.D.iloc[0]
    name = str(model or ("SIRD" if has_deaths else "SIR")).upper()
    if name not in MODELS:
        raise ReplicationError(f"--model takes {', '.join(MODELS).lower()}, not {quoted(model)}.")
    notes = [f"The model is {name}, started from the first day's counts."]
    if "D" in name and "D" not in table:
        raise ReplicationError(f"{name} needs a column of deaths: name it with --deaths-column.")
    if "D" in table and "D" not in name:
        table = table.assign(R=table.R + table.D).drop(columns="D")
        notes.append("Deaths are counted with the recovered, as this model has no D.")
    if population is not None and population <= (cases := table.sum(axis="columns").max()):
        raise ReplicationError(f"--population must exceed the {cases:,.0f} cases.")
    given = {"population": population, "recovery": recovery_rate}
    fixed = {key: value for key, value in given.items() if value is not None}
    fit = compartment_fit.fit(compartment_fit.Problem(MODELS[name], table.iloc[1:], dict(table.iloc[0]), fixed=fixed))

    covariance = fit.robust_covariance
    slopes = {
        "transmission": 1 / fit.removal,
        "recovery": -fit.r0 / fit.removal,
        "fatality": -fit.r0 / fit.removal,
    }
    gradient = np.array([slopes.get(key, 0.0) for key in fit.table.index])
    names = [key if key in _AS_IS else f"{key}_rate" for key in fit.table.index]
    values = np.append(fit.table.estimate, fit.r0)
    margins = 1.96 * np.sqrt(np.append(covariance.diagonal(), abs(gradient @ covariance @ gradient)))
    estimates = {
        key: Estimate.of(value, max(value - margin, 0), value + margin)
        for key, value, margin in zip([*names, "r0"], values, margins, strict=True)
    }

    warnings = too_few(table.iloc[-1].sum(), "in all")
    if not fit.converged:
        warnings.append("The fit has not converged, or a rate has run to the edge of its range.")
    if loose := [key for key, estimate in estimates.items() if not estimate.lower and key != "exposed"]:
        warnings.append(f"These are not identified, since their intervals reach zero: {', '.join(loose)}.")
    active = fit.problem.observed["I"]
    if (left := ((active - fit.fitted()["I"]) ** 2).mean() / max(active.var(), 1.0)) > 0.2:
        advice = "Try one wave" if population is None else "Try one wave, or leave --population to be fitted"
        warnings.append(f"The fit is poor: it leaves {left:.0%} of the active cases' variance. {advice}.")
    if population is None:
        notes.append("The population is fitted: it is the size that this wave reaches, not a census figure.")
    notes.append("The intervals allow for errors that pile up in running totals, but not for a wrong model.")
    series = table.rename(columns=_SERIES).join(fit.fitted().rename(columns=_SERIES).add_prefix("fitted_"))
    return Fit("compartments", estimates, series, warnings, notes)
