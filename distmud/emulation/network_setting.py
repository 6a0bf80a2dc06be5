"""A network, from its start or a failure to the next. Each satellite is told only of the terminals that it hears."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distmud import limits
from distmud.allocation.clusters import clusters_of
from distmud.allocation.roles import NO_HOME, Roles
from distmud.arrays import Array, ComplexArray, FloatArray, IntArray, offsets, ranges_at
from distmud.coding.pilots import Pilots, pilots
from distmud.detection.packets.users import Numbering
from distmud.detection.symbols.graph import heard
from distmud.emulation.knowledge import bounds_of
from distmud.emulation.network_plan import network_plan
from distmud.emulation.planning import Plan, Previous
from distmud.emulation.scene import Scene
from distmud.emulation.sending import Sent, packets_of_frame, score_alone
from distmud.emulation.tally import Tally
from distmud.errors import InputError
from distmud.network.layouts import network_links
from distmud.network.topology import Topology
from distmud.radio.codebooks import as_signatures, occupied, symbol_bits
from distmud.radio.network_world import NetworkSky
from distmud.radio.offsets import Air
from distmud.radio.snapshot import Alignment
from distmud.radio.streams import Stream, generator
from distmud.radio.transmitter import unit_noise
from distmud.radio.waveform_kernel import Grid
from distmud.receivers.interface import Architecture
from distmud.receivers.view import Share, View
from distmud.scenario.frames import pilot_count
from distmud.scenario.settings import Scenario

_SENDERS_AT_ONCE = 256


@dataclass(frozen=True)
class NetworkSetting:
    """It has the methods of a site's `Setting`."""

    scenario: Scenario
    codebook: ComplexArray
    snapshot: NetworkSky
    members: tuple[int, ...]
    block_symbols: int
    core_share: float = 1.0

    def __getstate__(self) -> dict[str, Any]:
        """Without what it has worked out."""
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def topology(self) -> Topology:
        return self._topology

    def plan(self, previous: Previous | None) -> Plan:
        return network_plan(self.scenario, self.codebook, self.snapshot.paths, self.members)

    def planned_loads(self, plan: Plan) -> list[int]:
        return [0] * self.scenario.satellites.count

    def _replace(self, **changes: Any) -> "NetworkSetting":
        return replace(self, **changes)

    def view(self, plan: Plan | None) -> View:
        """One satellite's. It shows what all have in common."""
        view = self._bare_view(self.members[:1])
        if plan is None or plan.roles is None:
            return view
        size = self.scenario.centre.cluster_size
        longest_s, most_hops = self._longest_exchange(plan.roles)
        clusters = clusters_of(self._high(plan.roles), self.members, size) if size else (self.members,)
        return replace(view, longest_route_s=longest_s, most_hops=most_hops, clusters=clusters)

    def views(self, plan: Plan, view: View, receiver: Architecture) -> dict[int, View]:
        """By satellite. `view` is the plan's."""
        roles = plan.roles
        assert roles is not None
        starts = offsets(roles.terminal, len(self.codebook))
        by_seats: dict[tuple[int, ...], View] = {}
        views = {}
        for index in self.members:
            seats = receiver.seats(index, self._neighbours)
            if seats not in by_seats:
                by_seats[seats] = self._with_plan(
                    self._bare_view(seats, receiver.hears_for_all_seats), view, roles, starts
                )
            views[index] = by_seats[seats]
        return views

    def scenes(self) -> dict[int, Scene]:
        return {index: self._scene(index) for index in self.members}

    def sender(self, view: View) -> "NetworkSender":
        paths = self.snapshot.paths
        signatures, points = self._spreading
        own = signatures[paths.terminal[:, None], self._resources[paths.terminal]]
        is_of_use = np.isin(paths.satellite, self.members) & paths.is_high
        snr = (np.abs(paths.channel * own) ** 2).sum(axis=1) * is_of_use
        return NetworkSender(view, np.bincount(paths.terminal, snr, len(self.codebook)).astype(float), points)

    @functools.cached_property
    def _topology(self) -> Topology:
        positions_km, links = network_links(self.snapshot, self.members, self.scenario)
        return Topology(positions_km, self.members, self.scenario.isl, links)

    @functools.cached_property
    def _paths_of(self) -> list[IntArray]:
        return self.snapshot.paths_by_satellite()

    @functools.cached_property
    def _starts(self) -> IntArray:
        return offsets(self.snapshot.paths.terminal, len(self.codebook))

    @functools.cached_property
    def _resources(self) -> IntArray:
        return occupied(self.codebook)

    @functools.cached_property
    def _spreading(self) -> tuple[ComplexArray, ComplexArray]:
        spreading = as_signatures(self.codebook)
        if spreading is None:
            raise InputError(
                "In a network, each terminal must spread one symbol by a signature. Leave the SCMA codebook out."
            )
        return spreading

    @functools.cached_property
    def _pilots(self) -> Pilots:
        standard = pilots(pilot_count(self.block_symbols), self.block_symbols, len(self.codebook))
        return standard._replace(values=standard.values.astype(np.complex64))

    def _high(self, roles: Roles) -> Roles:
        paths = self.snapshot.paths
        return roles.of(paths.is_high[np.isin(paths.satellite, self.members)])

    def _longest_exchange(self, roles: Roles) -> tuple[float, int]:
        """The seconds and the hops between a follower and its terminal's home."""
        routes = self._topology.routes(0.0)
        followed = roles.of(roles.follows & (roles.home != NO_HOME))
        delays_s = np.nan_to_num(routes.delay_s[followed.satellite, followed.home], posinf=0)
        if not delays_s.any():
            return 0.0, 1
        worst = delays_s.argmax()
        return float(delays_s[worst]), len(routes.hops(int(followed.satellite[worst]), int(followed.home[worst])))

    def _neighbours(self, index: int) -> list[int]:
        paths = self.snapshot.paths
        theirs = ranges_at(paths.terminal[self._paths_of[index]], self._starts)
        return [peer for peer in np.intersect1d(paths.satellite[theirs], self.members).tolist() if peer != index]

    def _bare_view(self, seats: tuple[int, ...], hears_for_all: bool = True) -> View:
        """With a column for each seat, and a row for each terminal that any of them hears, or only the first."""
        sky = self.snapshot
        paths = np.concatenate([self._paths_of[index] for index in seats])
        terminals = np.unique(sky.paths.terminal[paths if hears_for_all else self._paths_of[seats[0]]])
        advice = "Set centre.cluster_size, or lower it."
        limits.require_at_most(
            "A centre's terminals × satellites", len(terminals) * len(seats), limits.JOINT_PATHS, advice
        )
        columns = np.repeat(np.arange(len(seats)), [len(self._paths_of[index]) for index in seats])
        is_kept = np.isin(sky.paths.terminal[paths], terminals)
        paths = paths[is_kept]
        places = np.searchsorted(terminals, sky.paths.terminal[paths]), columns[is_kept]

        def dense(by_path: Array) -> FloatArray:
            array = np.zeros((len(terminals), len(seats)))
            array[places] = by_path[paths]
            return array

        _, planned, most_delay_s, most_doppler_hz = sky.alignment
        air = Air(
            *planned[:3],
            planned.origins[list(seats)],
            dense(planned.delays),
            dense(planned.dopplers),
            dense(planned.doppler_rates),
        )
        count = len(self._pilots.places)
        alignment = Alignment(air, air, dense(most_delay_s), dense(most_doppler_hz))
        knowledge = bounds_of(self.scenario, alignment, self.block_symbols + count, count, self._widest_error_hz)
        codebook = self.codebook[terminals]
        amplitudes = np.sqrt(dense(sky.paths.mean_gain)).astype(complex)
        channel = np.broadcast_to(amplitudes, (codebook.shape[2], *amplitudes.shape))
        return View(
            self.scenario,
            codebook,
            channel,
            edges=heard(codebook, channel),
            matching=np.zeros(amplitudes.shape, bool),
            budgets=(None,) * len(seats),
            parts=(seats,),
            block_symbols=self.block_symbols,
            knowledge=knowledge,
            given_pilots=self._pilots._replace(values=self._pilots.values[terminals]),
            share=Share(Numbering(len(self.codebook), terminals), seats),
            is_high=dense(sky.paths.is_high) > 0,
        )

    @functools.cached_property
    def _widest_error_hz(self) -> float:
        return float(self.snapshot.alignment.most_doppler_hz.max())

    def _with_plan(self, bare: View, common: View, roles: Roles, starts: IntArray) -> View:
        assert bare.share is not None
        terminals = bare.terminals.numbers
        own = roles.of(ranges_at(terminals, starts))
        for column, index in enumerate(bare.share.satellites):
            bare.matching[np.searchsorted(terminals, own.terminal[own.follows & (own.satellite == index)]), column] = (
                True
            )
        nearby = set(own.satellite.tolist())
        clusters = tuple(cluster for cluster in common.clusters if not nearby.isdisjoint(cluster))
        return replace(
            bare, roles=own, clusters=clusters, longest_route_s=common.longest_route_s, most_hops=common.most_hops
        )

    def _scene(self, index: int) -> Scene:
        sky = self.snapshot
        paths = self._paths_of[index]
        terminals = sky.paths.terminal[paths]
        signatures, points = self._spreading
        resources = self._resources[terminals]
        true = sky.alignment.true
        return Scene(
            self.scenario,
            index,
            len(self.codebook),
            terminals,
            resources,
            sky.paths.channel[paths] * signatures[terminals[:, None], resources],
            points[terminals],
            self._pilots._replace(values=self._pilots.values[terminals]),
            Grid(true.fft, true.prefix, self.codebook.shape[2], self.block_symbols + len(self._pilots.places)),
            Air(*true[:3], true.origins[[index]], true.delays[paths], true.dopplers[paths], true.doppler_rates[paths]),
        )


