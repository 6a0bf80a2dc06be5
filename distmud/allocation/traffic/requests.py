"""The model by which a home decides what to ask for, and the coordinator where to put the homes."""

import functools
from typing import NamedTuple

import numpy as np

from distmud.allocation.traffic import request_kernel
from distmud.allocation.traffic.request_kernel import PARTS, WORTH_TRYING, Needs, Paths
from distmud.arrays import Array, BoolArray, ComplexArray, FloatArray
from distmud.radio.bound import flip_distances, needed_sinr
from distmud.radio.codebooks import occupied

FIRST_PRICE = 6.0  # the most bits for each LLR that a first request spends on a user


class Request(NamedTuple):
    """What all homes ask of all helpers."""

    widths: Array  # (K, J, PARTS): the bits of each LLR that a helper is to send
    costs: FloatArray  # (K,): in bits per LLR, times hops; infinite where none were asked in vain
    offers: FloatArray  # (K, J): the SINRs that the satellites are predicted to have


class Predictor:
    """For (N, K, J) SNRs, and the (J, J) hops from a home to each helper, with 0 for one that takes no part."""

    def __init__(
        self, codebook: ComplexArray, gains: FloatArray, hops: Array, k: int, n: int, margin_db: float
    ) -> None:
        resources = occupied(codebook)
        self.resources, self.users, self.satellites = gains.shape
        own = np.ascontiguousarray(gains[resources, np.arange(self.users)[:, None]])
        self.paths = Paths(np.ascontiguousarray(resources), own, float(flip_distances(codebook).mean() / 2))
        self.hops = np.ascontiguousarray(hops, float)
        self.needed = needed_sinr(k, n)
        self.aim = self.needed * 10 ** (margin_db / 10)
        self.alone = own.sum(axis=1) * self.paths.distance  # (K, J), with no interference
        self._nothing = np.zeros((self.users, self.satellites, PARTS))

    def first(self, homes: Array, senders: BoolArray) -> Request:
        """What every satellite can work out from the plan, so that the first reports need no request."""
        prediction = self._predict(senders.astype(float))
        users = np.flatnonzero(senders & (homes >= 0))
        easiest = users[np.argsort(-prediction[2][users].sum(axis=1), kind="stable")]
        return self._ask(easiest, homes, prediction, FIRST_PRICE, in_turn=True)

    def costs(self, activity: float) -> FloatArray:
        """(K, J): the bits per LLR, times hops, that a user needs at each home, beside the others' mean power."""
        prediction = self._predict(np.full(self.users, activity))
        users = np.arange(self.users)
        each = (self._ask(users, np.full(self.users, home), prediction, np.inf) for home in range(self.satellites))
        return np.stack([request.costs for request in each], axis=1)

    def cancelling_gains(self, wanted: Array, known: Array) -> FloatArray:
        gains = np.empty((len(known), self.satellites))
        noise, pull = self._scratch
        request_kernel.cancelling_gains(self.paths, wanted, known, noise, pull, gains)
        return gains

    @functools.cached_property
    def _scratch(self) -> FloatArray:
        return np.empty((2, self.resources, self.satellites))

    def _predict(self, presence: FloatArray) -> tuple[Array, Array, Array]:
        noise = np.empty((self.resources, self.satellites))
        left, sinrs = np.empty((2, self.users, self.satellites))
        request_kernel.predict(self.paths, presence, noise, left, sinrs)
        return noise, left, sinrs

    def _ask(
        self, users: Array, homes: Array, prediction: tuple[Array, Array, Array], most: float, in_turn: bool = False
    ) -> Request:
        widths = np.zeros(self._nothing.shape, np.uint8)
        costs = np.zeros(self.users)
        needs = Needs(self.needed, self.aim, most, WORTH_TRYING)
        request_kernel.ask_first(
            self.paths, users, homes, prediction, self.hops, self._nothing, needs, in_turn, widths, costs
        )
        return Request(widths, costs, prediction[2])
