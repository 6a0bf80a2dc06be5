"""`hybrid` and `targets-only` on frames: each user's home adds its decoder's LLRs to those that are exchanged.

A message holds the LLRs of the users that are still live, and the packets that its reader may lack.
"""

from typing import NamedTuple

import numpy as np

from distmud.arrays import Array, BoolArray
from distmud.detection.graph import load_of
from distmud.network.frame_wire import Kind, fill, from_mask, to_array, to_mask
from distmud.network.quantiser import Quantiser
from distmud.network.wire import StaleError, WireError
from distmud.receivers.base import Receiver
from distmud.receivers.distributed import Hybrid, TargetsOnly
from distmud.receivers.framed import Framed, FrameReceiver
from distmud.receivers.fronts import gaussian_front
from distmud.receivers.loop import PATIENCE
from distmud.receivers.view import Job, Load
from distmud.simd import tiles
from distmud.simd.pool import Pool


class FrameHybrid(Framed, Hybrid):
    has_homes = True

    def prepare(self, index: int, pool: Pool) -> Load:
        self.index, self.pool, view = index, pool, self.view
        enumerated, targets = self._enumerated(index) & (view.knowledge is None), view.matching[:, index]
        self.make_front = gaussian_front(view, [index], enumerated, None if self.all_users else targets)
        self.quantiser = Quantiser.for_llrs(view.scenario.isl.llr_bits, coded=view.homes is not None)
        self.rehearse(4)
        demoted = 0 if view.knowledge else int((view.edges[:, :, index] & targets).sum() - enumerated.sum())
        return Load(load_of(enumerated, view.codebook.shape[1]), demoted)

    def receiver(self, job: Job) -> Receiver:
        last = self.index == job.members[-1]
        role = _Peer if len(job.members) == 1 else _RingPeer if self._ring else _Hub if last else _Spoke
        return role._create(self.view, job, self.index, self)


class FrameTargetsOnly(FrameHybrid, TargetsOnly):
    pass


class _Letter(NamedTuple):
    idle: int  # turns since any packet grew surer
    holds: bytes
    live: BoolArray
    packets: tuple[BoolArray, Array]
    llrs: Array  # for all users, and zero for those that are not live


class _Peer(FrameReceiver):
    _way: FrameHybrid

    def _begin(self) -> None:
        # Without a code, the last member decides every user.
        homes = np.full(len(self.senders), self.members[-1]) if self._view.homes is None else self._view.homes
        present = np.zeros(homes.max() + max(self.members) + 3, bool)  # the last stands for no home
        present[list(self.members)] = True
        self._homes, self._decodable = homes, present[homes]
        self._open_loop().adopt(homes == self.index)
        self._shape, self._over = self._loop.framing.shape, False
        self._start()

    def _start(self) -> None:
        self._iterate()

    def _turn(self, outside: Array) -> bool:
        """True if a packet here has grown surer."""
        working = len(self._loop.own) > 0
        self._round(outside)
        self._guess()
        return working and not self._loop.idle

    def _finished(self, idle: int, most: int) -> bool:
        self._over = idle >= most or not (self._loop.live & self._decodable).any()
        return self._over

    def _write(self, peer: int, idle: int, holds: bytes, packets: BoolArray, llrs: Array) -> None:
        """`llrs` are rounded in place to what the peer will read."""
        live = self._loop.live
        users = live.nonzero()[0]
        values = llrs if len(users) == len(live) else llrs.take(users, axis=1)
        data = self._way.quantiser.pack(values)
        if values is not llrs:
            llrs[:, users] = values
        self._post(peer, Kind.LLRS, idle.to_bytes(2) + holds, from_mask(live), *self._packets(packets), data)

    def _opened(self, kind: int, fields: list[bytes], holds: int) -> _Letter:
        if kind != Kind.LLRS:
            raise WireError("The message is of another protocol.")
        to_array(fields[0], 2 + holds)
        live, packets = to_mask(fields[1], len(self.senders)), self._unpacked(fields[2], fields[3])
        users = live.nonzero()[0]
        values = (
            self._pool.take(*self._shape)
            if len(users) == len(live)
            else tiles.empty(self._shape[0], len(users), self._shape[2])
        )
        fill(self._way.quantiser, fields[4], values)
        llrs = values if len(users) == len(live) else self._pool.zeros(*self._shape)
        if values is not llrs:
            llrs[:, users] = values
        return _Letter(int.from_bytes(fields[0][:2]), fields[0][2:], live, packets, llrs)