class NetworkSender:
    """What was sent, and the bound. `snr` is each terminal's over all its paths, and `points` its constellation."""

    def __init__(self, view: View, snr: FloatArray, points: ComplexArray) -> None:
        self._view = view
        self._snr = snr
        self._points = points

    def block(self, number: int, symbols: int, bound: Tally) -> Sent:
        """The bound has noise of its own, since no process holds all satellites' noise."""
        scenario = self._view.scenario
        framing = self._view.coded_framing
        senders, payloads = packets_of_frame(
            scenario.run.seed, number, framing, len(self._snr), scenario.terminals.activity
        )
        users = senders.nonzero()[0]
        noise = generator(scenario.run.seed, Stream.NOISE, number)
        groups = np.array_split(users, len(users) // _SENDERS_AT_ONCE + 1)
        llrs = [self._llrs_alone(group, framing.symbols_of(group, payloads[group]), noise) for group in groups]
        score_alone(bound, framing, np.concatenate(llrs), payloads, senders)
        bound.outages += int((np.log2(1 + self._snr[users]) < framing.payload_bits / framing.symbols).sum())
        return Sent(np.empty((symbols, 0), np.uint8), np.empty(0, complex), senders, payloads)

    def _llrs_alone(self, users: IntArray, symbols: Array, noise: np.random.Generator) -> Array:
        points = (self._points[users] * np.sqrt(self._snr[users, None])).astype(np.complex64)
        received = np.take_along_axis(points, symbols, axis=1) + unit_noise(noise, *symbols.shape)
        metrics = -(np.abs(received[:, None] - points[:, :, None]) ** 2)
        likelihoods = np.exp(np.maximum(metrics - metrics.max(axis=1, keepdims=True, initial=-np.inf), -60))
        ones = symbol_bits(points.shape[1]).T == 1
        odds = [likelihoods[:, ~bit].sum(axis=1) / likelihoods[:, bit].sum(axis=1) for bit in ones]
        return np.asarray(np.log(np.stack(odds, axis=1)))
