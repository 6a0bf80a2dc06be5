"""Constellations, spreading graphs and the codebooks made of them."""

import numpy as np

from distmud import limits
from distmud.arrays import Array, BoolArray, ComplexArray, finite_array
from distmud.errors import InputError
from distmud.radio import graph_kernel
from distmud.scenario.choices import Modulation


def constellation(modulation: Modulation) -> ComplexArray:
    """Gray-mapped points of unit mean energy. Bit i of a symbol is `(symbol >> i) & 1`."""
    if modulation == "bpsk":
        return np.array([1, -1], complex)
    if modulation == "8psk":
        position = np.arange(8)
        return np.asarray(np.exp(2j * np.pi * position / 8)[np.argsort(position ^ (position >> 1))])
    # TS 38.211 §5.1: even bits choose the real part, and odd ones the imaginary.
    order = 4 if modulation == "qpsk" else int(modulation.removesuffix("qam"))
    first, *finer = (1 - 2 * symbol_bits(order).T).reshape(-1, 2, order)
    level = np.ones((2, order))
    for depth, sign in enumerate(reversed(finer), 1):
        level = 2**depth - sign * level
    return np.asarray([1, 1j] @ (first * level) / np.sqrt(2 * (order - 1) / 3))


_TIES_AT_ONCE = 2**20


def symbol_bits(order: int) -> Array:
    """(order, log2 order): the bits of each symbol."""
    return (np.arange(order)[:, None] >> np.arange(order.bit_length() - 1)) & 1


def spreading_graph(users: int, resources: int, per_user: int, generator: np.random.Generator) -> BoolArray:
    """(users, resources): `per_user` REs each, degrees within one of each other, and few 4-cycles."""
    if per_user > resources:
        raise InputError(f"waveform.resources_per_user is {per_user}, but there are only {resources} REs. Lower it.")
    tries = max(1, 512 // users)
    return min((_grow(users, resources, per_user, generator) for _ in range(tries)), key=lambda t: t[0])[1]


def _grow(users: int, resources: int, per_user: int, generator: np.random.Generator) -> tuple[int, BoolArray]:
    graph = np.zeros((users, resources), bool)
    state = np.zeros(resources), np.zeros((resources, resources), np.int16), np.zeros(per_user, np.int64)
    cycles = 0
    for rows in np.array_split(graph, users * per_user * resources // _TIES_AT_ONCE + 1):
        cycles += graph_kernel.grow(
            rows, generator.random((len(rows), per_user, resources)), users * per_user * 2.0, *state
        )
    return cycles, graph


def signatures(users: int, resources: int, per_user: int, generator: np.random.Generator) -> ComplexArray:
    """(users, resources): unit-norm sequences of equal magnitudes and random phases."""
    graph = spreading_graph(users, resources, per_user, generator)
    return np.asarray(graph * np.exp(2j * np.pi * generator.random(graph.shape)) / np.sqrt(per_user))


def spread(sequences: Array, modulation: Modulation) -> ComplexArray:
    """The (users, M, resources) codebook of (users, resources) signatures."""
    return np.asarray(sequences[:, None, :] * constellation(modulation)[:, None])


def checked_codebook(value: object) -> ComplexArray:
    codebook = finite_array("codebook", value, "(users, codewords, resources)", 3)
    order = codebook.shape[1]
    if not 2 <= order <= limits.ORDER or order.bit_count() != 1:
        raise InputError(
            f"The codebook has {order} codewords per user, which is not a power of two from 2 to {limits.ORDER}. "
            "Its axes must be (users, codewords, resources)."
        )
    return codebook.astype(complex, copy=False)


def energies(codebook: ComplexArray) -> Array:
    """(resources, users): the mean energy that each user puts on each RE."""
    return np.asarray((np.abs(codebook) ** 2).mean(axis=1).T)


def occupied(codebook: ComplexArray) -> Array:
    """(users, D): each user's REs, padded with REs on which it is silent."""
    used = (codebook != 0).any(axis=1)
    return np.asarray(np.argsort(~used, axis=1, kind="stable")[:, : max(used.sum(axis=1).max(), 1)])


def as_signatures(codebook: ComplexArray) -> tuple[ComplexArray, ComplexArray] | None:
    """Signatures (users, resources) and points (users, M) whose product is the codebook, if there are any.

    The points have unit mean energy, and the first lies at 45°.
    """
    points = codebook[np.arange(len(codebook)), :, energies(codebook).argmax(axis=0)]
    size = np.sqrt((np.abs(points) ** 2).mean(axis=1, keepdims=True))
    points = points * np.exp(1j * (np.pi / 4 - np.angle(points[:, :1]))) / np.where(size > 0, size, 1)
    sequences = np.einsum("kmn,km->kn", codebook, points.conj()) / codebook.shape[1]
    misfit = np.abs(sequences[:, None] * points[:, :, None] - codebook).max()
    return (sequences, points) if misfit <= 2e-3 * np.abs(codebook).max() else None