class _RingPeer(_Peer):
    """As in `RingPeer`, the sum names the round of each satellite's evidence, so that a loss counts nothing twice."""

    def _start(self) -> None:
        members, self._seat = self.members, self.members.index(self.index)
        self._before, self._after = members[self._seat - 1], members[(self._seat + 1) % len(members)]
        self._sum, self._holds, self._idle = self._pool.zeros(*self._shape), bytes(len(members)), 0
        self._given: dict[int, Array] = {0: self._pool.zeros(*self._shape)}
        if self._seat == 0 and self._loop.live.any():
            self._pass_on(self._loop.live.copy())

    def _read(self, sender: int, kind: int, fields: list[bytes]) -> None:
        if sender != self._before or self._over:
            raise StaleError
        letter = self._opened(kind, fields, len(self.members))
        if (mine := letter.holds[self._seat]) not in self._given:
            raise WireError("The sum holds evidence that this satellite never gave.")
        self._pool.give(self._sum, *(self._given.pop(older) for older in list(self._given) if older < mine))
        self._sum, self._holds, self._idle = letter.llrs, letter.holds, letter.idle
        self._learn(*letter.packets)
        if (lacking := self._loop.live & ~letter.live).any():
            self._given[mine][:, lacking] = 0
        self._pass_on(letter.live | letter.packets[0])

    def _missed(self, sender: int | None) -> None:
        if sender == self._before and not self._over:
            self._pass_on(np.ones_like(self.senders))

    def _pass_on(self, news: BoolArray) -> None:
        """Of `news`, the packets that are known go on, until they are about to return to their homes."""
        loop, count = self._loop, len(self.members)
        if self._finished(0, 1) or loop.rounds >= self._way.most_rounds:
            return
        outside = np.subtract(self._sum, self._given[self._holds[self._seat]], out=self._pool.take(*self._shape))
        self._idle = 0 if self._turn(outside) or loop.rounds == 1 else self._idle + 1
        closing = loop.rounds >= self._way.most_rounds and self._seat == count - 1
        if self._finished(self._idle, (PATIENCE - 1) * count) or closing:
            return
        self._holds = self._holds[: self._seat] + bytes([loop.rounds]) + self._holds[self._seat + 1 :]
        np.add(loop.llrs, loop.prior, out=self._sum)
        self._sum += outside
        self._write(self._after, self._idle, self._holds, news & loop.known & (self._homes != self._after), self._sum)
        self._given[loop.rounds] = np.subtract(self._sum, outside, out=outside)


class _Spoke(_Peer):
    """A message replaces its predecessor and leaves out the reader's evidence, so a loss only leaves older LLRs."""

    def _start(self) -> None:
        self._outside, self._live_at_hub = self._pool.zeros(*self._shape), self._loop.live.copy()
        self._answer()

    def _read(self, sender: int, kind: int, fields: list[bytes]) -> None:
        if sender != self.members[-1]:
            raise StaleError
        letter = self._opened(kind, fields, 0)
        self._pool.give(self._outside)
        self._outside, self._live_at_hub = letter.llrs, letter.live
        self._learn(*letter.packets)
        self._answer()

    def _missed(self, sender: int | None) -> None:
        if sender == self.members[-1]:
            self._answer()

    def _answer(self) -> None:
        loop, idle = self._loop, not self._turn(self._outside)
        self._write(self.members[-1], idle, b"", loop.known & self._live_at_hub, loop.evidence())


class _Hub(_Peer):
    def _start(self) -> None:
        spokes = self.members[:-1]
        self._evidence = {spoke: self._pool.zeros(*self._shape) for spoke in spokes}
        self._live_at = dict.fromkeys(spokes, self._loop.live.copy())
        self._awaited, self._idle, self._surer = set(spokes), 0, False

    def _read(self, sender: int, kind: int, fields: list[bytes]) -> None:
        if sender not in self._awaited:
            raise StaleError
        letter = self._opened(kind, fields, 0)
        self._pool.give(self._evidence[sender])
        self._evidence[sender], self._live_at[sender] = letter.llrs, letter.live
        self._surer |= self._learn(*letter.packets) or not letter.idle
        self._missed(sender)

    def _missed(self, sender: int | None) -> None:
        last = self._awaited == {sender}
        self._awaited -= {sender}
        if not last or self._finished(0, 1):
            return
        # Summing in a fixed order keeps the result independent of the order of arrival.
        loop, total = self._loop, np.sum(list(self._evidence.values()), axis=0)
        self._idle, self._surer = 0 if self._turn(total) or self._surer else self._idle + 1, False
        if self._finished(self._idle, PATIENCE) or loop.rounds >= self._way.most_rounds:
            return
        total += loop.evidence()
        for spoke, evidence in self._evidence.items():
            self._write(spoke, 0, b"", loop.known & self._live_at[spoke], total - evidence)
        self._awaited = set(self._evidence)
