"""`sihr`: between which dates did transmission fall, and by how much?"""

import numpy as np
import pandas as pd

from replication.errors import ReplicationError
from replication.methods._series import from_first_case, long_enough, needed, summed, too_few
from replication.methods.result import Estimate, Fit
from replication.models import onsets, sihr
from replication.models._support import INTERVAL
from replication.reader import Reader, dates

MIN_DAYS = 14
CHOI_ISOLATION_RATE = 0.25
MAX_FALL_DAYS = 60
DRAWS, IMPUTATIONS = 4000, 10
COMPLETE = 0.95  # the share of a day's onsets that must have been reported for it to be used


def _onset_series(new: pd.Series, mean: float | None, sd: float | None, seed: int, notes: list[str]) -> list[pd.Series]:
    if mean is None and sd is None:
        notes.append("The dates are taken as onsets. If they are reports, give --delay-mean and --delay-sd.")
        return [new]
    if mean is None or sd is None:
        raise ReplicationError("--delay-mean and --delay-sd go together.")
    incomplete = int((onsets.reported_by(np.arange(len(new)), mean, sd**2) < COMPLETE).sum())
    kept = long_enough(new.iloc[: len(new) - incomplete], MIN_DAYS).index
    notes.append(f"Onsets were imputed {IMPUTATIONS} times. The last {incomplete} days' are incomplete, and left out.")
    return [onsets.impute(new, mean, sd**2, seed * IMPUTATIONS + k)[kept] for k in range(IMPUTATIONS)]


def _outbreak(new: pd.Series, warmup: int, population: float, rate: float) -> sihr.Outbreak:
    """The first days only build up the infectious, who are not observed."""
    early = new.to_numpy()[:warmup]
    infectious = max(early[0], 1) / rate * (1 - rate) ** warmup + early[::-1] @ (1 - rate) ** np.arange(warmup)
    return sihr.outbreak(new.iloc[warmup:], population, rate, max(infectious, 1), max(early.sum() - infectious, 0))


def _position(given: object, name: str, days: pd.DatetimeIndex) -> int | None:
    if given is None:
        return None
    if (day := pd.Timestamp(dates.option(given, name))) not in days[1:]:
        raise ReplicationError(f"{name} must lie among the fitted days, {days[1].date()} to {days[-1].date()}.")
    return days.get_loc(day)


def _windows(data: sihr.Outbreak, first: int | None, last: int | None) -> tuple[pd.Series, float]:
    """The probability of each (first, last) pair that agrees with the dates given, and the dispersion."""
    if first is not None and last is not None:
        return pd.Series({(first, last): 1.0}), max(sihr.posterior(data, (first, last)).pearson_dispersion(), 1.0)
    chances, dispersion = sihr.dispersed_windows(data, MAX_FALL_DAYS, first, last)
    starts, extra = np.nonzero(chances)
    return pd.Series(chances[starts, extra], [starts, starts + extra]), dispersion


def run(
    reader: Reader,
    population: float | None = None,
    isolation_rate: float | None = None,
    delay_mean: float | None = None,
    delay_sd: float | None = None,
    t1: object = None,
    t2: object = None,
    seed: int = 0,
) -> Fit:
    new = summed(reader, reader.new_cases())
    new = from_first_case(reader, new, new, MIN_DAYS)
    size, rate = needed(population, "sihr needs --population."), isolation_rate or CHOI_ISOLATION_RATE
    notes: list[str] = []
    warnings = too_few(new.sum(), "in the window")
    if isolation_rate is None:
        warnings.append(f"The isolation rate is choi2020's, {rate} a day. Give your own with --isolation-rate.")
    imputed = _onset_series(new, delay_mean, delay_sd, seed, notes)
    warmup = int(np.clip(1 / rate, 1, len(imputed[0]) // 4))
    days = imputed[0].index[warmup:]
    first, last = _position(t1, "--t1", days), _position(t2, "--t2", days)

    rng = np.random.default_rng(seed)
    parts, dispersions, fitted = [], [], np.zeros(len(days))
    for series in imputed:
        data = _outbreak(series, warmup, size, rate)
        chances, dispersion = _windows(data, first, last)
        dispersions.append(dispersion)
        shares = pd.Series(rng.multinomial(DRAWS // len(imputed), chances / chances.sum()), chances.index)
        for window, share in shares[shares > 0].items():
            fit = sihr.posterior(data, window, dispersion)
            beta, delta = fit.sample(share, int(rng.integers(2**32)))
            parts.append(np.broadcast_arrays(beta, delta, beta * delta ** fit.steps[-1], *window))
            fitted += fit.fitted() * share / DRAWS
    draws = pd.DataFrame(np.hstack(parts).T, columns=["beta", "delta", "beta_final", "t1", "t2"])
    draws = draws.assign(r_before=draws.beta / rate, r_after=draws.beta_final / rate)

    estimates = {name: Estimate.of(column.mean(), *column.quantile(list(INTERVAL))) for name, column in draws.items()}
    ends = draws[["t1", "t2"]].quantile([0.5, *INTERVAL], interpolation="nearest").astype(int)
    for name, given in (("t1", first), ("t2", last)):
        estimates[name] = Estimate.of(*days[ends[name] if given is None else [given]])
    warnings += _doubts(draws, ends[[n for n, given in (("t1", first), ("t2", last)) if given is None]], len(days))
    notes.append(
        f"t1 and t2 are the first and last days on which the rate falls. The first {warmup} days only build up "
        f"the infectious. The intervals allow for a variance {np.mean(dispersions):.1f} times a Poisson count's."
    )
    observed = pd.Series(np.mean(imputed, axis=0)[warmup:], days)
    return Fit("sihr", estimates, pd.DataFrame({"onsets": observed, "fitted": fitted}), warnings, notes)


def _doubts(draws: pd.DataFrame, estimated: pd.DataFrame, days: int) -> list[str]:
    doubts = []
    for name, (middle, lower, upper) in estimated.items():
        if upper - lower > days / 3:
            doubts.append(f"{name} is not identified: its interval spans {upper - lower + 1} of {days} days.")
        elif not 2 < middle < days - 2:
            doubts.append(f"{name} is on the edge of its window, and may lie outside it.")
    if not estimated.empty and (draws.t2 - draws.t1 + 1 >= MAX_FALL_DAYS).mean() > 0.1:
        doubts.append(f"The fall is on the edge of its longest length, {MAX_FALL_DAYS} days. Give --t1 and --t2.")
    if (draws.beta_final / draws.beta).quantile(INTERVAL[1]) > 0.95:
        doubts.append("The fall is not identified: the model forces one, and the data allow almost none.")
    return doubts
