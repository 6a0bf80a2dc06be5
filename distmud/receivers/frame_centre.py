"""The centralized receivers of frames: a centre gets all samples, or asks for those that it needs."""

import functools

import numpy as np

from distmud.allocation.row_kernel import choose_rows
from distmud.arrays import Array, BoolArray
from distmud.detection.central_ep import real_coordinates
from distmud.detection.front import MakeFront
from distmud.detection.graph import load_of, merged
from distmud.detection.symbol_fronts import EpFront, MpaFront
from distmud.network.frame_wire import Kind, RowCodec, from_mask, to_mask
from distmud.network.topology import Part
from distmud.network.wire import StaleError
from distmud.receivers.base import Receiver
from distmud.receivers.centralized import Centralized, Ep, Mpa
from distmud.receivers.frame_alone import Lone
from distmud.receivers.framed import Framed, FrameReceiver
from distmud.receivers.fronts import gaussian_front, model_of
from distmud.receivers.loop import MOST_ROUNDS, PATIENCE
from distmud.receivers.view import Job, Load
from distmud.simd.pool import Pool

_GROWTH, _LAST_TRY = 1.3, 4  # each further request aims this much higher, and that one takes all


class FrameCentre(Framed, Centralized):
    def front(self, satellites: list[int]) -> MakeFront:
        return gaussian_front(self.view, satellites)

    def load(self) -> int:
        return 0

    @property
    def most_rounds(self) -> int:
        return self.view.scenario.detection.central_rounds or MOST_ROUNDS

    @property
    def on_demand(self) -> bool:
        return self.view.scenario.centre.request == "on-demand"

    def members(self, part: Part, block: int) -> tuple[int, ...]:
        return self._best_last(part.star) if self.on_demand and self.fixed_centre else super().members(part, block)

    def _best_last(self, star: tuple[int, ...]) -> tuple[int, ...]:
        """The centre that is predicted to need the fewest bytes."""
        if star not in self._orders:
            everyone, hops = np.ones(len(self.view.codebook), bool), self.view.predictor.hops
            best = min(star, key=lambda centre: self.first_rows(star, centre, everyone).sum(axis=0) @ hops[centre])
            self._orders[star] = (*(index for index in star if index != best), best)
        return self._orders[star]

    @functools.cached_property
    def _orders(self) -> dict[tuple[int, ...], tuple[int, ...]]:
        return {}

    @functools.cached_property
    def codec(self) -> RowCodec:
        return RowCodec(self.view.scenario.isl.sample_bits)

    @functools.cached_property
    def _floors(self) -> Array:
        return self.codec.noise(1 + self.view.gains.sum(axis=1) * self.view.scenario.terminals.activity)

    @functools.cached_property
    def _first_rows(self) -> dict[object, BoolArray]:
        return {}

    def first_rows(self, members: tuple[int, ...], centre: int, senders: BoolArray) -> BoolArray:
        """(N, J): the request that every satellite can work out from the plan."""
        key = tuple(sorted(members)), centre, senders.tobytes()
        if key not in self._first_rows:
            if len(self._first_rows) > 256:
                self._first_rows.clear()
            present = np.zeros(self._floors.shape, bool)
            present[:, centre] = True
            self._first_rows[key] = self.more_rows(members, centre, senders, present, 0)
        return self._first_rows[key]

    def more_rows(
        self, members: tuple[int, ...], centre: int, live: BoolArray, present: BoolArray, tries: int
    ) -> BoolArray:
        predictor, present, floors = self.view.predictor, present.copy(), self._floors.copy()
        prices, floors[:, centre] = np.zeros(predictor.satellites), 1
        prices[list(members)] = predictor.hops[centre, list(members)]
        wanted = live & self.view.hopeful(members)
        aim = predictor.aim * _GROWTH**tries if tries < _LAST_TRY else np.inf
        whole, room = bool(self.view.knowledge and self.view.knowledge.air), np.empty((2, *floors.shape))
        choose_rows(predictor.paths, floors, prices, wanted, aim, min(tries, 1), whole, live * 1.0, present, room)
        return present

    def prepare(self, index: int, pool: Pool) -> Load:
        self.index, self.pool, view = index, pool, self.view
        part = next(part for part in view.parts if index in part)
        if self.on_demand:
            self.first_rows(part, self._best_last(part)[-1], np.ones(len(view.codebook), bool))
        # An outage can make any satellite a centre. Fronts wait for their samples, so one serves every part.
        self.satellites = sorted(sum(view.parts, ()))
        self._own, self._joint = (
            functools.cache(lambda: self.front([index])),
            functools.cache(lambda: self.front(self.satellites)),
        )
        if self.fixed_centre and index != (self._best_last(part) if self.on_demand else part)[-1]:
            return Load()
        self.make_front = self._joint()
        self.rehearse()
        return Load(self.load())

    def receiver(self, job: Job) -> Receiver:
        central = self.index == job.members[-1]
        return (_Centre if central else _Helper)._create(self.view, job, self.index, self)


