"""The range in which the forecast's recommendations were emulated, by experiments/studies/recommendations.py."""

from distmud.scenario.policies import has_silent_surroundings, has_todays_devices
from distmud.scenario.settings import Scenario, contends, finds_places

BLER = 0.1
GOPS = 5, 10, 20, 40
SATELLITES = 240, 649
RECEIVERS = "standard", "hybrid"


def beyond_the_judged(scenario: Scenario, satellites: int, name: str, bler: float, gops: float | None) -> list[str]:
    """The ways in which a recommendation lies outside that range, in words."""
    if not has_todays_devices(scenario):
        return ["distmud's own waveform"]
    terminals = scenario.terminals
    preset = Scenario(preset="contention-shell" if contends(scenario) else "nb-iot-shell")
    known_m = preset.terminals.position_error_m
    is_outside = {
        f"the receiver {name}": name not in RECEIVERS,
        f"a BLER of {bler:g}": bler != BLER,
        f"{gops or 0:g} GOP/s": gops is not None and not min(GOPS) <= gops <= max(GOPS),
        f"{satellites:,} satellites": not min(SATELLITES) <= satellites <= max(SATELLITES),
        "terminals on only a part of the Earth": has_silent_surroundings(scenario),
        f"packets of {scenario.coding.payload_bits:,} bits": scenario.coding.payload_bits != preset.coding.payload_bits,
        "unknown places with grants": finds_places(scenario) and not contends(scenario),
        # It has no model of the rest, and together they can make a network collapse.
        "a path budget under contention": contends(scenario) and scenario.satellites.path_budget is not None,
        "orbits or clocks that are not exact": bool(
            scenario.satellites.position_error_m or scenario.satellites.clock_error_ns
        ),
        "terminals that move": terminals.speed_kmh > 0,
        f"places that are known less well than to {known_m:g} m": terminals.position_error_m > known_m,
        f"segments of {scenario.nb_iot.segment_ms} ms": scenario.nb_iot.segment_ms < preset.nb_iot.segment_ms,
    }
    return [words for words, holds in is_outside.items() if holds]
