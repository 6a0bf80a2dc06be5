import numpy as np
import pytest

from distmud import InputError, Scenario, detect
from distmud.emulation.scoring.blocks import Ground
from distmud.emulation.scoring.deliveries import Deliveries
from distmud.reporting.finding import run_finding
from experiments.common import run_here
from experiments.link_level import Case
from experiments.packet_runs import CODED, one_run
from tests.emulation.test_in_process import emulate


def test_central_gmp_is_hybrid_without_targets():
    case = Case(0, 8, 4.0, 256)
    np.testing.assert_allclose(
        case.detect("central-gmp").bit_llrs, case.detect("hybrid", targets=False).bit_llrs, atol=0.02
    )


def test_the_best_satellite_uses_its_own_samples_alone():
    case = Case(0, 3, 10.0, 64)
    best = np.einsum("nkj,kn->kj", np.abs(case.channel) ** 2, np.abs(case.codebook[:, 0]) ** 2).argmax(axis=1)
    received = case.received.T * [1, 0, 0]
    found = detect(received, case.channel, case.codebook, noise_variance=1, method="best-satellite")
    assert np.array_equal(found.bit_llrs[:, best == 0], case.detect("best-satellite").bit_llrs[:, best == 0])
    assert emulate(run={"detectors": ["best-satellite"]}).detectors["best-satellite"].isl_bytes == 0


def test_centres_take_turns_in_proportion_to_their_budgets():
    values = {
        "run": {"symbols": 512, "block_symbols": 8, "detectors": ["central-gmp"]},
        "satellites": {"count": 4, "load_budget": [4000, 2000, 2000, 0]},
        "isl.sample_bits": 32,
        "allocation.satellites_per_user": 0,
    }
    fixed, rotating = (
        emulate(**values, centre={"placement": p}).detectors["central-gmp"] for p in ("fixed", "rotating")
    )
    arriving = [sum(link.bytes for link in rotating.links if link.receiver == index) for index in range(4)]
    assert np.divide(arriving, rotating.isl_bytes).tolist() == [0.5, 0.25, 0.25, 0]
    assert rotating.decisions_sha256 == fixed.decisions_sha256
    assert (len(fixed.actors), len(rotating.actors)) == (1, 4)


def test_narrower_samples_and_llrs_cost_fewer_bytes_and_more_errors():
    for name, key, widths in (("central-ep", "sample_bits", (2, 3, 8)), ("hybrid", "llr_bits", (1, 2, 3, 8))):
        found = [emulate(isl={key: bits}, detection={"rounds": 3}).detectors[name] for bits in widths]
        assert [d.isl_bytes for d in found] == sorted(d.isl_bytes for d in found)
        assert [d.ber for d in found] == sorted((d.ber for d in found), reverse=True)
        assert found[0].ber < 0.4


@pytest.mark.parametrize("beaten", [False, True])
def test_the_finding_names_the_rival_with_the_fewest_errors(beaten):
    result = emulate(run={"detectors": ["targets-only", "central-lmmse", "central-ep"]})
    ours = result.detectors["targets-only"]
    actors = [actor.model_copy(update={"cpu_seconds": 9.0 * beaten}) for actor in ours.actors]
    result.detectors["targets-only"] = ours.model_copy(update={"actors": actors})
    text = run_finding(result)
    assert "strongest rival, central-ep," in text
    assert text.count("Mb/s") == 2
    assert ("central-ep is better on every count" in text) == beaten


def test_any_satellite_delivers_more_than_the_best_one_and_each_packet_counts_once():
    values = {"preset": "ntn-iot", "run": {"frames": 3, "detectors": "best-satellite,any-satellite"}}
    best, anyone = one_run(
        values | {"terminals.count": 48, "radio.snr_db": 3, "allocation.gains": "given"}
    ).detectors.values()
    assert anyone.packet_errors < best.packet_errors
    assert (np.array(anyone.terminal_packet_errors) <= best.terminal_packet_errors).all()
    assert (anyone.isl_bytes, anyone.false_packets, anyone.packets) == (0, 0, best.packets)
    with pytest.raises(InputError, match="needs a code"):
        Scenario(run={"detectors": "any-satellite"})


def test_a_wrong_copy_is_a_false_packet_even_beside_a_right_one():
    payloads = np.array([[1], [2]], np.uint8)
    ground = Ground(np.array([True, False]), payloads)
    unplaced = np.full((1, 3), np.nan)
    for user, word, seconds in ((0, 9, 1), (0, 9, 1), (0, 1, 3), (0, 1, 2), (1, 2, 1)):
        words, latency_s = np.array([[word]], np.uint8), np.full((1, ground.latency_s.shape[1]), seconds)
        ground.receive(Deliveries(np.array([0]), np.array([user]), words, np.array([True]), latency_s, unplaced))
    assert (len(ground.false_packets), ground.words[0, 0], ground.latency_s[0, 0]) == (2, 1, 2)


@pytest.mark.parametrize(
    ("values", "words"),
    [({"terminals.activity": 1e-9}, "No terminal sent a packet"), ({"radio.snr_db": -20}, "No receiver delivered")],
)
@pytest.mark.slow
def test_there_is_no_winner_without_packets(values, words, tmp_path):
    result = run_here(Scenario(**CODED, run={"frames": 1, "detectors": "hybrid,central-gmp"}).with_values(values))
    assert run_finding(result).startswith(words)
    assert "latency" not in run_finding(result)
    result.save(tmp_path)
