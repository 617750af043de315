"""`phases`: on which days was each region in an epidemic phase?"""

import logging
from warnings import catch_warnings, simplefilter

import pandas as pd

from replication.errors import ReplicationError, quoted
from replication.methods._series import long_enough, too_few
from replication.methods.result import Estimate, Fit
from replication.models import phases
from replication.models._support import INTERVAL
from replication.reader import Reader

MIN_DAYS = 21
SWEEPS = 10_000
MAX_DRAWS = 20_000_000  # numbers held in memory by one chain
log = logging.getLogger(__name__)


def run(
    reader: Reader,
    sd_lower: float | None = None,
    sd_upper: float | None = None,
    sweeps: int | None = None,
    seed: int = 0,
) -> Fit:
    new = long_enough(reader.new_cases(allow_negative=True), MIN_DAYS)
    changes = new.diff().iloc[1:]
    affordable = MAX_DRAWS // (len(phases.SHARED) + 2 * new.shape[1])
    sweeps, longest = (sweeps, 0) if sweeps else (SWEEPS, min(4 * SWEEPS, affordable))
    if sweeps > affordable:
        raise ReplicationError(f"--sweeps {sweeps:,} is too many to hold in memory for {new.shape[1]} regions.")
    scaled = phases.scaled_bounds(changes)
    lower, upper = sd_lower or scaled[0], sd_upper or scaled[1]
    populations = reader.populations()
    if changes.size * sweeps > 2e8:
        log.info("Sampling %d regions over %d days", changes.shape[1], len(changes))
    with catch_warnings():
        simplefilter("ignore", phases.ConvergenceWarning)  # it goes into the result instead
        fit = phases.fit(changes, lower, upper, sweeps, seed=seed, max_sweeps=longest)

    samples = fit.samples()[list(phases.SHARED)]
    estimates = {name: Estimate.of(column.mean(), *column.quantile(list(INTERVAL))) for name, column in samples.items()}
    for region, smoothed in fit.smoothed.items():
        estimates[f"epidemic_days[{region}]"] = Estimate.of((smoothed > 0.5).sum())
        estimates[f"latest_probability[{region}]"] = Estimate.of(round(smoothed.iloc[-1], 4))
    notes = [
        f"The prior keeps the SDs between {lower:g} and {upper:g} cases (--sd-lower, --sd-upper).",
        "Epidemic days are judged in hindsight: each uses the days after it too.",
    ]
    if new.shape[1] > 1:
        overall = (
            fit.smoothed.mean(axis="columns") if populations is None else fit.smoothed @ populations / populations.sum()
        )
        estimates["warning_days"] = Estimate.of((overall > 0.5).sum())
        weights = "alike, as there is no population column" if populations is None else "by population"
        notes.append(f"For warning_days the regions are weighted {weights}.")

    warnings = too_few(new.sum(axis=None), "in the window")
    if not fit.converged:
        warnings.append(f"{fit.shortfall()} Raise --sweeps.")
        if (gap := fit.flagged_by_chain.max() - fit.flagged_by_chain.min()).max() > 0.1:
            warnings.append(f"The chains disagree on {quoted(gap.idxmax())}: the posterior may have two modes.")
    if samples.theta2.median() < 1.1 * lower:
        warnings.append("The quiet SDs are on the edge of the prior, so --sd-lower decides what counts as quiet.")
    if fit.samples().filter(like="sigma1[").median().max() > 0.9 * upper:
        warnings.append("An epidemic SD is on the edge of the prior. Raise --sd-upper.")
    if (fit.smoothed > 0.5).stack().nunique() == 1:
        warnings.append("The two phases are not identified: every day falls in the same one.")
    columns = {"cases": new.iloc[1:], "smoothed": fit.smoothed, "filtered": fit.filtered}
    series = pd.DataFrame({name: frame.stack() for name, frame in columns.items()}).rename_axis(["date", "region"])
    return Fit("phases", estimates, series.reset_index("region"), warnings, notes)
