"""What one satellite has in common with each of the others. All lists of terminals rise."""

from typing import NamedTuple

import numpy as np

from distmud.allocation.roles import Roles
from distmud.arrays import IntArray, ranks_within


class Peer(NamedTuple):
    """Another satellite."""

    common: IntArray  # the terminals that both hear. Masks between the two have a bit for each
    shared: IntArray  # that both follow
    wants: IntArray  # whose packets it cancels, among the common ones


class Neighbourhood:
    """One satellite's part in a plan.

    Attributes:
        heard, targets, own: the terminals that it hears, that it follows, and whose home it is.
        home_of: for each target.
        followers_of: for each of its own terminals, the other satellites that follow it, strongest first.
        cancellers_of: the same, with those that only cancel it.
    """

    def __init__(self, roles: Roles, index: int) -> None:
        here = roles.of(roles.satellite == index)
        self.heard = here.terminal
        self.targets = here.terminal[here.follows]
        self.own = here.terminal[here.home == index]
        self.home_of = dict(zip(self.targets.tolist(), here.home[here.follows].tolist(), strict=True))

        others = roles.of(np.isin(roles.terminal, self.heard) & (roles.satellite != index))
        is_shared = others.follows & np.isin(others.terminal, self.targets)
        self.peers: dict[int, Peer] = {}
        for peer in np.unique(others.satellite).tolist():
            theirs = others.satellite == peer
            common = others.terminal[theirs]
            self.peers[peer] = Peer(common, common[is_shared[theirs]], common[others.cancels[theirs]])

        of_own = others.of(others.home == index)
        of_own = of_own.of(np.argsort(ranks_within(of_own.terminal, of_own.gain), kind="stable"))
        self.followers_of = self._by_terminal(of_own.of(of_own.follows))
        self.cancellers_of = self._by_terminal(of_own.of(of_own.cancels))

    def _by_terminal(self, paths: Roles) -> dict[int, list[int]]:
        satellites: dict[int, list[int]] = {user: [] for user in self.own.tolist()}
        for user, satellite in zip(paths.terminal.tolist(), paths.satellite.tolist(), strict=True):
            satellites[user].append(satellite)
        return satellites
