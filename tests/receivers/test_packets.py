"""The loop of detection and decoding, through `detect` and `run`."""

import numpy as np
import pytest

from distmud import InputError, NrLdpc, PacketCode, Scenario, detect, sweep
from distmud.emulation.setup.experiment import Experiment
from distmud.registry import RECEIVERS
from experiments.common import run_here
from experiments.packet_runs import Runs, one_run
from experiments.studies.packets import with_and_without_the_loop
from tests.reference import codebook_on, gaussian

NAMES = [name for name in RECEIVERS.built_in if name != "standard"]  # that one needs NB-IoT
ALONE = ("best-satellite", "any-satellite", "shared-packets")
SCMA = [[0, 1, 0, 1], [1, 0, 1, 0], [1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 0, 1], [0, 1, 1, 0]]


def received_of(symbols, codebook, channel, variance, generator):
    gains = np.broadcast_to(channel, (len(symbols), *channel.shape[-3:]))
    clean = np.einsum("tnkj,tkn->tnj", gains, codebook[np.arange(len(codebook)), symbols])
    return clean + variance**0.5 * gaussian(generator, *clean.shape)


@pytest.mark.parametrize("method", NAMES)
@pytest.mark.parametrize("kind", ["bpsk", "16qam", "scma", "fading"])
def test_every_receiver_decodes_any_codebook(method, kind):
    generator, code = np.random.default_rng(1), PacketCode(101, 1 / 3)
    codebook = codebook_on(SCMA, generator, kind if kind in ("bpsk", "16qam") else "qpsk")
    codebook = codebook * generator.uniform(0.5, 1.5, codebook.shape) if kind == "scma" else codebook
    payloads = generator.integers(2, size=(2, 6, 101))
    symbols = code.encode(payloads, codebook.shape[1])
    channel = gaussian(generator, *[len(symbols)] * (kind == "fading"), 4, 6, 3)
    variance = {"bpsk": 0.6, "16qam": 0.1}.get(kind, 0.3) / (10 if method in ALONE else 1)
    arrays = received_of(symbols, codebook, channel, variance, generator), channel, codebook
    options = {"noise_variance": variance, "method": method, "matching": np.ones((6, 3))}
    found = detect(*arrays, **options, code=code)
    assert found.passed.mean() >= (0.5 if method in ALONE else 1)
    assert (found.payloads == payloads)[found.passed].all()
    assert (found.symbols == symbols)[:, found.passed.all(axis=0)].all()


def test_a_bare_code_fills_the_symbols_in_order_and_a_silent_user_yields_no_packet():
    generator, code = np.random.default_rng(2), NrLdpc(100, 200)
    codebook, channel = codebook_on(SCMA, generator), gaussian(generator, 4, 6, 2)
    bits = generator.integers(2, size=(6, 100))
    symbols = (code.encode(bits).reshape(6, -1, 2) @ [1, 2]).T
    received = received_of(symbols, codebook * (np.arange(6) != 4)[:, None, None], channel, 0.1, generator)
    found = detect(received, channel, codebook, noise_variance=0.1, method="central-gmp", code=code)
    assert found.passed[0].tolist() == [True, True, True, True, False, True]
    assert (found.payloads[0] == bits)[found.passed[0]].all()
    with pytest.raises(InputError, match="whole frames"):
        detect(received[1:], channel, codebook, noise_variance=0.1, method="central-gmp", code=code)


def test_the_loop_decodes_what_one_pass_cannot():
    looped, *once = np.mean([with_and_without_the_loop(seed, 2, 5) for seed in range(3)], axis=0)
    assert looped < min(once) / 3


def test_near_the_threshold_the_receivers_lie_between_the_bounds():
    runs = Runs({"run.detectors": "central-gmp,hybrid,on-demand", "radio.snr_db": -0.7}, 4, 2)
    outage, bound = np.mean([result.outage_bler for result in runs.results]), runs.bler("interference-free")
    assert outage < bound < 0.1
    for name, factor in (("central-gmp", 1.3), ("hybrid", 2), ("on-demand", 2.5)):
        assert 0.7 * bound <= runs.bler(name) <= factor * bound


