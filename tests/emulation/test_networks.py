"""Networks: the world against closed forms and the dense one, and the receivers under faults."""

import gc
import json
import pickle

import numpy as np
import pytest

import distmud
from distmud import InputError, Result, Scenario
from distmud.actors.dealing import deal, expected_work
from distmud.emulation.running.host import Host
from distmud.emulation.setup.experiment import Experiment
from distmud.isl.layouts import grid_pairs
from distmud.radio import geometry
from distmud.radio.channel import Path3gpp
from distmud.radio.orbits import Constellation
from distmud.receivers.catalogue import architecture
from experiments.benchmarks.fault_campaign import network_trial
from experiments.common import run_here
from tests import commands, plugins
from tests.receivers.test_packet_plugins import OwnCentre

plugins.register()
DISC = {"preset": "ntn-shell", "terminals.area": "disc", "terminals.radius_km": 700, "terminals.count": 160}
SMALL = Scenario(**DISC).with_values({"run.detectors": "hybrid", "centre.cluster_size": 5})
SPARSE_SHELL = Scenario(preset="ntn-shell").with_values({"terminals.count": 3000, "run.detectors": "hybrid"})


@pytest.fixture(scope="module")
def shell():
    return Experiment(SPARSE_SHELL)


@pytest.fixture(scope="module")
def result():
    names = "hybrid,targets-only,on-demand,shared-packets,my-shared-packets,any-satellite,central-gmp"
    plugins.register()
    return run_here(SMALL.with_values({"run.detectors": names}))


def test_the_paths_are_all_that_a_dense_search_finds(shell):
    places = geometry.zenith(*np.array([(one.latitude_deg, one.longitude_deg) for one in shell.world.terminals]).T)
    elevation_deg = geometry.look(places, shell.first.positions_km)[0]
    assert np.array_equal(np.nonzero(elevation_deg >= 0), shell.first.paths[:2])
    assert np.array_equal(elevation_deg[elevation_deg >= 0] >= 10, shell.first.paths.is_high)
    assert shell.scenario.satellites.count == 480
    # Even over the belt: half of its area lies within the latitude whose sine is half that of 53°.
    assert (np.abs(places[:, 2]) < np.sin(np.radians(53)) / 2).mean() == pytest.approx(0.5, abs=0.03)


def test_low_paths_add_power_and_are_cancelled_but_never_followed(shell):
    paths = shell.first.paths
    power = (np.abs(paths.channel) ** 2).mean(axis=1)
    assert 0.08 < power[~paths.is_high].sum() / power[paths.is_high].sum() < 0.21
    roles = shell.first_setting.roles_of(shell.first_setting.plan(None))
    assert roles.cancels[~paths.is_high].any()
    assert not roles.follows[~paths.is_high].any()


def test_the_chance_of_line_of_sight_falls_linearly_below_the_standards_rows():
    state = Path3gpp(["suburban"] * 20_000, "S", np.random.default_rng(0))
    chances = [state.conditions(np.full(20_000, angle), to_horizon=True).in_sight.mean() for angle in (0, 2.5, 5, 10)]
    assert chances == pytest.approx(0.782 * np.array([0, 0.25, 0.5, 1]), abs=0.01)


def test_a_site_hears_low_paths_that_its_receivers_may_not_follow():
    values = {"terminals.radius_km": 500, "satellites.min_elevation_deg": 16, "run.detectors": "hybrid"}
    deaf, hearing = (
        Experiment(Scenario(preset="ntn-iot").with_values(values | {"satellites.horizon_deg": horizon}))
        for horizon in (None, 0)
    )
    assert np.array_equal(deaf.view.channel, hearing.view.channel * hearing.view.is_high)
    assert np.count_nonzero(deaf.first.channel) < np.count_nonzero(hearing.first.channel)


def test_each_satellite_has_four_links_and_its_traffic_is_in_megabits(shell, result):
    assert np.bincount(np.ravel(list(shell.first_setting.topology.delays_s))).max() == 4
    found = result.detectors["hybrid"]
    megabits = sum(link.bytes for link in found.links) * 8e-6
    assert found.isl_mbps == pytest.approx(megabits / len(result.satellites) / result.frame.seconds)
    assert found.isl_mbps < found.busiest_isl_mbps


def test_each_terminal_is_aligned_at_one_satellite_and_far_off_at_the_others(shell):
    delay_s, doppler_hz, _ = shell.first.offsets
    assert np.array_equal(shell.first.paths.terminal[delay_s == 0], np.arange(3000))
    assert 70e3 < np.abs(doppler_hz).max() < 2 * 7.6e3 / 3e8 * 2e9
    # From the zenith at 600 km to the horizon at 2,831 km.
    assert shell.schedule.guard_s == pytest.approx((2831 - 600) / 299_792, rel=0.06)


