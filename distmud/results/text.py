"""Numbers and users' names as text."""

import json
import math
from typing import Any

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def printable(text: object) -> str:
    """Without control characters, which could steer a terminal or reorder a line."""
    if str(text).isprintable():
        return str(text)
    return "".join(letter if letter.isprintable() or letter == "\n" else "\ufffd" for letter in str(text))


def label(value: Any) -> str:
    """A grid value."""
    if isinstance(value, float):
        return f"{value:g}"
    return "none" if value is None else printable(value if isinstance(value, str) else json.dumps(value))


def figure(value: float) -> str:
    """Three significant digits, and no exponent for ordinary sizes."""
    return f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:.3g}"


def duration(seconds: float) -> str:
    for unit, length_s in (("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length_s:
            return f"{figure(seconds / length_s)} {unit}"
    return f"{figure(seconds)} s"


def percent(share: float) -> str:
    """Nearly all or nearly none keeps the digits that tell it from all or none."""
    nearest_end = 100 * min(share, 1 - share)
    digits = 0 if nearest_end <= 0 or nearest_end >= 10 else 1 if nearest_end >= 0.1 else 2
    return f"{100 * share:.{digits}f}%"


def count_of(value: float) -> str:
    """Three significant digits, in words from a million."""
    for word, size in (("billion", 1e9), ("million", 1e6)):
        if value >= size:
            return f"{figure(value / size)} {word}"
    return figure(float(f"{value:.3g}"))


def rate(value: float) -> str:
    return f"{value:.1e}".replace("e-0", "e-").replace("e+00", "") if value else "0"


def rate_span(interval: tuple[float, float]) -> str:
    return f"{rate(interval[0])} to {rate(interval[1])}"


def power_of_ten(value: float) -> str:
    exponent = math.floor(math.log10(value) + 1e-9)
    factor = round(value / 10**exponent)
    return f"{f'{factor}×' if factor != 1 else ''}10{str(exponent).translate(_RAISED)}"


def inert(cell: Any) -> Any:
    """A CSV cell that a spreadsheet will not run."""
    if not isinstance(cell, str):
        return cell
    return f"'{printable(cell)}" if cell.lstrip().startswith(("=", "+", "-", "@")) else printable(cell)
