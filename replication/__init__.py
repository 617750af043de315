"""Five papers on COVID-19 in South Korea, recomputed, and their methods for your own counts."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from replication.errors import ReplicationError

if TYPE_CHECKING:
    from replication.methods import fit
    from replication.methods.reading import Reading, read
    from replication.methods.result import Estimate, Fit
    from replication.scorecard import check

__all__ = ["Estimate", "Fit", "Reading", "ReplicationError", "check", "fit", "read"]

# Imported on first use, so that `replication --help` need not load pandas.
_HOMES = {"fit": "methods", "Estimate": "methods.result", "Fit": "methods.result", "check": "scorecard"}
_HOMES |= {"read": "methods.reading", "Reading": "methods.reading"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'replication' has no attribute {name!r}")
    return getattr(import_module(f"replication.{_HOMES[name]}"), name)
