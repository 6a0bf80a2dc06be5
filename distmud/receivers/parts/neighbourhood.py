"""What one satellite has in common with each of the others."""

import numpy as np

from distmud.allocation.roles import Roles
from distmud.arrays import BoolArray, IntArray, offsets


class Neighbourhood:
    """One satellite's part in a plan, from the `roles` of the terminals that it hears.

    A *pair* is a peer and a terminal that the two can have news of: both follow it, or one is its home and the other
    cancels it. Pairs are in the order of the peers, and then of the terminals. Both ends list them alike.

    Attributes:
        targets, own: the terminals that it follows, and those whose home it is, rising.
        starts: each peer's first pair, and the end of the last one's.
        user, peer, gain: by pair. `peer` is a place in `peers`, and the gain is that peer's.
        is_shared: by pair, whether both follow it.
        is_own: whether this is its home. Then `follows` and `cancels` say what the peer does.
        is_home: whether the peer is its home.
    """

    def __init__(self, roles: Roles, index: int) -> None:
        here = roles.of(roles.satellite == index)
        self.targets = here.terminal[here.follows]
        self.own = here.terminal[here.home == index]

        row = np.searchsorted(here.terminal, roles.terminal)
        is_shared = roles.follows & here.follows[row]
        is_own = roles.home == index
        is_home = roles.home == roles.satellite
        is_pair = (is_shared | (is_own & roles.cancels) | (is_home & here.cancels[row])) & (roles.satellite != index)
        pairs = np.flatnonzero(is_pair)
        pairs = pairs[np.argsort(roles.satellite[pairs], kind="stable")]

        peers, self.peer = np.unique(roles.satellite[pairs], return_inverse=True)
        self.peers: list[int] = peers.tolist()
        self.starts = offsets(self.peer, len(peers))
        self.user: IntArray = roles.terminal[pairs]
        self.gain = roles.gain[pairs].astype(np.float32)
        self.is_shared: BoolArray = is_shared[pairs]
        self.is_own: BoolArray = is_own[pairs]
        self.is_home: BoolArray = is_home[pairs]
        self.follows: BoolArray = roles.follows[pairs]
        self.cancels: BoolArray = roles.cancels[pairs]
