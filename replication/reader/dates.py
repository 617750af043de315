"""Dates as people spell them. A spelling that could mean two days is never guessed."""

import calendar
import re
from collections.abc import Iterable
from datetime import date, datetime, timedelta
from typing import Any

from replication.errors import ReplicationError, quoted
from replication.reader.words import clean

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_EXTRAS = re.compile(
    r"(?:t|,?\s+)(?:오[전후] )?\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?\s*(?:[ap]m)?\s*(?:z|utc|gmt|kst|[+-]\d\d:?(?:\d\d)?)?$"
    r"|\b(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\b|\([월화수목금토일]\)|[월화수목금토일]요일"
    r"|(?<=\d)(?:st|nd|rd|th)\b|\bof\b"
)
_EXCEL_DAY_ZERO = date(1899, 12, 30)
_SERIALS = range(20_000, 80_000)  # 1954 to 2119


def _day(year: int, month: int, day: int) -> date | None:
    year += 0 if year >= 100 else 2000 if year < 70 else 1900
    valid = 1800 <= year <= 2200 and 1 <= month <= 12 and 1 <= day <= calendar.monthrange(year, month)[1]
    return date(year, month, day) if valid else None


def readings(cell: Any, serials: bool = False) -> tuple[date | None, date | None]:
    """The date that a cell means if days come first, and if months do. Most spellings give one date twice."""
    if isinstance(cell, date):
        day = cell.date() if isinstance(cell, datetime) else cell
        return (_day(day.year, day.month, day.day),) * 2
    text = _EXTRAS.sub("", clean(cell).casefold()[:60]).strip()
    if match := re.fullmatch(r"(\d{4})(\d\d)(\d\d)(?:\.0+)?", text):
        return (_day(*map(int, match.groups())),) * 2
    if serials and (match := re.fullmatch(r"(\d{5})(?:[.,]\d+)?", text)) and int(match[1]) in _SERIALS:
        return (_EXCEL_DAY_ZERO + timedelta(int(match[1])),) * 2
    parts = re.findall(r"[0-9]+|[a-z]+", text)
    if len(parts) != 3 or re.search(r"[^0-9a-z ./,년월일-]", text):
        return None, None
    numbers = [int(part) for part in parts if part.isdigit()]
    year_first = len(parts[0]) == 4 and parts[0].isdigit() or "년" in text  # noqa: RUF021
    if len(numbers) == 2:
        word = next(part for part in parts if part.isalpha())
        month = next((k for k, name in enumerate(_MONTHS, 1) if len(word) >= 3 and name.startswith(word)), 0)
        year, number = numbers if year_first else numbers[::-1]
        return (_day(year, month, number),) * 2
    if len(numbers) != 3 or (not year_first and len(parts[2]) not in (2, 4)):
        return None, None
    first, second, third = numbers
    if year_first:
        return (_day(first, second, third),) * 2
    return _day(third, second, first), _day(third, first, second)


def is_date(cell: Any, serials: bool = False) -> bool:
    return any(readings(cell, serials))


def resolve(cells: Iterable[Any], order: str | None) -> dict[Any, date | None]:
    """Each distinct cell's date, or None, with one order of day and month for the whole column."""
    both = {cell: readings(cell, serials=True) for cell in dict.fromkeys(cells)}
    if order is None:
        day_first = next((cell for cell, (a, b) in both.items() if a and not b), None)
        month_first = next((cell for cell, (a, b) in both.items() if b and not a), None)
        if day_first and month_first:
            raise ReplicationError(
                f"The dates mix day-first ({quoted(day_first)}) and month-first ({quoted(month_first)})."
            )
        unclear = next((cell for cell, (a, b) in both.items() if a != b), None)
        if unclear and not (day_first or month_first):
            raise ReplicationError(
                f"Dates such as {quoted(unclear)} could be day-first or month-first. "
                "Say which with --date-order day-first or --date-order month-first."
            )
        order = "month-first" if month_first else "day-first"
    return {cell: pair[order == "month-first"] for cell, pair in both.items()}


def option(value: Any, name: str) -> date:
    """The date given to an option, which must be spelled unambiguously."""
    first, second = readings(value)
    if first is None or first != second:
        raise ReplicationError(f"{name} needs a date such as 2020-03-07, not {quoted(value)}.")
    return first
