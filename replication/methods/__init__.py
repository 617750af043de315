"""The five methods on a user's counts: read, fit, and say what to doubt. One module a method."""

import inspect
import math
from dataclasses import fields, replace
from importlib import import_module
from numbers import Integral, Real
from typing import Any

from replication.errors import ReplicationError, quoted
from replication.methods.result import Fit
from replication.options import METHODS, NUMBERS, ReadOptions, flag
from replication.reader import Reader, Source


def fit(method: str, data: Source, **options: Any) -> Fit:
    """Run one of the papers' methods on your own counts.

    Args:
        method: "breakpoint", "growth", "sihr", "compartments" or "phases".
        data: A DataFrame with dates in its index or in a column, or the path of a CSV, TSV or xlsx file.
        **options: The flags of `replication fit`, with underscores: `population=5e6` for `--population`.

    Raises:
        ReplicationError: If the data or an option cannot be used. The message says why.
    """
    if method not in METHODS:
        raise ReplicationError(f"There is no method {quoted(method)}. Choose from {', '.join(METHODS)}.")
    given = {name: value for name, value in options.items() if value is not None}
    reading = {field.name: given.pop(field.name) for field in fields(ReadOptions) if field.name in given}
    for name, value in given.items():
        _check(name, value)
    run = import_module(f"replication.methods.{method}").run
    takes = dict(list(inspect.signature(run).parameters.items())[1:])
    unused = [
        f"{flag(name)} has no part in {method}, and was ignored." for name in given if name not in (*takes, "seed")
    ]

    reader = Reader(data, ReadOptions(**reading), several_regions=method == "phases")
    result = run(reader, **{name: value for name, value in given.items() if name in takes})
    warnings = list(dict.fromkeys(unused + reader.warnings + result.warnings))
    return replace(result, notes=reader.notes + result.notes, warnings=warnings)


def _check(name: str, value: Any) -> None:
    if name not in (*NUMBERS, "model", "t1", "t2"):
        raise ReplicationError(f"There is no option {quoted(name)}.")
    if name in NUMBERS:
        whole = NUMBERS[name] is int
        valid = isinstance(value, Integral if whole else Real) and math.isfinite(value)
        if not valid or (value < 0 if name == "seed" else value <= 0):
            raise ReplicationError(f"{flag(name)} needs a positive {'whole ' * whole}number, not {quoted(value)}.")
