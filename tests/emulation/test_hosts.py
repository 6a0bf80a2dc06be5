"""Any number of hosts keep the same time as one. Here they are threads, so that many cases are quick."""

import pickle
import queue
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import pytest

from distmud.emulation.running.coordinator import Coordinator
from distmud.emulation.running.driver import Driver
from distmud.emulation.running.engine import LocalEngine
from distmud.emulation.running.host import Host
from distmud.emulation.setup.experiment import Experiment
from distmud.errors import collected_warnings
from experiments.benchmarks.fault_campaign import troubled, troubled_network
from experiments.common import run_here


class Threads(LocalEngine):
    def __init__(self, experiment, count):
        super().__init__(experiment)
        self.groups = [list(self.identities)[first::count] for first in range(count)]
        self._mail = [[queue.SimpleQueue() for _ in self.groups] for _ in self.groups]
        self._hosts = [
            Host(number, group, Experiment(experiment.scenario).settings, self.peers(number), self._dead)
            for number, group in enumerate(self.groups)
        ]
        self._coordinator = Coordinator(self._settings, self)

    def peers(self, number):
        mail = self._mail

        class Peers:
            turn = nullcontext

            def exchange(self, window, parcels, awaited):
                for host, parcel in parcels.items():
                    mail[host][number].put(pickle.dumps(parcel))
                return [pickle.loads(mail[number][host].get(timeout=120)) for host in awaited]

        return Peers()

    def ask(self, hosts, method, *arguments, on_progress=None):
        for host in hosts:  # so that none waits for a peer that has found a satellite dead
            self._hosts[host]._members(self._settings.at(arguments[0]))
        with ThreadPoolExecutor(len(self.groups)) as pool:
            calls = {host: pool.submit(getattr(self._hosts[host], method), *arguments) for host in hosts}
        return {host: call.result() for host, call in calls.items()}


SLOW_LINKS = {"isl": {"rate_mbps": 0.5, "timeout_ms": 30}, "faults.kill": []}
CASES = {
    **{f"site {seed}": troubled(seed, 6).with_values({"faults.kill": []}) for seed in range(5)},
    **{f"congested site {seed}": troubled(seed, 4).with_values(SLOW_LINKS) for seed in range(5, 9)},
    **{f"network {seed}": troubled_network(seed).with_values({"faults.kill": [1]}) for seed in range(3)},
    "congested network": troubled_network(3).with_values(SLOW_LINKS),
}


@pytest.mark.parametrize("scenario", CASES.values(), ids=CASES)
def test_decisions_bytes_and_latencies_are_those_of_one_host(scenario):
    with collected_warnings():
        experiment = Experiment(scenario)
        apart = Driver(experiment, Threads(experiment, 2 + scenario.run.seed % 2)).run()
    keys = {"decisions_sha256", "links", "latency_ms", "messages", "isl_bytes_by_kind", "busiest_gops", "rounds"}
    for name, found in run_here(scenario).detectors.items():
        assert found.model_dump(include=keys) == apart.detectors[name].model_dump(include=keys)
