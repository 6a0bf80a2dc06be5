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
from distmud.machine import require_posix
from distmud.version import __version__

if TYPE_CHECKING:
    from distmud.allocation.targets.api import Allocation, allocate, sum_rate
    from distmud.allocation.targets.plugin import AllocationProblem, register_allocator
    from distmud.api import run, size, sweep
    from distmud.array_api.detect import Detection, detect
    from distmud.coding.ldpc import NrLdpc
    from distmud.coding.npusch import Npusch
    from distmud.coding.packets import PacketCode
    from distmud.coding.turbo import LteTurbo
    from distmud.detection.packets.llrs import Llrs
    from distmud.receivers.parts.packets import Packets
    from distmud.receivers.plugins import register_receiver
    from distmud.receivers.public import PacketReceiver, Receiver
    from distmud.reporting.saving import Result, SizeResult, SweepResult
    from distmud.scenario.settings import Scenario

# Loaded on first use, so that importing distmud loads neither Ray, CVXPY nor Numba.
_HOMES = {
    "Allocation": "allocation.targets.api",
    "allocate": "allocation.targets.api",
    "sum_rate": "allocation.targets.api",
    "AllocationProblem": "allocation.targets.plugin",
    "register_allocator": "allocation.targets.plugin",
    "NrLdpc": "coding.ldpc",
    "LteTurbo": "coding.turbo",
    "Npusch": "coding.npusch",
    "PacketCode": "coding.packets",
    "Detection": "array_api.detect",
    "detect": "array_api.detect",
    "Receiver": "receivers.public",
    "PacketReceiver": "receivers.public",
    "Packets": "receivers.parts.packets",
    "Llrs": "detection.packets.llrs",
    "register_receiver": "receivers.plugins",
    "run": "api",
    "sweep": "api",
    "size": "api",
    "SizeResult": "reporting.saving",
    "Result": "reporting.saving",
    "SweepResult": "reporting.saving",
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
    "Llrs",
    "LteTurbo",
    "NoMatchingFoundError",
    "Npusch",
    "NrLdpc",
    "PacketCode",
    "PacketReceiver",
    "Packets",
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
        try:
            return getattr(importlib.import_module(f"distmud.{_HOMES[name]}"), name)
        except ImportError:
            require_posix()
            raise

    def __dir__() -> list[str]:
        return __all__
