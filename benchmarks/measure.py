"""Timing, agreement and reporting, shared by the benchmarks."""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def timed(work: Callable[[], Any], repeats: int = 5, warm: bool = True) -> tuple[Any, float]:
    """The result and the fastest run's seconds. A first, untimed run takes any compilation."""
    if warm:
        work()
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return result, min(seconds)


def agree(ours: ArrayLike, theirs: ArrayLike, scale: ArrayLike, limit: float, unit: str) -> None:
    """Stop unless the answers agree: a ratio of speeds means nothing otherwise."""
    gap = np.max(np.abs(np.subtract(ours, theirs)) / scale)
    if not gap < limit:
        sys.exit(f"  The answers differ by {gap:.2g} {unit}; the limit is {limit:g}.")
    print(f"  The answers agree to {gap:.2g} {unit} (limit {limit:g}).")


def report(ours: float, theirs: float, unit: str, target: float, more_is_better: bool = False) -> None:
    ratio = ours / theirs if more_is_better else theirs / ours
    outcome = "met" if ratio >= target else "MISSED"
    print(f"  Ours {ours:.4g}, peer {theirs:.4g} {unit}: {ratio:,.0f}×. Target {target:,}×: {outcome}.")


def _literal(value: ArrayLike | dict) -> str:
    if isinstance(value, dict):
        return f"list({', '.join(f'{name} = {_literal(one)}' for name, one in value.items())})"
    flat = f"c({','.join(map(repr, np.ravel(value, 'F').tolist()))})"
    return f"array({flat}, c{np.shape(value)})" if np.ndim(value) > 1 else flat


def run_r(script: str, **variables: ArrayLike | dict) -> str:
    """What an R script prints, given these variables."""
    if not shutil.which("Rscript"):
        sys.exit("  This needs R: on Debian, apt-get install jags r-cran-rjags r-cran-epiestim")
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "run.R").write_text(
            "".join(f"{n} <- {_literal(v)}\n" for n, v in variables.items()) + script
        )
        return subprocess.run(["Rscript", path], stdout=subprocess.PIPE, text=True, check=True).stdout


def run_jags(model: str, data: dict, inits: dict, watch: list[str], **settings: int) -> dict:
    """Posterior `means` in the order of `watch`, and the seconds to `compile` and to `sample`."""
    script = Path(__file__).with_name("jags.R").read_text()
    return json.loads(
        run_r(script, code=model, data=data, inits=inits, watch=watch, settings=settings).splitlines()[-1]
    )
