"""Keep slow results on disk, so that chapters, tests and `check` compute each of them once."""

import functools
import hashlib
import inspect
import logging
import pickle
import shutil
import time
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import ParamSpec, TypeVar

import pandas as pd
from filelock import FileLock

from replication import files

P = ParamSpec("P")
R = TypeVar("R")
KEEP_SECONDS = 24 * 3600
log = logging.getLogger(__name__)


def remembered(function: Callable[P, R]) -> Callable[P, R]:
    """Cache a function of frames and plain values. It must read nothing but its arguments."""
    signature = inspect.signature(function)
    name = f"{function.__module__.removeprefix('replication.')}.{function.__name__}"

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        call = signature.bind(*args, **kwargs)
        call.apply_defaults()
        key = hashlib.sha256("\0".join(map(_spelled_out, call.arguments.values())).encode()).hexdigest()[:24]
        path = _folder(files.cache_folder("results")) / f"{name}-{key}.pickle"
        # The lock makes a second process wait for the first one's answer.
        with FileLock(path.with_suffix(".lock")):
            try:
                return pickle.loads(path.read_bytes())
            except (FileNotFoundError, EOFError, pickle.UnpicklingError):
                log.info("  computing %s", name)
            result = function(*args, **kwargs)
            with files.replacing(path) as scratch:
                scratch.write_bytes(pickle.dumps(result))
            return result

    return wrapper


def _spelled_out(value: object) -> str:
    if isinstance(value, pd.DataFrame | pd.Series):
        return value.to_csv()
    if isinstance(value, tuple | list):
        return f"({','.join(map(_spelled_out, value))})"
    if value is None or isinstance(value, str | int | float | pd.Timestamp):
        return repr(value)
    raise TypeError(f"Cannot remember a call by an argument of type {type(value).__name__}.")


@functools.cache
def _folder(results: Path) -> Path:
    """One folder for each state of the package and its libraries; old states' folders are dropped."""
    libraries = [version(name) for name in ("numpy", "scipy", "pandas", "numba", "statsmodels")]
    folder = results / "-".join([files.package_digest(), *libraries])
    folder.mkdir(parents=True, exist_ok=True)
    for other in results.iterdir():
        if other != folder and time.time() - other.stat().st_mtime > KEEP_SECONDS:
            shutil.rmtree(other, ignore_errors=True)
    return folder
