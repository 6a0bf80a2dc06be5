"""What follows from a scenario where it has no key of its own. A site and a network differ only in these answers."""

from typing import Literal

from distmud import limits
from distmud.scenario.settings import (
    Scenario,
    chooses_by_pilots,
    contends,
    has_path_budget,
    is_nb_iot,
    is_network,
    tracks_packets,
)

OVERHEARING_RECEIVERS = "any-satellite", "shared-packets"
_FEWEST_SENDERS_FOR_PLACES = 8
_FINE_M = 300
_AT_REST_KMH = 10
_LONGEST_OVERHEARD_SEGMENT_MS = 64  # in a longer one, the unknown Doppler rate smears the pilots
_NEIGHBOURHOOD = 20  # packets


def is_local(scenario: Scenario) -> bool:
    """Whether each satellite keeps to its targets, and needs to know only the terminals that it hears."""
    asks_for_it = scenario.detection.schedule == "local" and tracks_packets(scenario)
    return asks_for_it or has_path_budget(scenario) or is_network(scenario) or is_nb_iot(scenario)


def splits_allocation(scenario: Scenario) -> bool:
    """Whether `greedy` and `neediest` go by the path budgets alone, which scales to any size.

    Over one town all terminals look alike, so the satellites would pick the same ones and leave others out.
    """
    by_budgets = is_network(scenario) and scenario.allocation.method in ("greedy", "neediest")
    return by_budgets or chooses_by_pilots(scenario)


def refines_places(scenario: Scenario) -> bool:
    """Whether registered places are too coarse to predict a tone's frequency by, so that the homes fit them."""
    error_m = scenario.terminals.position_error_m + scenario.satellites.position_error_m
    return is_nb_iot(scenario) and (error_m > _FINE_M or scenario.terminals.speed_kmh > _AT_REST_KMH)


def overhears(scenario: Scenario) -> bool:
    """Whether a satellite may search its neighbours' cells by itself. With grants, it would lack their scramblers."""
    has_short_segments = scenario.nb_iot.segment_ms <= _LONGEST_OVERHEARD_SEGMENT_MS
    return contends(scenario) and scenario.receiver.searches == "all-cells" and has_short_segments


def has_clusters(scenario: Scenario) -> bool:
    """Whether `central-gmp` has centres that are told only of their own clusters' terminals."""
    return bool(scenario.centre.cluster_size) or is_network(scenario)


def link_backbone(scenario: Scenario) -> Literal["tour", "tree"]:
    """The links that come first where terminals are few. A tour round the whole Earth would be of no use."""
    return "tree" if is_network(scenario) else "tour"


def has_guard_time(scenario: Scenario) -> bool:
    """Terminals that align with different satellites arrive so far apart that one frame would run into the next."""
    return is_network(scenario) or is_nb_iot(scenario) or scenario.terminals.alignment == "serving"


def has_silent_surroundings(scenario: Scenario) -> bool:
    return scenario.terminals.area != "global" or scenario.terminals.file is not None


def stores_matrices(scenario: Scenario) -> bool:
    """Whether a result holds matchings as terminals × satellites. Otherwise it lists each satellite's targets."""
    return not is_network(scenario)


def may_share_actors(scenario: Scenario) -> bool:
    return is_network(scenario)


def most_terminals(scenario: Scenario) -> int:
    return limits.NETWORK_USERS if is_network(scenario) else limits.USERS


def fewest_senders(scenario: Scenario) -> int:
    """With fewer, the terminals would no longer stand for their places."""
    return _FEWEST_SENDERS_FOR_PLACES if is_network(scenario) else 0


def packets_failing_together(scenario: Scenario, senders: float) -> float:
    """Half of a frame's, or where neighbourhoods fail apart, one neighbourhood's."""
    return min(senders / 2, _NEIGHBOURHOOD) if is_network(scenario) else senders / 2


def packs_carriers(scenario: Scenario) -> bool:
    """Whether a sizing counts carriers. Spectrum is what a network lacks, and many nearly empty ones would win."""
    return not is_network(scenario)


def follows_the_day(scenario: Scenario) -> bool:
    """Whether a sizing covers a day. A fixed number of satellites is that of one instant."""
    return is_network(scenario)


def fitted_exchange(scenario: Scenario) -> Literal["local", "network"]:
    """Which of the forecast's constants hold. Those of a site take every peer to be one hop away."""
    return "network" if is_network(scenario) and not is_nb_iot(scenario) else "local"


def can_be_forecast(scenario: Scenario) -> bool:
    """Whether the forecast has a model of its link."""
    is_qpsk = is_nb_iot(scenario) or (scenario.waveform.modulation == "qpsk" and not scenario.waveform.file)
    is_tracked = tracks_packets(scenario) and scenario.receiver.offsets == "tracked"
    return is_tracked and is_qpsk and scenario.nb_iot.replicas == 1


def has_todays_devices(scenario: Scenario) -> bool:
    """Whether a sizing is about devices on sale. They send when they wake, and their downlink has a model."""
    return is_nb_iot(scenario)


def has_many_places(scenario: Scenario) -> bool:
    """Whether an answer can differ from place to place, so that it should name the worst."""
    return scenario.terminals.file is not None or is_network(scenario)


def has_fixed_satellites(scenario: Scenario) -> bool:
    """Whether the same number take part wherever the terminals are, so that keys can list a value for each."""
    return not is_network(scenario)
