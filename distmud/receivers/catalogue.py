"""Receivers by name. Ours have one form for blocks of aligned, uncoded symbols, and one for frames.

Most have a third, for devices whose places are unknown.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

from distmud.errors import InputError
from distmud.receivers.interface import Architecture
from distmud.receivers.packets import alone, centre, clusters, exchange, on_demand, standard
from distmud.receivers.packets.finding import receivers as finding
from distmud.receivers.packets.finding.station import Manner
from distmud.receivers.packets.shared_packets import SharedPackets
from distmud.receivers.plugins import PacketPlugin, plugin_architecture
from distmud.receivers.symbols import best_satellite, centralized, distributed
from distmud.receivers.view import View
from distmud.registry import RECEIVERS
from distmud.scenario.policies import has_clusters
from distmud.scenario.settings import finds_places

Make = Callable[[str, View], Architecture]


class Forms(NamedTuple):
    """A receiver's architectures."""

    blocks: Make
    frames: Make
    blind: Make | None = None


_shared_packets = functools.partial(PacketPlugin, SharedPackets)


def _blind(manner: Manner) -> Make:
    return functools.partial(finding.OnBoard, manner)


def _central_gmp(name: str, view: View) -> Architecture:
    return clusters.Clusters(name, view) if has_clusters(view.scenario) else centre.Gmp(name, view)


HYBRID = Forms(distributed.Hybrid, exchange.Hybrid, _blind(finding.HYBRID))
TARGETS_ONLY = Forms(distributed.TargetsOnly, exchange.TargetsOnly, _blind(finding.HYBRID))
ON_DEMAND = Forms(on_demand.OnDemand, on_demand.OnDemand, _blind(finding.ASKING))
SHARED_PACKETS = Forms(_shared_packets, _shared_packets, _blind(finding.SHARED_PACKETS))
CENTRAL_MPA = Forms(centralized.Mpa, centre.Mpa)
CENTRAL_EP = Forms(centralized.Ep, centre.Ep)
CENTRAL_LMMSE = Forms(centralized.Lmmse, centre.Lmmse)
CENTRAL_GMP = Forms(centralized.Gmp, _central_gmp, finding.AtCentres)
BEST_SATELLITE = Forms(best_satellite.BestSatellite, alone.BestSatellite)
STANDARD = Forms(standard.Standard, standard.Standard, _blind(finding.STANDARD))
ANY_SATELLITE = Forms(alone.AnySatellite, alone.AnySatellite, _blind(finding.ANY_SATELLITE))


def architecture(name: str, view: View) -> Architecture:
    found = RECEIVERS.get(name)
    if finds_places(view.scenario):
        if not (isinstance(found, Forms) and found.blind):
            raise InputError(
                f"{name} must be told where the terminals are. Choose run.detectors from standard, any-satellite, "
                'shared-packets, hybrid, on-demand and central-gmp, or start from preset = "nb-iot".'
            )
        return found.blind(name, view)
    if not isinstance(found, Forms):
        return plugin_architecture(found, name, view)
    return found.frames(name, view) if view.framed else found.blocks(name, view)
