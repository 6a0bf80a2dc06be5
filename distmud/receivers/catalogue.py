"""Receivers by name. Ours have one form for blocks of aligned, uncoded symbols, and one for frames."""

import functools
from collections.abc import Callable
from typing import NamedTuple

from distmud.receivers.interface import Architecture
from distmud.receivers.packets import alone, centre, clusters, exchange, on_demand, standard
from distmud.receivers.packets.shared_packets import SharedPackets
from distmud.receivers.plugins import PacketPlugin, plugin_architecture
from distmud.receivers.symbols import best_satellite, centralized, distributed
from distmud.receivers.view import View
from distmud.registry import RECEIVERS
from distmud.scenario.policies import has_clusters

Make = Callable[[str, View], Architecture]


class Forms(NamedTuple):
    """A receiver's two architectures."""

    blocks: Make
    frames: Make


_shared_packets = functools.partial(PacketPlugin, SharedPackets)


def _central_gmp(name: str, view: View) -> Architecture:
    return clusters.Clusters(name, view) if has_clusters(view.scenario) else centre.Gmp(name, view)


HYBRID = Forms(distributed.Hybrid, exchange.Hybrid)
TARGETS_ONLY = Forms(distributed.TargetsOnly, exchange.TargetsOnly)
ON_DEMAND = Forms(on_demand.OnDemand, on_demand.OnDemand)
SHARED_PACKETS = Forms(_shared_packets, _shared_packets)
CENTRAL_MPA = Forms(centralized.Mpa, centre.Mpa)
CENTRAL_EP = Forms(centralized.Ep, centre.Ep)
CENTRAL_LMMSE = Forms(centralized.Lmmse, centre.Lmmse)
CENTRAL_GMP = Forms(centralized.Gmp, _central_gmp)
BEST_SATELLITE = Forms(best_satellite.BestSatellite, alone.BestSatellite)
STANDARD = Forms(standard.Standard, standard.Standard)
ANY_SATELLITE = Forms(alone.AnySatellite, alone.AnySatellite)


def architecture(name: str, view: View) -> Architecture:
    found = RECEIVERS.get(name)
    if not isinstance(found, Forms):
        return plugin_architecture(found, name, view)
    return found.frames(name, view) if view.framed else found.blocks(name, view)
