"""Plug-ins that are handed the detector and the decoder."""

import json
from pathlib import Path

import numpy as np
import pytest

import distmud
from distmud import InputError, Llrs, PacketReceiver, Packets, RunError, Scenario
from distmud.receivers.packets import shared_packets
from experiments.common import run_here
from tests import commands, plugins

plugins.register()
REAL = {"preset": "ntn-iot", "terminals.count": 32, "run.frames": 2, "allocation.method": "greedy"}
UNLIMITED = REAL | {"satellites.path_budget": "none"}


class OwnCentre(PacketReceiver):
    def on_samples(self, samples):
        if self.index != self.members[-1]:
            self.send(self.members[-1], samples.tobytes())
            return
        self.joint, self.awaited, self.shape = self.joint_detector(), len(self.members), samples.shape
        self.on_message(self.index, samples.tobytes())

    def on_message(self, sender, message):
        self.joint.add_samples(sender, np.frombuffer(message, np.complex64).reshape(self.shape))
        self.awaited -= 1
        if self.awaited:
            return
        senders = self.joint.search(self.candidates)
        self.joint.follow(senders)
        self.decoder.start(senders)
        while len(self.decoder.pending) and self.decoder.idle_rounds < 3:
            llrs = Llrs.unpack(self.joint.detect(self.decoder.extrinsic).pack(32))
            packets = self.decoder.decode(llrs)
            self.joint.cancel(packets)
            self.deliver(packets)


distmud.register_receiver("own-centre", OwnCentre)


def test_the_manuals_example_is_the_receiver_itself():
    source = Path(shared_packets.__file__).read_text().split('"""', 2)[2].strip()
    assert plugins.EXAMPLES[0].startswith(source)
    assert "._" not in source


@pytest.mark.parametrize("count", [32, 160])
def test_sharing_packets_loses_none_that_any_satellite_delivers(count):
    names = ["any-satellite", "shared-packets", "my-shared-packets"]
    found = run_here(Scenario(**UNLIMITED).with_values({"terminals.count": count, "run.detectors": names})).detectors
    alone, shared, copied = (found[name] for name in names)
    assert np.less_equal(shared.terminal_packet_errors, alone.terminal_packet_errors).all()
    assert copied.decisions_sha256 == shared.decisions_sha256


@pytest.mark.parametrize(
    "values", [UNLIMITED, {"coding.scheme": "nr-ldpc", "run.frames": 1, "allocation.method": "greedy"}]
)
def test_a_centre_of_public_parts_does_as_well_as_ours(values):
    own, ours = run_here(Scenario(**values).with_values({"run.detectors": "own-centre,central-gmp"})).detectors.values()
    assert own.packet_errors == ours.packet_errors == 0 < own.packets


def test_it_runs_in_sweep_size_and_detect(tmp_path):
    scenario = Scenario(**UNLIMITED).with_values({"run": {"detectors": "my-shared-packets", "frames": 1}})
    swept = distmud.sweep(scenario, values={"study.draws": 1}, engine="local")
    assert swept.rows()[0]["packets"] > 0
    found = distmud.run(scenario, engine="local", record=tmp_path).detectors["my-shared-packets"]
    (tmp_path / "mine.py").write_text(plugins.SOURCE)
    words = "detect", tmp_path, "--method", "my-shared-packets", "--out", tmp_path / "out.npz"
    commands.invoke(*words)
    assert np.load(tmp_path / "out.npz")["passed"].sum() == found.packets - found.packet_errors


@pytest.mark.slow
def test_it_repeats_on_ray(tmp_path):
    (tmp_path / "mine.py").write_text(plugins.SOURCE)
    values = UNLIMITED | {"run.detectors": "my-shared-packets", "satellites.count": 3}
    words = commands.settings(**values)
    on_ray = json.loads(commands.distmud("run", "--plugin", tmp_path / "mine.py", "--json", *words).stdout)
    here = run_here(Scenario(**values)).detectors["my-shared-packets"]
    assert on_ray["detectors"]["my-shared-packets"]["decisions_sha256"] == here.decisions_sha256


def test_the_advice_to_a_receiver_of_symbols_works():
    scenario = Scenario(**UNLIMITED).with_values({"run.detectors": "matched-filters"})
    with pytest.raises(InputError, match="PacketReceiver") as refusal:
        run_here(scenario)
    advice = dict(
        change.strip(".").replace('"', "").split(" = ")
        for change in str(refusal.value).split("or set ")[1].split(" and ")
    )
    assert run_here(scenario.with_values(advice)).detectors["matched-filters"].packets > 0


@pytest.mark.parametrize(
    ("act", "words"),
    [
        (lambda self: self.detector.follow([3, 1]), "rising"),
        (lambda self: self.detector.follow([99]), "0 to 31"),
        (lambda self: self.detector.detect(Llrs([0], np.zeros((1, 2, 8)))), "shape"),
        (lambda self: self.deliver(Packets([0], np.zeros((1, 3), np.uint8))), "38 bytes"),
        (lambda self: Packets.unpack(b"no"), "Packets.pack"),
        (lambda self: self.detector.add_samples(self.index, np.zeros((3, 1))), "shape"),
    ],
)
def test_misuse_of_the_parts_is_named(act, words):
    distmud.register_receiver("mine", type("Mine", (PacketReceiver,), {"on_samples": lambda self, _: act(self)}))
    with pytest.raises(RunError, match=f"'mine'.*{words}"):
        run_here(Scenario(**REAL).with_values({"run.detectors": "mine"}))


def test_the_manuals_turbo_loop_beats_satellites_alone():
    plugins.register()
    values = {"terminals": {"count": 16, "activity": 1}, "satellites.path_budget": None, "allocation.method": "greedy"}
    values |= {"run": {"frames": 2, "detectors": "all-to-all,any-satellite"}}
    found = run_here(Scenario(preset="ntn-iot").with_values(values)).detectors
    assert found["all-to-all"].bler < found["any-satellite"].bler / 2
