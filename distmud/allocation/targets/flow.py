"""A good assignment within the caps, for problems on which a linear program would take too long."""

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import maximum_flow

from distmud.allocation.targets.problem import Problem
from distmud.arrays import BoolArray, FloatArray, ranks_within


def good_assignment(problem: Problem, worth: FloatArray) -> BoolArray | None:
    """Links of high `worth` within the caps. None only if the caps cannot be met.

    Each user asks for its best links, and each satellite takes those first and then its best others.
    """
    links = problem.links
    is_asked_for = ranks_within(links.user, worth) < problem.demand[links.user]
    preference = worth + is_asked_for * (np.ptp(worth) + 1)
    has_room = ranks_within(links.satellite, preference) < problem.caps[links.satellite]
    return _with_all_served(problem, has_room & (is_asked_for | (worth > 0)))


def _with_all_served(problem: Problem, chosen: BoolArray) -> BoolArray | None:
    """A maximum flow from the users that are short, to the satellites with room and the users with more than enough.

    Flow from a user to a satellite chooses that link, and flow the other way gives it up.
    """
    links = problem.links
    surplus = np.bincount(links.user[chosen], minlength=links.users) - problem.demand
    shortage = (-surplus).clip(0)
    if not shortage.any():
        return chosen
    room = problem.caps - np.bincount(links.satellite[chosen], minlength=links.satellites)

    nodes = links.users + links.satellites
    source, sink = nodes, nodes + 1
    satellite = links.users + links.satellite
    link_from = np.where(chosen, satellite, links.user)
    link_to = np.where(chosen, links.user, satellite)
    arcs_from = np.r_[link_from, np.full(links.users, source), np.arange(nodes)]
    arcs_to = np.r_[link_to, np.arange(links.users), np.full(nodes, sink)]
    capacities = np.r_[np.ones(len(links)), shortage, surplus.clip(0), room].astype(np.int32)
    network = scipy.sparse.csr_array((capacities, (arcs_from, arcs_to)), shape=(nodes + 2, nodes + 2))

    found = maximum_flow(network, source, sink)
    if found.flow_value < shortage.sum():
        return None
    return np.asarray(chosen ^ (found.flow[link_from, link_to] > 0))
