"""Find the table in a grid: its header, its dated rows and what each column holds."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from replication.errors import ReplicationError, quoted
from replication.options import MAX_DAYS, ReadOptions, flag
from replication.reader import dates, numbers, words
from replication.reader.grid import Grid
from replication.reader.words import Header, clean

_SEARCHED_ROWS = 100


class NotHere(ReplicationError):
    """This grid lacks what was asked for, though another sheet may have it."""


def _cell(row: Sequence[Any], column: int) -> Any:
    return row[column] if column < len(row) else None


@dataclass(frozen=True)
class Table:
    """The dated `rows` of a grid, by position, under their `headers`."""

    grid: Grid
    options: ReadOptions
    headers: list[Header]
    date_column: int
    rows: np.ndarray
    days: pd.DatetimeIndex
    skipped: list[int]

    def cells(self, column: int, rows: np.ndarray) -> list[Any]:
        return [_cell(self.grid.rows[row], column) for row in rows.tolist()]

    def with_role(self, role: str | None) -> list[int]:
        return [k for k, header in enumerate(self.headers) if header.role == role and k != self.date_column]

    def named(self, role: str) -> int | None:
        """The column that the user gave for a role, if any."""
        name = getattr(self.options, f"{role}_column")
        if name is None:
            return None
        matches = [k for k, header in enumerate(self.headers) if words.key(header.text) == words.key(name)]
        if len(matches) != 1:
            raise NotHere(f"{flag(f'{role}_column')}: no one column is called {quoted(name)}. {self.listing()}")
        return matches[0]

    def listing(self) -> str:
        names = [quoted(header.text, 24) for header in self.headers if header.text]
        return f"The columns: {', '.join(names[:10])}{', …' if len(names) > 10 else '.'}"

    def counts(self, columns: list[int], rows: np.ndarray) -> np.ndarray:
        """These cells as numbers, a row for each of `rows`."""
        cells = [self.cells(column, rows) for column in columns]
        try:
            values = numbers.parse((c for column in cells for c in column), self.options.thousands, self.grid.delimiter)
        except numbers.BadCount as error:
            k = next(k for k, column in enumerate(cells) if error.cell in column)
            where, name = self.grid.where(rows[cells[k].index(error.cell)]), self.headers[columns[k]].text
            raise ReplicationError(f"In {where}, column {quoted(name)}: {quoted(error.cell)} {error}.") from None
        return np.array([[values[cell] for cell in column] for column in cells]).T


def find(grid: Grid, options: ReadOptions) -> Table:
    """The table in a grid, whether its dates run down a column or along a row."""
    found = _locate(grid.rows, options.date_column)
    if found is None and (turned := _turned(grid)) is not None:
        grid, found = turned, (0, 0)
    if found is None:
        if options.date_column:
            raise NotHere(f"--date-column: no column called {quoted(options.date_column)} has rows under it.")
        raise NotHere(
            "Found no header row with a column of dates under it. The table needs dates such as 2020-03-07 "
            "and a column of counts; --date-column names the dates."
        )
    top, column = found
    headers = [words.header(cell) for cell in grid.rows[top]]
    while not headers[-1].text and len(headers) > column + 1:
        headers.pop()
    cells = [_cell(row, column) for row in grid.rows[top + 1 :]]
    parsed = dates.resolve(cells, options.date_order)
    rows = [row for row, cell in enumerate(cells, top + 1) if parsed[cell]]
    if not rows:
        raise NotHere(f"The column {quoted(headers[column].text)} holds no dates, such as 2020-03-07.")
    first, last = min(known := [day for day in parsed.values() if day]), max(known)
    if (last - first).days >= MAX_DAYS:
        raise ReplicationError(f"The dates run from {first} to {last}, more than the limit of 20 years.")
    undated = [row for row, cell in enumerate(cells, top + 1) if not parsed[cell]]
    skipped = [row for row in undated if _is_skippable(grid, row, top, column, rows)]
    if grid.delimiter:
        _refuse_long_rows(grid, rows, len(headers))
    days = pd.DatetimeIndex(np.array([day for cell in cells if (day := parsed[cell])], "datetime64[D]"))
    return Table(grid, options, headers, column, np.array(rows), days, skipped)


def _locate(rows: Sequence[Sequence[Any]], name: str | None) -> tuple[int, int] | None:
    """The header's row and the dates' column: by name if possible, or else by what lies below."""
    filled = [k for k, row in enumerate(rows[:_SEARCHED_ROWS]) if any(map(clean, row))]
    by_content = None
    for position, top in enumerate(filled):
        below = [rows[k] for k in filled[position + 1 : position + 8]]
        if len(rows[top]) < 2 or not below or any(map(dates.is_date, rows[top])):
            continue
        labels = sum(bool(clean(cell)) and not numbers.is_number(cell) for cell in rows[top])
        for column, cell in enumerate(rows[top]):
            if name is not None:
                if words.key(cell) == words.key(name):
                    return top, column
            elif words.header(cell).role == "date":
                if any(dates.is_date(_cell(row, column), serials=True) for row in below):
                    return top, column
            elif by_content is None and labels >= 1 + bool(clean(cell)) and not words.is_total(cell):
                cells = [c for row in below if not words.is_total(c := _cell(row, column))]
                if cells and all(map(dates.is_date, cells[:3])):
                    by_content = top, column
    return by_content


def _turned(grid: Grid) -> Grid | None:
    """A grid with dates along a row, turned so that they run down the first column."""
    for top, row in enumerate(grid.rows[:_SEARCHED_ROWS]):
        dated = [k for k, cell in enumerate(row) if dates.is_date(cell)]
        if len(dated) >= 3 and (first := dated[0]) > 0:
            body = [line for line in grid.rows[top + 1 :] if any(map(clean, line[first:]))]
            labels = [
                ", ".join(clean(c) for c in line[:first] if clean(c) and not numbers.is_number(c)) for line in body
            ]
            columns = list(zip_longest(row, *body))[first:]
            return Grid([("date", *labels), *columns], "column", first, grid.delimiter, grid.note)
    return None


def _is_skippable(grid: Grid, row: int, top: int, column: int, dated: list[int]) -> bool:
    """Whether an undated row is worth a note. It is an error if it may be data, and no matter if empty."""
    cells = grid.rows[row]
    if not any(map(clean, cells)):
        return False
    label = clean(_cell(cells, column))
    has_counts = any(
        numbers.is_number(cell) and clean(cell) not in numbers.ZERO for k, cell in enumerate(cells) if k != column
    )
    outside = not dated[0] < row < dated[-1]
    if any(map(words.is_total, cells)) or tuple(cells) == tuple(grid.rows[top]):
        return True
    if not has_counts and (outside or not label[:1].isdigit()):
        return True
    if not label and outside and _adds_up(grid, row, dated):
        return True
    problem = f"{quoted(label)} is not a date" if label else "the date is empty"
    raise ReplicationError(f"In {grid.where(row)}, {problem}.")


def _adds_up(grid: Grid, row: int, dated: list[int]) -> bool:
    """Whether a row with no label is the sum of the dated ones, in its last column of numbers."""
    column = max(k for k, cell in enumerate(grid.rows[row]) if numbers.is_number(cell))
    cells = [_cell(grid.rows[k], column) for k in (row, *dated)]
    try:
        values = numbers.parse(cells, None, grid.delimiter)
    except numbers.BadCount:
        return False
    return bool(values[cells[0]] == np.nansum([values[cell] for cell in cells[1:]]))


def _refuse_long_rows(grid: Grid, rows: list[int], width: int) -> None:
    """An unquoted 1,234 would shift every later cell, and be read as 1."""
    for row in rows:
        if len(cells := grid.rows[row]) > width and any(map(clean, cells[width:])):
            raise ReplicationError(
                f"In {grid.where(row)} there are {len(cells)} cells under a header of {width}. "
                f"A value that holds {quoted(grid.delimiter)} needs quotes."
            )
