"""The units of the scenario's keys, for axes."""

_UNITS = {
    "_db_k": "dB/K",
    "_dbw": "dBW",
    "_db": "dB",
    "_deg": "degrees",
    "_km": "km",
    "_kmh": "km/h",
    "_m": "m",
    "_days": "days",
    "_ghz": "GHz",
    "_hz": "Hz",
    "_mbps": "Mbit/s",
    "_mb": "MB",
    "_ms": "ms",
    "_s": "s",
    "_bits": "bits",
    "symbols": "symbols",
    "load_budget": "hypotheses",
    "decode_budget": "terminals",
    "path_budget": "terminals",
    "_ppm": "ppm",
    "handover_cost": "bits",
    "home_cost": "bytes",
}


def unit_of(key: str) -> str:
    return next((unit for ending, unit in _UNITS.items() if key.endswith(ending)), "")
