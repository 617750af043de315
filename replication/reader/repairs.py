"""Tell daily counts from totals, and deal with gaps, weekly data and corrections: never silently."""

import numpy as np
import pandas as pd

from replication.errors import ReplicationError, quoted
from replication.options import ReadOptions
from replication.reader.selection import Measure

DAY = pd.Timedelta(days=1)
_LISTED = 5


def _looks(values: pd.DataFrame) -> str | None:
    """What the values alone say. Steady growth says nothing, since its totals grow just the same way."""
    steps = values.ffill().diff().to_numpy()
    falls, rises = (steps < 0).sum(), (steps > 0).sum()
    if (values < 0).any(axis=None) or (falls >= 2 and falls > 0.1 * (falls + rises)):
        return "daily"
    level = np.log1p(values.ffill().sum(axis="columns").to_numpy())
    level = level[level > 0]
    if len(level) < 12 or rises < 8:
        return None
    third = len(level) // 3
    early, late = level[third] - level[0], level[-1] - level[-1 - third]
    return "cumulative" if 0 <= late < early / 2 else None


def kind_of(measure: Measure, options: ReadOptions, like: str | None) -> tuple[str, str, bool]:
    """ "daily" or "cumulative", the reason, and whether that is sure. `like` is the cases' kind."""
    header, looks = measure.header, _looks(measure.values)
    if options.counts:
        return options.counts, "as --counts says", True
    if header.says and looks and header.says != looks:
        evidence = "often fall" if looks == "daily" else "keep rising and level off, as totals do"
        raise ReplicationError(
            f"The header {quoted(header.text)} says {header.says}, but the values {evidence}. "
            "Say which they are with --counts daily or --counts cumulative."
        )
    if header.says:
        return header.says, "as the header says", True
    if looks:
        return looks, "going by the values", True
    if like:
        return like, "like the cases", True
    return header.hints, "going by the header alone, since the values could be either", False


def places(found: pd.DataFrame, amounts: pd.DataFrame | None = None) -> str:
    """The dates, and regions if there are several, of the true cells."""
    rows, columns = np.nonzero(found.to_numpy())
    whole_days = amounts is None and found[found.any(axis="columns")].all(axis=None)
    if whole_days:
        rows = np.unique(rows)
    names = []
    for row, column in zip(rows[:_LISTED], columns, strict=False):
        region = "" if whole_days or found.shape[1] == 1 else f" in {quoted(found.columns[column])}"
        amount = "" if amounts is None else f" (by {-amounts.iloc[row, column]:,.0f})"
        names.append(f"{found.index[row].date()}{region}{amount}")
    return ", ".join(names) + (f" and {len(rows) - _LISTED} more" if len(rows) > _LISTED else "")


def _is_weekly(values: pd.DataFrame, kind: str) -> bool:
    """Rows a week apart, or daily rows in which all the cases come on one weekday."""
    if len(values) > 2 and (np.diff(values.index) % (7 * DAY) == pd.Timedelta(0)).all():
        return True
    new = values if kind == "daily" else values.diff()
    busy = new.index[new.abs().sum(axis="columns") > 0]
    return len(busy) >= 5 and busy.day_of_week.nunique() == 1


def spread_weeks(values: pd.DataFrame, kind: str, options: ReadOptions, warn: list[str]) -> pd.DataFrame:
    """Daily values from weekly ones, if the user allows it; other data is returned as it is."""
    if not _is_weekly(values.dropna(how="all"), kind):
        return values
    new = values if kind == "daily" else values.diff()
    weekday = new.abs().sum(axis="columns").idxmax().day_of_week
    weeks = values[values.index.day_of_week == weekday].dropna(how="all")
    found = (
        f"The data is weekly, not daily, with figures for {weeks.index[0].date()}, {weeks.index[1].date()} and so on."
    )
    if options.weekly is None:
        raise ReplicationError(f"{found}\n--weekly spread shares each figure over the 7 days that end on its date.")
    weeks = weeks.asfreq("7D")
    if weeks.isna().any(axis=None):
        raise ReplicationError(f"{found} Weeks are missing too: {places(weeks.isna())}.")
    warn.append(f"{found} Each was spread over the 7 days that end on its date, so the intervals are too narrow.")
    if kind != "daily":
        return weeks.asfreq("D").interpolate().round()
    totals = weeks.reindex(weeks.index.insert(0, weeks.index[0] - 7 * DAY), fill_value=0).cumsum()
    return totals.asfreq("D").interpolate().round().diff().iloc[1:]


def fill_gaps(
    values: pd.DataFrame, days: pd.DatetimeIndex, kind: str, name: str, options: ReadOptions, warn: list[str]
) -> pd.DataFrame:
    """The values on `days`, with missing ones filled only as the user says."""
    everything = values.reindex(values.index.union(days)).asfreq("D")
    gaps = everything.loc[days].isna()
    if not gaps.any(axis=None):
        return everything.loc[days]
    found = f"Missing days in {name}: {places(gaps)}."
    if options.missing is None:
        raise ReplicationError(
            f"{found} A missing day is not a zero.\n"
            "Pass --missing zero (nothing new that day) or --missing interpolate, or move --start or --end."
        )
    if options.missing == "zero":
        filled = (everything if kind == "daily" else everything.ffill()).fillna(0).loc[days]
    else:
        filled = everything.interpolate(limit_area="inside").round().loc[days]
    if filled.isna().any(axis=None):
        raise ReplicationError(f"Cannot interpolate {name} at the edge of the data: {places(filled.isna())}.")
    warn.append(f"{found} {'Taken as days with nothing new' if options.missing == 'zero' else 'Interpolated'}.")
    return filled


def correct(totals: pd.DataFrame, name: str, options: ReadOptions, must_rise: bool, warn: list[str]) -> pd.DataFrame:
    """Totals with their falls named, and mended if the user says how."""
    steps = totals.diff()
    if not (steps < 0).any(axis=None):
        return totals
    found = f"The total of {name} falls on {places(steps < 0, steps)}. A falling total is a correction."
    if options.corrections == "backfill":
        warn.append(f"{found} Earlier totals were lowered to the corrected one.")
        return totals[::-1].cummin()[::-1].clip(lower=totals.iloc[0].clip(upper=0), axis="columns")
    if options.corrections == "zero":
        warn.append(f"{found} Those days were given no new cases, and later totals raised to match.")
        return steps.clip(lower=0).fillna(0).cumsum() + totals.iloc[0]
    if must_rise:
        raise ReplicationError(
            f"{found}\nPass --corrections backfill (lower the earlier totals) or --corrections zero, "
            "or move --start or --end."
        )
    warn.append(f"{found} It was kept as it is; --corrections mends it.")
    return totals