def test_the_counts_add_up_through_a_kill():
    values = {"run.detectors": "hybrid,on-demand", "run.frames": 6, "terminals.activity": 0.5, "radio.snr_db": 0}
    result = one_run(values | {"faults.kill": [0], "satellites.decode_budget": 4})
    assert any("budgets hold 28 of the 32" in text for text in result.warnings)
    assert 70 < sum(result.terminal_packets) < 122
    for found in result.detectors.values():
        assert (found.packets, found.symbols, found.bits) == (
            sum(result.terminal_packets),
            6 * 320,
            found.packets * 304,
        )
        assert (
            found.bler_interval[0]
            < found.bler
            == sum(found.terminal_packet_errors) / found.packets
            < found.bler_interval[1]
        )
        assert found.goodput_bps == pytest.approx((found.packets - found.packet_errors) * 304 / (6 * 320 / 14_000))


def test_a_files_own_length_overrides_the_presets_frames():
    for scenario in (
        Scenario(preset="ntn-iot", run={"symbols": 320}),
        Scenario(preset="ntn-iot").with_values({"run.symbols": 320}),
    ):
        assert Experiment(scenario).schedule.blocks == 1
    assert any(
        "no effect" in text
        for text in Experiment(Scenario(preset="ntn-iot", run={"symbols": 320, "frames": 2})).warnings
    )


def test_a_frame_may_be_silent():
    result = one_run({"run.detectors": NAMES, "run.frames": 2, "terminals.activity": 1e-9})
    assert {(found.packets, found.bler, found.false_packets) for found in result.detectors.values()} == {(0, None, 0)}


def test_a_share_of_a_core_covers_decoding():
    result = one_run({"run.detectors": "on-demand", "run.frames": 1, "satellites.cpu_share": 1})
    stored, costs = result.scenario["satellites"], result.calibration
    spent = np.add(
        costs.fixed_ns,
        np.multiply(costs.decode_ns, stored["decode_budget"]) + np.multiply(costs.hypothesis_ns, stored["load_budget"]),
    )
    assert spent * 14_000 * costs.rounds == pytest.approx(1e9, rel=0.01)
    assert run_here(Scenario(**result.scenario)).allocation.homes == result.allocation.homes


@pytest.mark.slow
def test_a_sweep_stops_on_packet_errors(tmp_path):
    scenario = Scenario(
        coding={"scheme": "nr-ldpc"}, run={"frames": 1, "detectors": "central-gmp"}, allocation={"method": "greedy"}
    )
    values = {"grid.radio.snr_db": [-3, 6], "study": {"draws": 6, "min_draws": 2, "min_errors": 70}}
    low, _, high, _ = sweep(scenario, tmp_path, values=values, engine="local").rows()
    assert 2 < low["draws"] < high["draws"] == 6
    assert low["bler_low"] < low["bler"] == low["packet_errors"] / low["packets"] < low["bler_high"]
    assert (high["bler"], high["goodput_bps"]) == (0, pytest.approx(32 * 304 * 14_000 / 320))
    assert (tmp_path / "figures" / "bler.png").exists()


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"coding.payload_bits": 9000}, "more than one code block"),
        ({"coding.rate": 0.05}, "from 0.1"),
        ({"run.detectors": "on-demand"}, "so it needs a code"),
        ({"centre.request": "on-demand"}, "needs a code"),
        ({"terminals.activity": 0.5}, "needs a code"),
        ({"coding.scheme": "nr-ldpc", "satellites.decode_budget": 3}, "hold 24 of the 32"),
        ({"radio.offsets": "geometry"}, "central-mpa needs aligned terminals"),
        ({"preset": "ntn-iot", "terminals.radius_km": 900, "radio.frequency_ghz": 30}, "receiver supports"),
        ({"preset": "ntn-iot", "terminals.frequency_error_ppm": 1}, "pilots resolve"),
    ],
)
def test_what_cannot_be_run_is_refused(values, cause):
    with pytest.raises(InputError, match=cause):
        run_here(Scenario(**values))
