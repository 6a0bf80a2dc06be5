"""A satellite's table of tracks, and what it has in common with each of its peers."""

from dataclasses import dataclass

import numpy as np

from distmud.allocation.roles import Roles
from distmud.arrays import Array, BoolArray, IntArray, offsets, ranges_at

NO_PAIR = -1


@dataclass
class Tracks:
    """A *track* is a transmission as this satellite knows it. Its row stays in place for the whole frame.

    A *pair* is a peer and a track that the two can have news of.
    """

    peers: list[int]
    # By row:
    terminal: IntArray  # as the ground knows it
    format: IntArray  # its scrambler and interleaver, as the framing numbers them
    is_target: BoolArray  # whether this satellite is to follow it
    is_own: BoolArray  # whether this satellite is its home
    to_home: IntArray  # the pair with its home, if that is a peer
    first_own_pairs: IntArray  # its first in `own_pairs`, and the end of the last row's
    # By pair:
    row: IntArray
    peer: IntArray  # a place in `peers`
    gain: Array  # the peer's
    follows: BoolArray  # whether the peer does
    cancels: BoolArray
    own_pairs: IntArray  # those of its own tracks, in the order of the rows

    def pairs_of(self, own_rows: IntArray) -> IntArray:
        return np.asarray(self.own_pairs[ranges_at(own_rows, self.first_own_pairs)])


def planned_tracks(roles: Roles, index: int, terminals: IntArray) -> Tracks:
    """A row for each of these terminals, from the `roles` of those that it hears.

    Two satellites have a pair if both follow a terminal, or one is its home and the other cancels it. Pairs are in the
    order of the peers, and then of the terminals, so both ends list them alike.
    """
    row = np.searchsorted(terminals, roles.terminal)
    is_here = roles.satellite == index
    is_target, is_own, is_cancelled = np.zeros((3, len(terminals)), bool)
    is_target[row[is_here]] = roles.follows[is_here]
    is_own[row[is_here]] = roles.home[is_here] == index
    is_cancelled[row[is_here]] = roles.cancels[is_here]

    is_home = roles.home == roles.satellite
    is_pair = (roles.follows & is_target[row]) | (is_own[row] & roles.cancels) | (is_home & is_cancelled[row])
    paths = np.flatnonzero(is_pair & ~is_here)
    paths = paths[np.argsort(roles.satellite[paths], kind="stable")]
    peers, peer = np.unique(roles.satellite[paths], return_inverse=True)
    row = row[paths]
    to_home = np.full(len(terminals), NO_PAIR)
    to_home[row[is_home[paths]]] = np.flatnonzero(is_home[paths])
    own_pairs = np.flatnonzero(is_own[row])
    return Tracks(
        peers=peers.tolist(),
        terminal=terminals,
        format=terminals,
        is_target=is_target,
        is_own=is_own,
        to_home=to_home,
        first_own_pairs=offsets(row[own_pairs], len(terminals)),
        row=row,
        peer=peer,
        gain=roles.gain[paths].astype(np.float32),
        follows=roles.follows[paths],
        cancels=roles.cancels[paths],
        own_pairs=own_pairs[np.argsort(row[own_pairs], kind="stable")],
    )
