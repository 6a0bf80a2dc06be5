"""Detection and decoding in one loop, for one frame on one satellite."""

import numpy as np

from distmud.arrays import Array, BoolArray
from distmud.coding.packets import Framing
from distmud.detection.front import MakeFront
from distmud.simd.pool import Pool

MOST_ROUNDS = 40
PATIENCE = 3  # rounds in which no packet grows surer, before the loop stops
_ITERATIONS, _MOST_PRIOR = 5, 12.0
_PROGRESS, _HOPELESS = 0.98, 0.85  # of a packet's doubt


class Loop:
    """A packet that passes is cancelled, and costs no more work.

    Attributes:
        live: (K,), the users that sent and are not decoded.
        known: (K,), those that are decoded, here or elsewhere.
        llrs: the detector's extrinsic LLRs.
        prior: the decoder's, for the users that it decodes.
    """

    def __init__(self, framing: Framing, make_front: MakeFront, senders: BoolArray, pool: Pool) -> None:
        self.framing, self.live, self.known = framing, senders.copy(), np.zeros_like(senders)
        self.words, self.signs = framing.empty_words(), pool.take(*framing.shape)
        self.prior, self.llrs, self._sum = (
            pool.zeros(*framing.shape),
            pool.zeros(*framing.shape),
            pool.take(*framing.shape),
        )
        self._pool = pool
        self.front = make_front(self.live, self.signs, framing.symbols, pool)
        self.rounds = self.idle = 0
        self.own: Array = np.empty(0, int)
        self._uncancelled: list[Array] = []

    def adopt(self, users: BoolArray) -> None:
        """Decode the live ones of these users, from the start."""
        self.own = (users & self.live).nonzero()[0]
        self._decoder, self._total = self.framing.decoder(self.own, self._pool), self._pool.take(*self.framing.shape)
        self._least, self.idle, self._heard = np.full(len(users), np.inf), 0, self.llrs

    def detect(self, outside: Array | None = None) -> None:
        """One sweep, with other satellites' LLRs as part of the prior."""
        self.cancel()
        self.front.sweep(self.prior if outside is None else np.add(self.prior, outside, out=self._sum), self.llrs)
        self.rounds += 1

    def decode(self, outside: Array | None = None) -> Array:
        """A few iterations on the last sweep's LLRs. Returns the users that have passed."""
        decoder, own = self._decoder, self.own
        self._heard = self.llrs if outside is None else np.add(self.llrs, outside, out=self._total)
        decoder.run(self._heard, _ITERATIONS, self.prior, _MOST_PRIOR)
        words, passed, doubt = decoder.findings
        new = own[passed[own]]
        hopeful = own[doubt[own] < _HOPELESS]
        surer = len(new) or (doubt[hopeful] < _PROGRESS * self._least[hopeful]).any()
        self.idle = 0 if surer else self.idle + (1 if len(hopeful) else PATIENCE)
        np.minimum(self._least, doubt, out=self._least)
        if len(new):
            self.learn(new, words[new])
        return new

    def learn(self, users: Array, words: Array) -> None:
        """Take the payloads of live users. They are cancelled only if there is another sweep."""
        self.words[users, : words.shape[1]], self.live[users], self.known[users] = words, False, True
        self._uncancelled.append(users)
        if len(self.own):
            self.own = self.own[self.live[self.own]]
            self._decoder.keep(self.live)

    @property
    def behind(self) -> bool:
        """Whether packets have come since the last sweep."""
        return bool(self._uncancelled)

    def cancel(self) -> None:
        if self._uncancelled:
            users = np.concatenate(self._uncancelled)
            self._uncancelled.clear()
            self.framing.write_signs(self.words, users, self.signs)
            self.front.cancel(users)

    def payloads(self, users: Array) -> Array:
        return self.framing.payloads(self.words[users])

    def guesses(self, users: Array) -> Array:
        return self.framing.payloads(self._decoder.findings.words[users])

    def beliefs(self) -> Array:
        """All that was known of its own users when they were last decoded."""
        return np.asarray(self._heard + self.prior)

    def evidence(self) -> Array:
        """This satellite's own part of that."""
        return np.asarray(self.llrs + self.prior)
