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
    from distmud.allocation.plugin import AllocationProblem, register_allocator
    from distmud.api import run, size, sweep
    from distmud.coding.ldpc import NrLdpc
    from distmud.coding.packets import PacketCode
    from distmud.receivers.architecture import register_receiver
    from distmud.receivers.base import Receiver
    from distmud.receivers.detect import Detection, detect
    from distmud.reporting.saving import Result
    from distmud.results.size_result import SizeResult
    from distmud.results.sweep_result import SweepResult
    from distmud.scenario.settings import Scenario

# Loaded on first use, so that importing distmud loads neither Ray, CVXPY nor Numba.
_HOMES = {
    "Allocation": "allocation.api",
    "allocate": "allocation.api",
    "sum_rate": "allocation.api",
    "AllocationProblem": "allocation.plugin",
    "register_allocator": "allocation.plugin",
    "NrLdpc": "coding.ldpc",
    "PacketCode": "coding.packets",
    "Detection": "receivers.detect",
    "detect": "receivers.detect",
    "Receiver": "receivers.base",
    "register_receiver": "receivers.architecture",
    "run": "api",
    "sweep": "api",
    "size": "api",
    "SizeResult": "results.size_result",
    "Result": "reporting.saving",
    "SweepResult": "results.sweep_result",
    "Scenario": "scenario.settings",
}

__all__ = [
    "Allocation",
    "AllocationProblem",
    "Detection",
    "DistmudError",
    "DistmudWarning",
    "InfeasibleError",
    "InputError",
    "NoMatchingFoundError",
    "NrLdpc",
    "PacketCode",
    "Receiver",
    "Result",
    "RunError",
    "Scenario",
    "SizeResult",
    "SolverError",
    "SweepResult",
    "__version__",
    "allocate",
    "detect",
    "register_allocator",
    "register_receiver",
    "run",
    "size",
    "sum_rate",
    "sweep",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'distmud' has no attribute {name!r}")
        return getattr(importlib.import_module(f"distmud.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
