"""What still passes through the coordinator in a network on Ray, and from how many cores it is the bottleneck."""

import pickle
from contextlib import closing

import numpy as np
import psutil
from distmud.emulation.running.transport import LocalTransport

from distmud import Scenario
from distmud.actors import runtime
from distmud.emulation.running.calls import COORDINATOR
from distmud.emulation.running.driver import Driver
from distmud.emulation.running.engine import LocalEngine
from distmud.emulation.setup.experiment import Experiment
from distmud.errors import collected_warnings
from experiments.common import header, options, row
from experiments.studies.shell import disc

FRAMES = 2


class Timed:
    """An engine that notes the processes' CPU seconds in the latest call. The first frame also loads the kernels."""

    def __init__(self, engine) -> None:
        self.seconds = np.zeros(2)  # the coordinator's, and all satellites'
        self.identities = engine.identities
        self._engine = engine

    def call(self, method, *arguments, **named):
        before = self._spent()
        answer = self._engine.call(method, *arguments, **named)
        self.seconds = np.subtract(self._spent(), before)
        return answer

    def _spent(self) -> tuple[float, float]:
        seconds = {pid: sum(psutil.Process(pid).cpu_times()[:2]) for pid, _ in self.identities.values() if pid}
        return seconds.pop(self.identities[COORDINATOR].pid), sum(seconds.values())


class Weighed(LocalTransport):
    """It notes the pickled bytes that the coordinator sends and receives."""

    plan_bytes = 0
    frame_bytes = 0

    def ask(self, method, arguments):
        self.plan_bytes += sum(len(pickle.dumps(values)) for values in arguments.values())
        return super().ask(method, arguments)

    def send(self, outbox):
        self.frame_bytes += sum(len(pickle.dumps(items)) for items in outbox.values())
        super().send(outbox)

    def receive(self, addresses):
        items = super().receive(addresses)
        self.frame_bytes += len(pickle.dumps(items))
        return items


def measure(radius_km: int, nodes: list[str]) -> list[object]:
    from distmud.actors.engine import RayEngine

    scenario = Scenario(preset="ntn-shell").with_values(
        disc(radius_km) | {"run.detectors": "hybrid", "run.frames": FRAMES}
    )
    experiment = Experiment(scenario)
    here = LocalEngine(experiment)
    here.transport = weighed = Weighed(here.transport.satellites)
    here.restart_coordinator()
    found = Driver(experiment, here).run().detectors["hybrid"]

    experiment = Experiment(scenario)
    with closing(RayEngine(experiment.scenario)) as actors:
        actors.start(nodes, experiment.first.positions_km)
        timed = Timed(actors)
        on_ray = Driver(experiment, timed).run().detectors["hybrid"]
    assert on_ray.decisions_sha256 == found.decisions_sha256
    coordinator_s, satellites_s = timed.seconds
    return [
        len(found.actors),
        f"{found.messages['sent'] // FRAMES:,}",
        f"{weighed.plan_bytes / 1e6:.0f}, {weighed.frame_bytes / FRAMES / 1e6:.1f}",
        f"{found.isl_bytes / FRAMES / 1e6:.0f}",
        f"{coordinator_s:.1f}, {satellites_s:.1f}",
        f"{satellites_s / coordinator_s:.1f}",
    ]


if __name__ == "__main__":
    args = options(__doc__, radii_km="3000,6000")
    bytes_columns = "Coordinator's MB: plan, frame", "ISL MB"
    header(["Satellites", "Messages", *bytes_columns, "CPU s: coordinator, satellites", "Cores at which it binds"])
    with collected_warnings(), runtime.session(None, 1) as ray_nodes:
        for radius in args.radii_km.split(","):
            row(*measure(int(radius), ray_nodes))
