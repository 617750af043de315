"""`breakpoint`: when did transmission change?"""

import numpy as np
import pandas as pd

from replication.errors import ReplicationError
from replication.methods._series import from_first_case, needed, stocks, summed, too_few, uses_active_column
from replication.methods.result import Estimate, Fit
from replication.models import break_bootstrap, breakpoint
from replication.reader import Reader

MIN_DAYS = 10


def _active_and_rate(reader: Reader, recovery_rate: float | None) -> tuple[pd.Series, float]:
    has_active = uses_active_column(reader)
    if not (has_active or reader.has("recovered")):
        raise ReplicationError(
            "breakpoint needs active cases, or confirmed, recovered and deaths, and the table has neither.\n"
            "Name the columns with --active-column, or --cases-column, --recovered-column and --deaths-column."
        )
    if has_active and (recovery_rate is not None or not reader.has("recovered")):
        active = summed(reader, reader.active())
        active = from_first_case(reader, active, active, MIN_DAYS)
        return active, needed(recovery_rate, "Give --recovery-rate, the share of active cases removed each day.")
    table = stocks(reader)
    table = from_first_case(reader, table, table["I"], MIN_DAYS)
    if recovery_rate is None:
        removed = table.drop(columns="I").sum(axis="columns")
        recovery_rate = (removed.iloc[-1] - removed.iloc[0]) / table["I"].iloc[:-1].sum()
        reader.warnings.append(
            f"No --recovery-rate was given, so it is the data's own: {recovery_rate:.4g} removals a day for "
            "each active case. Both rates move with it."
        )
    return table["I"], recovery_rate


def _results(fit: breakpoint.BreakFit) -> dict[str, float]:
    before, after = fit.betas
    return {
        "break_date": fit.break_days[0],
        "beta_before": before,
        "beta_after": after,
        "beta_change": after - before,
        "peak_without_break": fit.peak(delay=None),
    }


def run(reader: Reader, population: float | None = None, recovery_rate: float | None = None, seed: int = 0) -> Fit:
    active, gamma = _active_and_rate(reader, recovery_rate)
    fit = breakpoint.fit(active, gamma, needed(population, "breakpoint needs --population."))
    best = _results(fit)
    draws = [list(_results(one).values()) for one in break_bootstrap.refits(fit, seed=seed)]
    limits = dict(zip(best, break_bootstrap.interval(draws).T, strict=True))
    estimates = {name: Estimate.of(best[name], *limits[name]) for name in best}
    day, (earliest, latest) = fit.break_days[0], limits["break_date"].round().astype(int)
    estimates["break_date"] = Estimate.of(*active.index[[day, earliest, latest]])

    warnings = too_few(active.max(), "active at the peak")
    if not fit.converged:
        warnings.append("The fit has not converged.")
    if min(day - fit.candidates.min(), fit.candidates.max() - day) <= 1:
        warnings.append("The break is on the edge of its window: it may lie outside, or there may be none.")
    if limits["beta_change"][0] <= 0 <= limits["beta_change"][1] or latest - earliest > len(active) / 2:
        warnings.append("The break is not identified: its date or its direction is unclear.")
    if min(fit.betas) == 0:
        warnings.append("A rate is on its edge, zero: cases fall faster than this --recovery-rate allows.")
    if (left := fit.sse / max(np.var(fit.observed) * len(active), 1.0)) > 0.2:
        warnings.append(f"The fit is poor: it leaves {left:.0%} of the variance. Try a window with one wave.")
    notes = [
        "The break date is the last day at the earlier rate. The intervals come from a bootstrap with "
        "chance in the epidemic and serially related errors, and take the recovery rate as known."
    ]
    return Fit("breakpoint", estimates, pd.DataFrame({"active": active, "fitted": fit.path()}), warnings, notes)
