"""From a table to each measure's counts by date and region, whether regions are long or wide."""

import csv
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from replication import files
from replication.errors import ReplicationError, quoted
from replication.options import MAX_REGIONS, flag
from replication.reader import numbers, words
from replication.reader.table import NotHere, Table
from replication.reader.words import Header, clean

SUM = "all"
_NOT_REGIONS = {"검역", "quarantine"}


@dataclass(frozen=True)
class Measure:
    """One kind of count as the file has it: a row a date in rising order, a column a region."""

    header: Header
    values: pd.DataFrame


def korean_regions() -> dict[str, str]:
    """English names by Korean ones, so that either spelling finds a region."""
    with (files.DATA / "regions.csv").open(encoding="utf-8") as file:
        return {row[k]: row["region"] for row in csv.DictReader(file) for k in ("korean", "official_name")}


def _some(names: Iterable[str]) -> str:
    names = sorted(names)
    return ", ".join(map(quoted, names[:6])) + (", …" if len(names) > 6 else "")


class Selection:
    """The rows and columns of a table that hold the regions asked for."""

    def __init__(self, table: Table, several: bool) -> None:
        self.table = table
        self.notes: list[str] = []
        self.rows, self.days = table.rows, table.days
        self.labels: np.ndarray | None = None  # long: each row's region
        self.wide: dict[str, int] = {}  # wide: each region's column
        wanted = table.options.regions
        if (column := self._region_column()) is not None:
            labels = self._labels(column)
            keep = np.isin(labels, self._choose(set(labels), several))
            self.rows, self.days, self.labels = self.rows[keep], self.days[keep], labels[keep]
        elif columns := self._wide_columns(several):
            self.wide = {name: columns[name] for name in self._choose(set(columns), several)}
        elif wanted:
            raise NotHere(
                f"--region was given, but no column of regions was found (--region-column). {table.listing()}"
            )

    def _region_column(self) -> int | None:
        table = self.table
        if (named := table.named("region")) is not None:
            return named
        distinct = {k: set(table.cells(k, table.rows)) for k in table.with_role("region")}
        wanted = set(map(words.key, table.options.regions))
        # Of several such columns, the one that has the region asked for, or else the finest.
        rank = {
            k: (bool(wanted & set(map(words.key, cells))), len(cells))
            for k, cells in distinct.items()
            if any(map(clean, cells))
        }
        return max(rank, key=rank.__getitem__, default=None)

    def _labels(self, column: int) -> np.ndarray:
        cells = self.table.cells(column, self.rows)
        spelling: dict[str, str] = {}
        names = {cell: spelling.setdefault(words.key(cell), clean(cell)) for cell in dict.fromkeys(cells)}
        labels = np.array([names[cell] for cell in cells], dtype=object)
        if "" in spelling:
            raise ReplicationError(f"In {self.table.grid.where(self.rows[labels == ''][0])}, the region is empty.")
        return labels

    def _wide_columns(self, several: bool) -> dict[str, int]:
        table, options = self.table, self.table.options
        if options.cases_column or options.active_column or table.with_role("cases") or table.with_role("active"):
            return {}
        columns = [k for k in table.with_role(None) if any(map(numbers.is_number, table.cells(k, table.rows)))]
        if not (options.regions or (several and columns) or (len(columns) > 1 and not table.with_role("total"))):
            return {}
        names = [table.headers[k].text for k in columns]
        if len(set(map(words.key, names))) < len(names):
            raise ReplicationError(f"Two columns have the same name. {table.listing()}")
        return dict(zip(names, columns, strict=True))

    def _choose(self, names: set[str], several: bool) -> list[str]:
        if len(names) > MAX_REGIONS + 1 or len(parts := {n for n in names if not words.is_total(n)}) > MAX_REGIONS:
            raise ReplicationError(f"The table has {len(names):,} regions, more than the limit of {MAX_REGIONS}.")
        wanted, parts = self.table.options.regions, parts or names
        if wanted and wanted != [SUM]:
            return sorted({self._find(name, names) for name in wanted})
        if several:
            if left_out := {name for name in names if name not in parts or words.key(name) in _NOT_REGIONS}:
                self.notes.append(f"Left out {_some(left_out)}, as not a region.")
            return sorted(names - left_out or names)
        if not wanted and len(parts) > 1:
            other = (
                ", or name the counts with --cases-column"
                if self.labels is None and not self.table.with_role("region")
                else ""
            )
            raise ReplicationError(
                f"The table has {len(parts)} regions ({_some(parts)}). "
                f"Pick one with --region, add them up with --region {SUM}{other}."
            )
        return sorted(parts)

    @staticmethod
    def _find(wanted: str, names: set[str]) -> str:
        english = korean_regions()

        def same(name: str) -> str:
            return words.key(english.get(clean(name), name))

        for name in sorted(names):
            if same(name) == same(wanted):
                return name
        similar = {name for name in names if any(word in words.key(name) for word in words.key(wanted).split())}
        raise NotHere(f"There is no region {quoted(wanted)}. The table has {_some(similar or names)}")

    def column(self, role: str, prefer: str = "daily") -> int | None:
        """The column that holds a role: the one named, or else the one recognised."""
        table = self.table
        if (named := table.named(role)) is not None:
            return named
        columns = table.with_role(role) or (table.with_role("total") if role == "cases" and not self.wide else [])
        prefer = table.options.counts or prefer
        for fits in (
            lambda header: header.says == prefer,
            lambda header: (header.says or header.hints) == prefer,
        ):
            columns = [k for k in columns if fits(table.headers[k])] or columns
        if len(columns) > 1:
            names = _some(table.headers[k].text for k in columns)
            raise ReplicationError(
                f"Several columns could be the {role}: {names}. Pick one with {flag(role + '_column')}."
            )
        return columns[0] if columns else None

    def measure(self, role: str, prefer: str = "daily") -> Measure | None:
        """A role's counts for the chosen regions, or None if the table has no such column."""
        table = self.table
        if self.wide and role == "cases":
            says = {table.headers[k].says for k in self.wide.values()}
            header = Header(
                ", ".join(self.wide),
                role,
                says.pop() if len(says) == 1 else None,
            )
            columns, names = list(self.wide.values()), list(self.wide)
        elif (column := self.column(role, prefer)) is not None and not self.wide:
            header, columns, names = table.headers[column], [column], [SUM]
        else:
            return None
        if header.role == "rate":
            raise ReplicationError(
                f"The column {quoted(header.text)} is a rate, and the methods need counts of people."
            )
        self._refuse_duplicates()
        values = pd.DataFrame(table.counts(columns, self.rows), self.days, names)
        if self.labels is not None:
            values = values.iloc[:, 0].set_axis([self.days, self.labels]).unstack()
        return Measure(header, values.sort_index())

    def _refuse_duplicates(self) -> None:
        keys = pd.DataFrame({"day": self.days, "region": "" if self.labels is None else self.labels})
        if (repeated := keys.duplicated()).any():
            day, region = keys[repeated].iloc[0]
            first, second = map(self.table.grid.where, self.rows[(keys.day == day) & (keys.region == region)][:2])
            hint = f" for {quoted(region)}" if region else ""
            advice = "" if region else " If the rows are different regions, name their column with --region-column."
            raise ReplicationError(f"Duplicate date: {day.date()}{hint} is in both {first} and {second}.{advice}")
