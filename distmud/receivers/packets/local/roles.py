"""A satellite's two parts in the local exchange. Each writes what it has to say into the tick's updates."""

import functools
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from distmud import operations
from distmud.arrays import Array, IntArray
from distmud.detection.packets.llrs import Llrs, trusted_llrs
from distmud.detection.packets.users import among
from distmud.isl.report_kernel import USELESS
from distmud.receivers.packets.local.update import Update
from distmud.receivers.parts.baseband import Baseband
from distmud.receivers.parts.coarse_llrs import qualities_of
from distmud.receivers.parts.neighbourhood import Neighbourhood

Updates = defaultdict[int, Update]  # by peer


class Policy(NamedTuple):
    """How freely LLRs are sent. A *quality* is the mean of tanh²(LLR / 2), in 255ths."""

    coarse_width: int | None  # as `UpdateCodec` takes it
    asks: bool  # whether a follower waits to be asked
    report_growth: float  # times the quality of its last report, before a follower sends another
    prior_step: int  # that a terminal's quality must rise by, before its home sends priors again
    tries_before_priors: int


# Tuned on the case of experiments/studies/budgets.py, for the BLER first and then the bytes.
ALWAYS = Policy(None, False, 1.04, 6, 1)
ON_DEMAND = Policy(2, True, 1.08, 10, 3)
_FIRST_HELPERS = 2  # that a home on demand asks, before it asks all
_ITERATIONS = 14  # of the decoder in a tick; a tick costs more than they do
_RESEND_AFTER = 2  # decodings: a report that still comes then shows that the packet was lost


def stacked(by_user: dict[int, Array], shape: tuple[int, int]) -> Llrs:
    users = sorted(by_user)
    values = np.array([by_user[user] for user in users], np.float32).reshape(-1, *shape)
    return trusted_llrs(np.array(users, np.int64), values)


class Follower:
    """It detects its targets, and reports each one's LLRs to its home whenever they have improved.

    Attributes:
        priors: from the homes, by terminal.
    """

    def __init__(self, baseband: Baseband, neighbourhood: Neighbourhood, policy: Policy) -> None:
        self.priors: dict[int, Array] = {}
        self.asked: set[int] = set()
        self._baseband = baseband
        self._home_of = neighbourhood.home_of
        self._policy = policy
        self._reported: dict[int, int] = {}  # qualities

    def report(self, updates: Updates) -> None:
        llrs = self._baseband.loop.llrs
        is_open = among(llrs.users, self._baseband.loop.detector.followed)
        qualities = qualities_of(llrs, llrs.users) * is_open
        for user, quality, values in zip(llrs.users.tolist(), qualities.tolist(), llrs.values, strict=True):
            home = self._home_of[user]
            is_due = quality >= max(self._policy.report_growth * self._reported.get(user, 0) + 1, USELESS // 2)
            if is_due and home != self._baseband.port.index and (user in self.asked or not self._policy.asks):
                self._reported[user] = quality
                updates[home].llrs[user] = values

    def forget(self, users: IntArray) -> None:
        for user in users.tolist():
            self.priors.pop(user, None)
            self._reported.pop(user, None)


class Home:
    """It decodes its own terminals from all their followers' LLRs, and sends back priors and packets."""

    def __init__(self, baseband: Baseband, neighbourhood: Neighbourhood, policy: Policy) -> None:
        self._baseband = baseband
        self._neighbourhood = neighbourhood
        self._policy = policy
        self._reports: defaultdict[int, dict[int, Array]] = defaultdict(dict)  # by terminal, then by follower
        self._tries: defaultdict[int, int] = defaultdict(int)
        self._prior_qualities: dict[int, int] = {}
        self._decoded_at: dict[int, int] = {}  # the decoder's round

    def take_report(self, follower: int, user: int, llrs: Array, updates: Updates) -> None:
        if user not in self._decoded_at:
            self._reports[user][follower] = llrs
        elif self._baseband.decoder.rounds >= self._decoded_at[user] + _RESEND_AFTER:
            updates[follower].packets[user] = self._baseband.loop.detector.packets_of(np.array([user])).payloads[0]

    def outside(self) -> dict[int, Array]:
        """The sum of the other followers' LLRs, by terminal."""
        operations.count(sum(llrs.size for reports in self._reports.values() for llrs in reports.values()))
        return {user: functools.reduce(np.add, reports.values()) for user, reports in self._reports.items()}

    def decode(self, updates: Updates) -> bool:
        """One round. True if a packet has passed or grown surer."""
        baseband = self._baseband
        followed = baseband.loop.detector.followed
        senders = np.union1d(
            followed[among(followed, self._neighbourhood.own)], np.array(list(self._reports), np.int64)
        )
        if not among(senders, baseband.decoder.pending).all():
            baseband.decoder.start(senders)
        if not len(baseband.decoder.pending):
            return False
        passed = baseband.loop.decode(stacked(self.outside(), baseband.framing.shape), _ITERATIONS)
        baseband.downlink.deliver(passed)
        for user, payload in zip(passed.users.tolist(), passed.payloads, strict=True):
            self._decoded_at[user] = baseband.decoder.rounds
            self._reports.pop(user, None)
            for peer in self._neighbourhood.cancellers_of[user]:
                updates[peer].packets[user] = payload
        self._ask_for_help(updates)
        return baseband.decoder.idle_rounds == 0

    def _ask_for_help(self, updates: Updates) -> None:
        """For the packets that have failed: ask followers for LLRs, and later give them priors."""
        policy = self._policy
        posterior = self._baseband.decoder.posterior(self._baseband.decoder.pending)
        qualities = qualities_of(posterior, posterior.users)
        for user, quality, llrs in zip(posterior.users.tolist(), qualities.tolist(), posterior.values, strict=True):
            followers = self._neighbourhood.followers_of[user]
            self._tries[user] += 1
            if policy.asks and self._tries[user] <= 2:
                for peer in followers[:_FIRST_HELPERS] if self._tries[user] == 1 else followers[_FIRST_HELPERS:]:
                    updates[peer].wanted.append(user)
            is_due = quality >= self._prior_qualities.get(user, policy.prior_step) + policy.prior_step
            if is_due and self._tries[user] >= policy.tries_before_priors:
                self._prior_qualities[user] = quality
                reports = self._reports.get(user, {})
                for peer in followers:
                    updates[peer].llrs[user] = llrs - reports.get(peer, 0)

    @property
    def has_more_to_ask(self) -> bool:
        most_tries = self._policy.tries_before_priors
        return any(self._tries[user] < most_tries for user in self._baseband.decoder.pending.tolist())
