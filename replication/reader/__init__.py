"""Users' files and frames to tidy series, by one route: grid → table → selection → repairs."""

from pathlib import Path
from typing import TypeAlias

import pandas as pd

from replication.errors import ReplicationError, quoted
from replication.options import ReadOptions, flag
from replication.reader import dates, repairs, table
from replication.reader.grid import grids
from replication.reader.repairs import DAY
from replication.reader.selection import Measure, Selection

Source: TypeAlias = pd.DataFrame | pd.Series | str | Path
_BACKLOG = 10  # a first total this many times any of the next week's counts is not one day's cases


class Reader:
    """A source, opened. Its series have a row for every day of the window and a column a region.

    Attributes:
        notes: How the source was read.
        warnings: Every repair, and every doubt.
    """

    def __init__(self, source: Source, options: ReadOptions, several_regions: bool = False) -> None:
        self.options = options
        self._selection = _select(source, options, several_regions)
        found = self._selection.table
        self.notes = [found.grid.note] if found.grid.note else []
        self.warnings: list[str] = []
        if found.skipped:
            where = ", ".join(map(found.grid.where, found.skipped[:5])) + (", …" if found.skipped[5:] else "")
            self.notes.append(f"Skipped totals or text with no date: {where}.")
        self.notes += self._selection.notes
        self._kind_of_cases: str | None = None

    def has(self, role: str) -> bool:
        return self._selection.column(role) is not None

    def new_cases(self, allow_negative: bool = False) -> pd.DataFrame:
        """Daily new cases."""
        values, kind, name = self._open("cases", "daily")
        days = self._window(values)
        if kind == "cumulative" and days[0] == values.index[0] and len(days) > 1 and _has_backlog(values):
            self.notes.append(f"The total on {days[0].date()} holds earlier cases, so new cases start a day later.")
            days = days[1:]
        before = days.insert(0, days[0] - DAY)
        if kind == "cumulative" and days[0] > values.index[0]:
            totals = self._filled(values, before, kind, name)
        else:
            totals = self._filled(values, days, kind, name).reindex(before, fill_value=0)
            totals = totals.cumsum() if kind == "daily" else totals
        totals = repairs.correct(totals, name, self.options, not allow_negative, self.warnings)
        return _not_all_zero(totals.diff().iloc[1:], f"new cases in {name}")

    def totals(self, role: str) -> pd.DataFrame:
        """The running total of "cases", "recovered" or "deaths", from the start of the source."""
        values, kind, name = self._open(role, "cumulative")
        days = self._window(values)
        if kind == "daily":
            totals = self._filled(values, pd.date_range(values.index[0], days[-1]), kind, name).cumsum().loc[days]
        else:
            totals = self._filled(values, days, kind, name)
        totals = repairs.correct(totals, name, self.options, False, self.warnings)
        return _not_all_zero(totals, f"counts in {name}") if role == "cases" else totals

    def active(self) -> pd.DataFrame:
        """The column of active cases."""
        values, kind, name = self._open("active", "level")
        return _not_all_zero(self._filled(values, self._window(values), kind, name), f"counts in {name}")

    def populations(self) -> pd.Series | None:
        """Each region's population, if a long table has a column of them."""
        measure = self._selection.measure("population")
        if measure is None or self._selection.labels is None:
            return None
        latest = measure.values.ffill().iloc[-1]
        if not (latest > 0).all():
            raise ReplicationError(f"There is no positive population for {quoted((latest > 0).idxmin())}.")
        return latest

    def _open(self, role: str, prefer: str) -> tuple[pd.DataFrame, str, str]:
        measure = self._selection.measure(role, prefer) or self._refuse_absent(role)
        name = quoted(measure.header.text)
        if measure.values.isna().all(axis=None):
            raise ReplicationError(f"The column {name} is empty.")
        if role == "active":
            kind = "level"
            self.notes.append(f"Took {name} as active cases.")
        else:
            kind, reason, sure = repairs.kind_of(measure, self.options, self._kind_of_cases)
            self._kind_of_cases = self._kind_of_cases or kind
            said = f"Took {name} as {kind} {role}, {reason}."
            (self.notes if sure else self.warnings).append(said if sure else f"{said} --counts overrides this.")
        values = repairs.spread_weeks(measure.values, kind, self.options, self.warnings)
        # Reporting often turns weekly late in a file, so the window is looked at on its own too.
        days = self._window(values)
        part = values[days[0] : days[-1]]
        if (spread := repairs.spread_weeks(part, kind, self.options, self.warnings)) is not part:
            values = spread.combine_first(values)
        return values, kind, name

    def _refuse_absent(self, role: str) -> Measure:
        found = self._selection.table
        if role == "cases" and (rates := found.with_role("rate")):
            name = quoted(found.headers[rates[0]].text)
            raise ReplicationError(f"The column {name} is a rate or an average, and the methods need counts of people.")
        raise ReplicationError(f"Found no column of {role}: name it with {flag(role + '_column')}. {found.listing()}")

    def _window(self, values: pd.DataFrame) -> pd.DatetimeIndex:
        first, last = ends = [values.index[0], values.index[-1]]
        for k, name in enumerate(("start", "end")):
            if (given := getattr(self.options, name)) is not None:
                ends[k] = pd.Timestamp(dates.option(given, flag(name)))
                if not first <= ends[k] <= last:
                    raise ReplicationError(
                        f"{flag(name)} {ends[k].date()} is outside the data, {first.date()} to {last.date()}."
                    )
        if ends[0] > ends[1]:
            raise ReplicationError(f"--start {ends[0].date()} is after --end {ends[1].date()}.")
        return pd.date_range(*ends, name="date")

    def _filled(self, values: pd.DataFrame, days: pd.DatetimeIndex, kind: str, name: str) -> pd.DataFrame:
        return repairs.fill_gaps(values, days, kind, name, self.options, self.warnings)


def _select(source: Source, options: ReadOptions, several_regions: bool) -> Selection:
    """The first table that has what was asked for. If none has, the first one's complaint."""
    complaints = []
    for grid in grids(source, options):
        try:
            return Selection(table.find(grid, options), several_regions)
        except table.NotHere as error:
            complaints.append(error)
    about_regions = [error for error in complaints if str(error).startswith("There is no region")]
    raise next(iter(about_regions + complaints), ReplicationError("The workbook has no visible sheet."))


def _has_backlog(totals: pd.DataFrame) -> bool:
    overall = totals.ffill().sum(axis="columns")
    return bool(overall.iloc[0] > _BACKLOG * max(overall.diff().iloc[1:8].max(), 1))


def _not_all_zero(values: pd.DataFrame, what: str) -> pd.DataFrame:
    if not values.any(axis=None):
        first, last = values.index[0].date(), values.index[-1].date()
        raise ReplicationError(f"The {what} are all zeros from {first} to {last}.")
    return values