def test_a_satellite_is_told_only_of_the_terminals_that_it_hears(shell):
    setting = shell.first_setting
    plan = setting.plan(None)
    receiver = architecture("hybrid", setting.views.of_receiver("hybrid", plan))
    own = setting.views.of_satellites(receiver, plan, setting.roles_of(plan), [7])[7]
    assert np.array_equal(own.terminals.numbers, shell.first.paths.terminal[shell.first.paths.satellite == 7])
    assert len(pickle.dumps(plan)) < 200_000


def test_the_samples_have_the_power_of_their_paths_in_a_wrapped_band():
    experiment = Experiment(SMALL.with_values({"terminals.activity": 1}))
    signal = experiment.first_setting.uplink.signal_at(3)
    air = signal.streams.air
    samples = signal.samples(0, experiment.schedule.block_symbols)[0, air.spare : -air.spare]
    assert air.fft == 14
    assert np.mean(np.abs(samples) ** 2) == pytest.approx(1 + (np.abs(signal.streams.gains) ** 2).sum() / 14, rel=0.03)


def test_silent_neighbours_need_a_wider_band_and_the_result_says_so():
    result = run_here(SMALL.with_values({"radio.adjacent_carriers": "silent"}))
    assert 300e3 < result.network.occupied_band_hz < 380e3
    assert sum(text.startswith("This result is optimistic") for text in result.warnings) == 2
    assert result.detectors["hybrid"].bler < 0.05


def test_cooperation_delivers_more_and_goodput_counts_the_guard(result):
    lost = {name: found.packet_errors for name, found in result.detectors.items()}
    assert (
        max(lost["hybrid"], lost["on-demand"], lost["central-gmp"])
        <= 2
        < lost["shared-packets"]
        <= lost["any-satellite"]
    )
    assert result.detectors["shared-packets"].decisions_sha256 == result.detectors["my-shared-packets"].decisions_sha256
    assert result.detectors["on-demand"].isl_bytes < result.detectors["hybrid"].isl_bytes
    assert result.frame.seconds == pytest.approx(888 / 14_000 + result.frame.guard_s)
    assert not any(found.false_packets or found.messages["rejected"] for found in result.detectors.values())


@pytest.mark.slow
def test_the_result_and_its_map_are_stored(result, tmp_path):
    result.save(tmp_path)
    assert Result.load(tmp_path) == result
    assert (tmp_path / "figures" / "map-1.png").exists()
    assert "Median" in (tmp_path / "report.html").read_text()
    assert Scenario(**result.scenario).model_dump()["satellites"]["count"] == "all"


@pytest.mark.parametrize(
    "values",
    [
        {"run.detectors": "central-gmp", "centre.cluster_size": None},
        {"run": {"detectors": "central-gmp", "frames": 2}, "centre": {"placement": "rotating", "paths": "matched"}},
        {"isl.topology": "grid"},
        {"isl.max_terminals": 3},
        {"allocation.method": "neediest", "satellites.path_budget": 50},
        {"allocation.method": "local-search", "satellites.path_budget": 50},
        {"receiver.activity": "known", "terminals.alignment": "site", "terminals.radius_km": 200},
    ],
)
def test_other_settings_deliver_too(values):
    (found,) = run_here(SMALL.with_values(values)).detectors.values()
    assert found.bler < 0.15


def test_llrs_across_borders_save_what_no_cluster_hears_well_enough():
    faint = SMALL.with_values({"run.detectors": "central-gmp", "radio.extra_loss_db": 9, "centre.cluster_size": 3})
    settings = {}, {"centre.shares": "llrs"}, {"centre.cluster_size": None}
    apart, mixed, one_centre = (run_here(faint.with_values(values)).detectors["central-gmp"] for values in settings)
    assert one_centre.packet_errors <= mixed.packet_errors < apart.packet_errors / 2
    assert mixed.isl_bytes_by_kind["evidence"] > 0 == mixed.messages["rejected"]
    assert "evidence" not in apart.isl_bytes_by_kind

    eager = run_here(faint.with_values({"centre.shares": "llrs-always"})).detectors["central-gmp"]
    assert eager.packet_errors < apart.packet_errors / 2
    assert eager.isl_bytes_by_kind["evidence"] > mixed.isl_bytes_by_kind["evidence"]


def test_a_plug_in_can_take_its_neighbours_samples():
    class Nearby(OwnCentre):
        def on_samples(self, samples):
            self.members = (*(index for index in self.members if index != 0), 0) if 0 in self.members else ()
            if self.members:
                super().on_samples(samples)

    distmud.register_receiver("nearby", Nearby)
    found = run_here(SMALL.with_values({"run.detectors": "nearby"})).detectors["nearby"]
    assert found.packets > found.packet_errors