class FrameMpa(FrameCentre, Mpa):
    tracks = False

    def front(self, satellites: list[int]) -> MakeFront:
        return functools.partial(MpaFront, model_of(self.view, satellites, 0))

    def load(self) -> int:
        return load_of(merged(self.view.edges), self.view.codebook.shape[1])


class FrameEp(FrameCentre, Ep):
    tracks = linear = False

    def front(self, satellites: list[int]) -> MakeFront:
        return functools.partial(
            EpFront, real_coordinates(self.view.codebook), self.linear, model_of(self.view, satellites, 0.3)
        )


class FrameLmmse(FrameEp):
    linear = True


class _Helper(FrameReceiver):
    _way: FrameCentre

    def _calls_the_roll(self) -> bool:
        return self._way.on_demand

    def _make_front(self) -> MakeFront:
        return self._way._own()

    def _begin(self) -> None:
        rows = np.ones(len(self._samples), bool)
        if self._way.on_demand:
            rows = self._way.first_rows(self.members, self.members[-1], self.senders)[: len(rows), self.index]
        if rows.any():
            self._forward(rows)

    def _forward(self, rows: BoolArray) -> None:
        self._post(self.members[-1], Kind.SAMPLES, from_mask(rows), *self._way.codec.encode(self._samples[rows]))

    def _read(self, sender: int, kind: int, fields: list[bytes]) -> None:
        if kind != Kind.ROWS or sender != self.members[-1]:
            raise StaleError
        self._forward(to_mask(fields[0], len(self._samples)))


class _Centre(Lone):
    _way: FrameCentre

    def _calls_the_roll(self) -> bool:
        return self._way.on_demand

    def _make_front(self) -> MakeFront:
        return self._way._joint()

    def _has_deadline(self) -> bool:
        return self._way.on_demand

    def _first_row(self, satellite: int | None = None) -> int:
        return self._way.satellites.index(self.index if satellite is None else satellite) * len(self._samples)

    def _begin(self) -> None:
        way, self._tries, self._awaited = self._way, 0, set(self.members[:-1])
        self._open_loop().adopt(self.senders)
        self._present = np.zeros(self._view.edges.shape[::2], bool)
        self._present[:, self.index] = True
        if way.on_demand:
            first = way.first_rows(self.members, self.index, self.senders)
            self._awaited = {member for member in self._awaited if first[:, member].any()}
            self._await_samples()
        self._proceed()

    def _await_samples(self) -> None:
        view = self._view
        size = self._samples.size * view.scenario.isl.sample_bits / 4
        self._wait(view.crossing_s(0) + view.crossing_s(size) + self._patience_s)

    def _overdue(self) -> None:
        if self._awaited:
            self._awaited = set()
            self._proceed()

    def _read(self, sender: int, kind: int, fields: list[bytes]) -> None:
        rows = to_mask(fields[0], len(self._samples)).nonzero()[0]
        if kind != Kind.SAMPLES or sender not in self._awaited or self._present[rows, sender].any():
            self._was_late()
            raise StaleError
        samples, scale = self._way.codec.decode(fields[1], fields[2], len(rows), self._samples.shape[1])
        if len(rows):
            self._loop.front.add(rows + self._first_row(sender), samples, scale)
            self._present[rows if len(self._samples) > 1 else slice(None), sender] = True
        self._missed(sender)

    def _missed(self, sender: int | None) -> None:
        if self._awaited and (sender is None or sender in self._awaited):
            self._awaited = set() if sender is None else self._awaited - {sender}
            self._proceed(last=sender is None)

    def _proceed(self, last: bool = False) -> None:
        way, loop = self._way, self._loop
        if self._awaited:
            return
        last |= not way.on_demand or self._tries > _LAST_TRY + 2
        self._solve(PATIENCE if last else 1)
        if len(loop.own) and not last:
            self._tries += 1
            new = way.more_rows(self.members, self.index, loop.live, self._present, self._tries) & ~self._present
            self._awaited = set(np.flatnonzero(new.any(axis=0)).tolist())
            for member in sorted(self._awaited):
                self._post(member, Kind.ROWS, from_mask(new[: len(self._samples), member]))
            self._await_samples()
            if not self._awaited:
                self._solve()
        if way.on_demand and not self._awaited:
            self.set_timer(None)
