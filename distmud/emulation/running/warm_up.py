"""A first run compiles its kernels on two cores, in processes that each emulate a little of it."""

import contextlib
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from distmud.allocation.targets import search_kernel as matching_kernel
from distmud.coding import decoder_kernel
from distmud.detection.packets import search_kernel, tracking_kernel
from distmud.detection.tones import path_kernel, probe_kernel, scan_kernel, visit_kernel
from distmud.emulation.running.driver import Driver
from distmud.emulation.running.engine import LocalEngine
from distmud.emulation.setup.experiment import Experiment
from distmud.machine import usable_cores
from distmud.radio import tone_kernel, waveform_kernel
from distmud.receivers.parts import making
from distmud.receivers.port import Port
from distmud.receivers.view import Job
from distmud.scenario.settings import Scenario, coded, finds_places, has_pilots, tracks_packets
from distmud.simd.jit import is_in_cache
from distmud.simd.pool import Pool

STEP = "compiling kernels"
_JOBS = "detector", "others"
_POLL_S = 0.2
_LONGEST_S = 600.0  # after which the run goes on, and compiles what is missing itself

Kernels = dict[Any, float]  # each with about the seconds that it takes to compile
_KERNELS: dict[str, Kernels] = {
    "spread": {
        tracking_kernel.visit: 12,
        tracking_kernel.start: 1,
        tracking_kernel.release: 1,
        search_kernel.match_pilots: 2,
        waveform_kernel.transmit: 2,
    },
    "nb-iot": {visit_kernel.visit: 12, visit_kernel.release: 2, path_kernel.match: 1, tone_kernel.transmit_tones: 2},
}
_PRESETS = {"spread": "ntn-iot", "nb-iot": "nb-iot"}


@contextlib.contextmanager
def compiling_ahead(scenario: Scenario) -> Iterator[Callable[[Callable[[str, float], None]], None]]:
    """Starts on the kernels that are not in the cache. It gives a function that waits for them, and shows progress."""
    missing = {kernel: seconds for kernel, seconds in _kernels_of(scenario).items() if is_in_cache(kernel) is False}
    is_worth_it = bool({tracking_kernel.visit, visit_kernel.visit} & missing.keys()) and usable_cores() > 1
    with contextlib.ExitStack() as stack:
        workers = [stack.enter_context(_worker(job, scenario)) for job in _JOBS if is_worth_it]

        def wait(on_progress: Callable[[str, float], None]) -> None:
            deadline = time.monotonic() + _LONGEST_S
            while any(worker.poll() is None for worker in workers) and time.monotonic() < deadline:
                done = sum(seconds for kernel, seconds in missing.items() if is_in_cache(kernel))
                on_progress(f"{STEP}, {done / sum(missing.values()):.0%}", 0)
                time.sleep(_POLL_S)

        yield wait


def _searches_locally(scenario: Scenario) -> bool:
    return scenario.allocation.method in ("slm", "local-search", "exact") and not finds_places(scenario)


def _kernels_of(scenario: Scenario) -> Kernels:
    """The slowest ones."""
    if not (coded(scenario) and tracks_packets(scenario) and scenario.run.detectors):
        return {}
    kernels: Kernels = {decoder_kernel.decode: 2} | _KERNELS[scenario.waveform.standard]
    if not has_pilots(scenario):
        del kernels[search_kernel.match_pilots], kernels[tracking_kernel.release]
    if finds_places(scenario):
        kernels |= {scan_kernel.scan: 3, probe_kernel.examine: 5}
    if _searches_locally(scenario):
        kernels[matching_kernel.search] = 7
    return kernels


@contextlib.contextmanager
def _worker(job: str, scenario: Scenario) -> Iterator[subprocess.Popen[bytes]]:
    """If it fails, the run compiles those kernels itself, and shows the error."""
    method = "local-search" if _searches_locally(scenario) else "greedy"
    command = [
        sys.executable,
        "-P",
        "-m",
        __name__,
        job,
        "contention" if finds_places(scenario) else _PRESETS[scenario.waveform.standard],
        scenario.waveform.modulation,
        method,
    ]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def _work(job: str, preset: str, modulation: str, method: str) -> None:
    """One worker starts with the detector, which takes longest, and the other with all that comes before it."""
    own = {"preset": preset, "waveform.modulation": modulation}
    small = Scenario(**own).with_values({"terminals.count": 16, "run.frames": 1, "radio.snr_db": 10})
    if job == "detector":
        with_grants = small.with_values({"run.detectors": [], "nb_iot.access": "granted"})
        _sweep_over_noise(with_grants)
        scenario = small.with_values({"allocation.method": "greedy", "run.detectors": "central-gmp,on-demand"})
    else:
        scenario = small.with_values({"allocation.method": method, "run.detectors": "hybrid"})
    experiment = Experiment(scenario)
    Driver(experiment, LocalEngine(experiment)).run()


def _sweep_over_noise(scenario: Scenario) -> None:
    view = Experiment(scenario).view
    port = Port(Job("", 0, view.block_symbols, (0,)), 0, Pool())
    detector = making.tracking_detector(view, [0])(port)
    detector.add_samples(0, np.ones(view.sample_shape(view.block_symbols)[::-1], np.complex64))
    detector.follow_blindly(np.arange(1))
    detector.detect()


if __name__ == "__main__":
    _work(*sys.argv[1:])