def test_the_grid_has_four_short_links_each():
    shell = Scenario().orbits
    positions = Constellation(shell).positions_km(0)
    pairs = np.array(grid_pairs(shell, positions))
    assert (np.bincount(pairs.ravel()) == 4).all()
    lengths = np.linalg.norm(positions[pairs[:, 0]] - positions[pairs[:, 1]], axis=1)
    in_plane = pairs[:, 0] // 20 == pairs[:, 1] // 20
    assert lengths[in_plane] == pytest.approx(2 * 6978 * np.sin(np.pi / 20), rel=0.01)
    to_next_plane = np.linalg.norm(positions[:20, None] - positions[20:40], axis=2)
    assert lengths[~in_plane].mean() == pytest.approx(to_next_plane.min(axis=1).mean(), rel=0.02)


def test_a_death_harms_only_its_neighbourhood():
    wide = SMALL.with_values({"terminals": {"radius_km": 4000, "count": 300}})
    whole, hurt = run_here(wide), run_here(wide.with_values({"faults": {"kill": [3], "kill_at": 0}}))
    paths = Experiment(wide).first.paths
    is_far = ~np.isin(np.arange(300), paths.terminal[paths.satellite == 3])
    before, after = (np.array(one.detectors["hybrid"].terminal_packet_errors) for one in (whole, hurt))
    assert after[is_far].sum() <= before[is_far].sum() + 1
    assert not hurt.detectors["hybrid"].actors[3].alive


@pytest.mark.parametrize("seed", range(4))
def test_random_losses_outages_and_deaths(seed):
    assert network_trial(seed)["packets"] > 0


@pytest.mark.slow
def test_ray_gives_the_same_decisions():
    values = DISC | {
        "terminals.count": 60,
        "run.detectors": "hybrid,central-gmp",
        "satellites.min_elevation_deg": 20,
        "terminals.radius_km": 200,
    }
    on_ray = json.loads(commands.distmud("run", "--json", *commands.settings(**values)).stdout)
    for name, found in run_here(Scenario(**values)).detectors.items():
        assert (found.decisions_sha256, found.isl_bytes) == tuple(
            on_ray["detectors"][name][key] for key in ("decisions_sha256", "isl_bytes")
        )


def test_neighbours_share_a_node_and_actors_share_the_work(shell):
    positions_km, work = shell.first.positions_km, expected_work(shell.first)
    by_node = deal(positions_km, work, [3] * 13 + [1])
    groups = [group for groups in by_node for group in groups]
    assert sorted(index for group in groups for index in group) == list(range(480))
    assert max(np.ptp(positions_km[np.concatenate(groups)], axis=0).max() for groups in by_node) < 9000
    assert max(work[group].sum() for group in groups) < 1.1 * work.sum() / 40


def test_every_actor_gets_a_satellite_however_uneven_the_work():
    positions_km = np.random.default_rng(0).normal(size=(7, 3))
    by_node = deal(positions_km, 10.0 ** np.arange(7), [3, 2, 2])
    assert [[len(group) for group in groups] for groups in by_node] == [[1] * 3, [1] * 2, [1] * 2]


def test_cities_come_from_a_file(tmp_path):
    (tmp_path / "cities.csv").write_text("name,lat,lon,count,radius_km\nLima,-12,-77,30,50\nBuoy,0,0,,\n")
    scenario = SMALL.with_values({"terminals.file": tmp_path / "cities.csv"})
    terminals = Experiment(scenario).world.terminals
    assert [one.name for one in terminals[-2:]] == ["Lima #29", "Buoy"]
    assert 0.2 < max(abs(one.latitude_deg + 12) for one in terminals[:30]) < 50 / 110
    assert len(Experiment(scenario.with_values({"terminals.take": 62})).world.terminals) == 62
    (tmp_path / "cities.csv").write_text("lat,lon,count\n0,0,1.5")
    with pytest.raises(InputError, match="whole number"):
        Experiment(scenario)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"receiver.channel": "known"}, "needs the real link"),
        ({"satellites.count": 8}, "needs a network|above the limit"),
        ({"faults.kill": [480], "terminals.count": 3000}, "numbered 0 to 479"),
        ({"terminals.count": 140_000}, "number of paths"),
        ({"terminals.count": 3000, "centre.cluster_size": None}, "cluster_size"),
        ({"terminals.count": 3000, "allocation.method": "local-search"}, '"greedy" or "neediest"'),
    ],
)
def test_what_cannot_be_run_is_refused(values, cause):
    with pytest.raises(InputError, match=cause):
        run_here(Scenario(preset="ntn-shell").with_values(values))


def test_a_run_leaves_no_host_to_the_garbage_collector():
    gc.collect()
    gc.disable()
    try:
        before = sum(type(one) is Host for one in gc.get_objects())
        run_here(SMALL)
        assert sum(type(one) is Host for one in gc.get_objects()) == before
    finally:
        gc.enable()
