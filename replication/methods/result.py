"""What a method returns, and its forms as text, JSON, CSV and a figure."""

import json
import math
import textwrap
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from replication import files

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Value = float | str | None


@dataclass(frozen=True)
class Estimate:
    """A number or an ISO date, with its 95% interval. What cannot be computed is None."""

    value: Value
    lower: Value = None
    upper: Value = None

    @classmethod
    def of(cls, *values: float | pd.Timestamp) -> "Estimate":
        """From numpy numbers or timestamps: the value, then the limits if there are any."""

        def plain(value: float | pd.Timestamp) -> Value:
            if isinstance(value, pd.Timestamp):
                return value.date().isoformat()
            return float(value) if math.isfinite(value) else None

        return cls(*map(plain, values))


def _shown(value: Value) -> str:
    if value is None or isinstance(value, str):
        return value or "n/a"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def _printable(text: str) -> str:
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


@dataclass(frozen=True, repr=False)
class Fit:
    """The result of :func:`replication.fit`. Printing it gives a readable summary.

    Attributes:
        method: The method's name.
        estimates: Each estimate by name.
        series: The counts that were fitted and the fitted values, indexed by date.
        warnings: Every repair to the data, borrowed assumption and reason for doubt.
        notes: How the data was read, and what the intervals cover.
    """

    method: str
    estimates: dict[str, Estimate]
    series: pd.DataFrame
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        days = self.series.index
        rows = [("", "estimate", "95% interval")] + [
            (
                _printable(name),
                _shown(e.value),
                "" if e.lower is None else f"{_shown(e.lower)} to {_shown(e.upper)}",
            )
            for name, e in self.estimates.items()
        ]
        left, middle = (max(len(row[k]) for row in rows) for k in (0, 1))
        lines = [f"{self.method}: {days[0].date()} to {days[-1].date()} ({days.nunique()} days)", ""]
        lines += [f"  {name:<{left}}  {value:>{middle}}  {interval}".rstrip() for name, value, interval in rows]
        for title, items in (("Notes", self.notes), ("Warnings", self.warnings)):
            wrapped = [
                textwrap.fill(item, 78, initial_indent="  - ", subsequent_indent="    ", break_on_hyphens=False)
                for item in items
            ]
            lines += ["", title, *wrapped] if items else []
        return "\n".join(lines)

    def to_json(self) -> str:
        """`{"method", "estimates": {NAME: {"value", "lower", "upper"}}, "warnings": […]}`."""
        estimates = {name: asdict(estimate) for name, estimate in self.estimates.items()}
        content = {"method": self.method, "estimates": estimates, "warnings": self.warnings}
        return json.dumps(content, indent=2, allow_nan=False)

    def to_csv(self, path: str | Path) -> None:
        """Write `series`. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
        safe = self.series.copy()
        if "region" in safe:
            safe["region"] = safe.region.str.replace(r"^(?=[=+\-@\t\r])", "'", regex=True)
        with files.replacing(Path(path)) as scratch:
            safe.to_csv(scratch, index_label="date", float_format="%.10g", encoding="utf-8-sig")

    def plot(self, path: str | Path | None = None) -> "Figure":
        """Draw the fit, and save it if given a path ending in .png, .svg or .pdf."""
        from replication.methods import figures

        return figures.draw(self, None if path is None else Path(path))
