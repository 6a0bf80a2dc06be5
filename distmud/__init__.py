"""An emulator of LEO satellites that detect many ground terminals together.

The names in `__all__` are the public interface; the subpackages are not.
"""

import importlib
from typing import TYPE_CHECKING, Any

from distmud.errors import (
    DistmudError,
    DistmudWarning,
    InfeasibleError,
    InputError,
    NoMatchingFoundError,
    RunError,
    SolverError,
)
from distmud.version import __version__

if TYPE_CHECKING:
    from distmud.allocation.api import Allocation, allocate, sum_rate
    from distmud.detection.api import Detection, detect
    from distmud.emulation.api import run
    from distmud.reporting.result import Result
    from distmud.reporting.sweep_result import SweepResult
    from distmud.scenario.settings import Scenario

# Loaded on first use, so that importing distmud loads neither Ray, CVXPY nor Numba.
_HOMES = {
    "Allocation": "allocation.api",
    "allocate": "allocation.api",
    "sum_rate": "allocation.api",
    "Detection": "detection.api",
    "detect": "detection.api",
    "run": "emulation.api",
    "Result": "reporting.result",
    "SweepResult": "reporting.sweep_result",
    "Scenario": "scenario.settings",
}

__all__ = [
    "Allocation",
    "Detection",
    "DistmudError",
    "DistmudWarning",
    "InfeasibleError",
    "InputError",
    "NoMatchingFoundError",
    "Result",
    "RunError",
    "Scenario",
    "SolverError",
    "SweepResult",
    "__version__",
    "allocate",
    "detect",
    "run",
    "sum_rate",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'distmud' has no attribute {name!r}")
        return getattr(importlib.import_module(f"distmud.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
