"""SIR, SIRD, SEIR and SEIRD from one description of compartments and flows (Shin 2021, equations 1 to 4)."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from replication.models import _ode_kernel
from replication.models._support import require

__all__ = ["MODELS", "Flow", "Model", "simulate"]


class Flow(NamedTuple):
    """People move from `source` to `target` at `rate`, times the share in `contact` if there is one."""

    rate: str
    source: str
    target: str | None
    contact: str | None = None


@dataclass(frozen=True)
class Model:
    """Compartments, by letter, and the flows between them.

    Attributes:
        observe: What a fit compares with the counts, given each compartment's path and the parameters.
            By default, the compartments themselves.
    """

    name: str
    compartments: str
    flows: tuple[Flow, ...]
    observe: Callable[[dict[str, np.ndarray], Mapping[str, float]], dict[str, np.ndarray]] | None = None

    @cached_property
    def _table(self) -> np.ndarray:
        rows = [[self.compartments.index(c) if c else -1 for c in flow[1:]] for flow in self.flows]
        return np.array(rows, dtype=np.int64)

    def solve(self, parameters: Mapping[str, float], initial: Mapping[str, float], days: int) -> np.ndarray:
        """The states on days 0 to `days` − 1. Whoever is not in `initial` starts in S."""
        size = float(parameters["population"])
        state = [float(initial.get(c, 0.0)) for c in self.compartments[1:]]
        rates = np.array([parameters[flow.rate] for flow in self.flows], dtype=float)
        return _ode_kernel.solve(self._table, rates, size, np.array([size - sum(state), *state]), days)


_INFECTION = (Flow("transmission", "S", "I", contact="I"),)
_EXPOSURE = (Flow("transmission", "S", "E", contact="I"), Flow("incubation", "E", "I"))
_RECOVERY, _DEATH = Flow("recovery", "I", "R"), Flow("fatality", "I", "D")

#: The four models of the paper's printed equations, by name.
MODELS = {
    "SIR": Model("SIR", "SIR", (*_INFECTION, _RECOVERY)),
    "SIRD": Model("SIRD", "SIRD", (*_INFECTION, _RECOVERY, _DEATH)),
    "SEIR": Model("SEIR", "SEIR", (*_EXPOSURE, _RECOVERY)),
    "SEIRD": Model("SEIRD", "SEIRD", (*_EXPOSURE, _RECOVERY, _DEATH)),
}


def simulate(model: Model, parameters: Mapping[str, float], initial: Mapping[str, float], days: int) -> pd.DataFrame:
    """A column for each compartment on days 0 to `days` − 1.

    Args:
        parameters: `population`, and a daily rate for each of the model's flows.
        initial: The people in each compartment other than S on day 0, by letter.
    """
    missing = {"population", *(flow.rate for flow in model.flows)} - set(parameters)
    require(not missing, f"The {model.name} model also needs: {', '.join(sorted(missing))}.")
    require(days >= 1, "A path needs at least one day.")
    return pd.DataFrame(model.solve(parameters, initial, days), columns=list(model.compartments))
