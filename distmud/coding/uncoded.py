"""Uncoded symbols in the shape of packets that never pass, so that the receivers of frames can take them too."""

import numpy as np

from distmud.arrays import Array, BoolArray
from distmud.coding.decoder import Decoder
from distmud.coding.decoder_kernel import Findings
from distmud.coding.packets import Framing, symbols_of_signs
from distmud.simd import tiles
from distmud.simd.pool import Pool


class Slicer(Decoder):
    """Its words are symbols, one to a byte."""

    def __init__(self, users: int, symbols: int) -> None:
        self.findings = Findings(np.zeros((users, symbols), np.uint8), np.zeros(users, bool), np.ones(users))

    def run(self, llrs: Array, iterations: int, extrinsic: Array, most: float = 0, early_stop: bool = True) -> None:
        words, _, doubt = self.findings
        words[...] = tiles.by_symbol(symbols_of_signs(llrs), words.shape[1]).T
        doubt[...] = np.exp(-np.abs(llrs).clip(0, 20)).mean()  # of all, since a single user's never quite rests

    def keep(self, wanted: BoolArray) -> None:
        pass


class Uncoded(Framing):
    coded = False

    def __init__(self, symbols: int, users: int, order: int) -> None:
        self.users, self.bits, self.symbols, self.payload_bytes = users, order.bit_length() - 1, symbols, symbols
        self.shape = tiles.tile_count(symbols), users, self.bits

    def decoder(self, users: Array, pool: Pool) -> Decoder:
        return Slicer(self.users, self.symbols)

    def payloads(self, words: Array) -> Array:
        return words

    def empty_words(self) -> Array:
        return np.zeros((self.users, self.symbols), np.uint8)
