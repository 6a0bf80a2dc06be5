"""The next pass, for a start at which too few satellites are in view."""

from collections.abc import Iterator
from datetime import datetime, timedelta

import numpy as np

from distmud.arrays import FloatArray
from distmud.errors import InputError, NothingInViewError
from distmud.radio import geometry
from distmud.radio.orbits import Constellation
from distmud.radio.visibility import elevations_from
from distmud.scenario.sections import Satellites

_STEP_S = 30
_LONGEST_S = 2 * 86_400
_POSITIONS = 2_000_000
_AT_ONCE = 50_000  # bound the search to a few seconds
_MOST_PLACES = 16  # that stand for a network's terminals
_LONGEST_PASS_S = 1800


def too_few(constellation: Constellation, site: FloatArray, settings: Satellites, visible: int) -> InputError:
    """The error for a site that sees fewer than `settings.count`."""
    latitude, longitude = geometry.coordinates_deg(site)
    time = None
    if len(constellation.elements) < settings.count:
        advice = "Lower"
    elif time := _first_time_with(settings.count, constellation, site[None], settings.min_elevation_deg):
        advice = f"Enough are next in view at orbits.time={time:%Y-%m-%dT%H:%M:%S}. Set that, or lower"
    else:
        advice = f"Nor are enough in view in the next {_seconds(constellation)[-1] / 3600:.1f} hours. Lower"
    message = (
        f"Only {visible} of {len(constellation.elements):,} satellites are visible above "
        f"{settings.min_elevation_deg:g}° from {latitude:.1f}°, {longitude:.1f}° at "
        f"{constellation.time:%Y-%m-%d %H:%M:%S} UTC, but satellites.count is {settings.count}. "
        f"{advice} satellites.count or satellites.min_elevation_deg, or change the site or the orbits."
    )
    return InputError(message) if visible else _with_next_pass(message, time)


def none_in_view(constellation: Constellation, zeniths: FloatArray, least_deg: float, steps: int) -> InputError:
    """The error for a network. A run of one step is offered the height of the next pass, and a longer one its start."""
    places = zeniths[:: -(-len(zeniths) // _MOST_PLACES)]
    time = _first_time_with(1, constellation, places, least_deg)
    if time and steps == 1:
        time = _culmination(constellation, places, least_deg, time)
    advice = "Change the orbits, their time, or the terminals' places."
    if time:
        advice = f"The next pass is at orbits.time={time:%Y-%m-%dT%H:%M:%S}. Set that, or leave the time unset."
    return _with_next_pass(f"No satellite is in view of any terminal, above {least_deg:g}°. {advice}", time)


def _with_next_pass(message: str, time: datetime | None) -> NothingInViewError:
    error = NothingInViewError(message)
    error.next_pass = time
    return error


def _seconds(constellation: Constellation) -> FloatArray:
    """The whole seconds of UTC at which to look, counted from the start."""
    steps = np.arange(_STEP_S, _LONGEST_S, _STEP_S)[: _POSITIONS // len(constellation.elements)]
    return np.asarray(steps - constellation.time.microsecond / 1e6)


def _elevations_deg(constellation: Constellation, places: FloatArray, seconds: FloatArray) -> FloatArray:
    """(places, objects, times)."""
    tracks_km, _ = constellation.track_km(seconds)
    return np.array([elevations_from(place, tracks_km) for place in places])


def _stretches(constellation: Constellation) -> Iterator[FloatArray]:
    seconds = _seconds(constellation)
    count = len(seconds) * len(constellation.elements) // _AT_ONCE + 1
    yield from np.array_split(seconds, min(len(seconds), count))


def _first_time_with(count: int, constellation: Constellation, places: FloatArray, least_deg: float) -> datetime | None:
    """When any of these places first has so many satellites in view."""
    for seconds in _stretches(constellation):
        in_view = (_elevations_deg(constellation, places, seconds) > least_deg).sum(axis=1)
        is_enough = (in_view >= count).any(axis=0)
        if is_enough.any():
            return constellation.time + timedelta(seconds=float(seconds[is_enough.argmax()]))
    return None


def _culmination(constellation: Constellation, places: FloatArray, least_deg: float, start: datetime) -> datetime:
    """When the pass that begins at `start` stands highest over these places."""
    into_pass_s = np.arange(0, _LONGEST_PASS_S, _STEP_S)
    seconds = np.asarray((start - constellation.time).total_seconds() + into_pass_s)
    best_deg = _elevations_deg(constellation, places, seconds).max(axis=1)
    height_deg = (best_deg - least_deg).clip(0).sum(axis=0)
    is_same_pass = np.logical_and.accumulate(height_deg > 0)
    return start + timedelta(seconds=float(into_pass_s[(height_deg * is_same_pass).argmax()]))
