"""Where the satellites are, by SGP4."""

import copy
import math
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from sgp4.api import WGS72, Satrec, SatrecArray
from sgp4.propagation import gstime

from distmud.arrays import FloatArray, IntArray
from distmud.errors import InputError, warn
from distmud.radio.geometry import EARTH_RADIUS_KM
from distmud.readers.elements import Elements
from distmud.readers.orbit_file import read_orbits
from distmud.scenario.sections import Orbits

_MU_KM3_S2 = 398_600.8
_SGP4_ORIGIN = datetime(1949, 12, 31, tzinfo=UTC)
_SGP4_ORIGIN_JD = 2_433_281.5
_SHELL_EPOCH = datetime(2026, 1, 1, tzinfo=UTC)
_DAY = timedelta(days=1)
_EARTH_RAD_PER_S = 7.2921158553e-5
_FRESH_DAYS = 7
_LOWEST_KM = 100
_FAULTS = ("", "decayed", "placed off their own orbit by SGP4", "rejected by SGP4")


def period_s(radius_km: float) -> float:
    """The period of a circular orbit."""
    return 2 * math.pi * math.sqrt(radius_km**3 / _MU_KM3_S2)


def walker_shell(settings: Orbits) -> list[Elements]:
    motion = math.sqrt(_MU_KM3_S2 / (EARTH_RADIUS_KM + settings.altitude_km) ** 3) * 86_400 / (2 * math.pi)
    span_deg = 180 if settings.pattern == "star" else 360
    return [
        Elements(
            name=f"WALKER-{plane:02}-{slot:02}",
            number=plane * settings.per_plane + slot + 1,
            epoch=_SHELL_EPOCH,
            revolutions_per_day=motion,
            eccentricity=0.0,
            inclination_deg=settings.inclination_deg,
            ascending_node_deg=span_deg * plane / settings.planes,
            perigee_deg=0.0,
            mean_anomaly_deg=360 * (slot + settings.phasing * plane / settings.planes) / settings.per_plane % 360,
        )
        for plane in range(settings.planes)
        for slot in range(settings.per_plane)
    ]


class Constellation:
    """The usable objects of a scenario. Whatever is left out is counted in a warning."""

    def __init__(self, settings: Orbits) -> None:
        everything = read_orbits(settings.file) if settings.file else walker_shell(settings)
        wanted = [item for item in everything if settings.name_filter.casefold() in item.name.casefold()]
        if not wanted:
            raise InputError(
                f"None of the {len(everything):,} names holds {settings.name_filter!r}; they look like "
                f"{everything[0].name!r}. Change orbits.name_filter{'' if settings.file else ', or give --orbits'}."
            )
        wanted = _usable(wanted, settings)
        self.time = settings.time or _median_epoch(wanted)
        self.elements = _fresh(_nearest_sets(wanted, self.time), self.time, settings)
        self._orbits = SatrecArray([_satrec(item) for item in self.elements])
        motion = np.array([item.revolutions_per_day for item in self.elements]) * 2 * np.pi / 86_400
        self._axis_km = np.cbrt(_MU_KM3_S2 / motion**2)
        self._eccentricity = np.array([item.eccentricity for item in self.elements])
        self.faults = np.zeros(len(self.elements), int)

    def restarted(self) -> "Constellation":
        """A copy for another run, in which no object has been left out yet."""
        other = copy.copy(self)
        other.faults = np.zeros_like(self.faults)
        return other

    def later(self, seconds: float) -> "Constellation":
        """A copy that starts so much later."""
        other = self.restarted()
        other.time = self.time + timedelta(seconds=seconds)
        return other

    @property
    def most_latitude_deg(self) -> float:
        """That its typical orbit reaches."""
        inclination_deg = float(np.median([item.inclination_deg for item in self.elements]))
        return min(inclination_deg, 180 - inclination_deg)

    def positions_km(self, seconds: float) -> FloatArray:
        """Earth-fixed positions (objects, 3) at `seconds` after the start; NaN for unusable objects."""
        fixed, faults = self.track_km(np.array([seconds]))
        self._note(np.where(self.faults == 0, faults[:, 0], 0))
        fixed[self.faults != 0] = np.nan
        return fixed[:, 0]

    def track_km(self, seconds: FloatArray, objects: Sequence[int] | None = None) -> tuple[FloatArray, IntArray]:
        """Positions (objects, times, 3), and what is wrong with each, if anything."""
        chosen: Any = slice(None) if objects is None else list(objects)
        orbits = self._orbits if objects is None else SatrecArray([_satrec(self.elements[index]) for index in objects])
        day, start = divmod((self.time - _SGP4_ORIGIN) / _DAY + seconds[0] / 86_400, 1)
        days = np.full(len(seconds), day)
        fraction = start + (seconds - seconds[0]) / 86_400
        codes, inertial, _ = orbits.sgp4(_SGP4_ORIGIN_JD + days, fraction)
        x, y, z = np.moveaxis(inertial, -1, 0)
        radius = np.linalg.norm(inertial, axis=2)
        # Long after a decay, SGP4's drag polynomial grows again and its error code returns to 0.
        on_orbit = radius <= (1.02 * self._axis_km * (1 + self._eccentricity) + 50)[chosen, None]
        decayed = (codes == 6) | (radius < EARTH_RADIUS_KM + _LOWEST_KM)
        faults = np.select([decayed, codes != 0, ~on_orbit], [1, 3, 2])
        # A Julian date resolves only 40 µs, too coarse for range rates, so the times turn on from the first.
        turn = gstime(_SGP4_ORIGIN_JD + days[0] + fraction[0]) + _EARTH_RAD_PER_S * (seconds - seconds[0])
        fixed = np.stack([x * np.cos(turn) + y * np.sin(turn), y * np.cos(turn) - x * np.sin(turn), z], axis=2)
        fixed[faults != 0] = np.nan
        return fixed, faults

    def _note(self, new_faults: np.ndarray) -> None:
        self.faults += new_faults
        for fault in np.unique(new_faults[new_faults != 0]):
            left_out = [self.elements[index] for index in np.flatnonzero(new_faults == fault)]
            _left_out(left_out, _FAULTS[fault])


def _left_out(objects: Sequence[Elements], why: str) -> None:
    warn(f"Left out {len(objects):,} object{'s' * (len(objects) > 1)} ({why}), such as {objects[0].name}.")


def _usable(objects: Sequence[Elements], settings: Orbits) -> list[Elements]:
    extended = [item for item in objects if item.sgp4_xp]
    debris = [item for item in objects if item.debris and not (item.sgp4_xp or settings.keep_debris)]
    reasons = (
        (extended, "SGP4-XP elements, which SGP4 would misplace; use ordinary ones"),
        (debris, "debris or rocket bodies; orbits.keep_debris = true keeps them"),
    )
    if len(extended) + len(debris) == len(objects):
        counts = " and ".join(f"{len(group):,} ({why})" for group, why in reasons if group)
        raise InputError(f"No object of {settings.file} can be used. Left out: {counts}.")
    for group, why in reasons:
        if group:
            _left_out(group, why)
    return [item for item in objects if not item.sgp4_xp and (settings.keep_debris or not item.debris)]


def _median_epoch(objects: Sequence[Elements]) -> datetime:
    return sorted(item.epoch for item in objects)[len(objects) // 2]


def _nearest_sets(objects: Sequence[Elements], time: datetime) -> list[Elements]:
    """One element set per object. Names repeat, so the catalogue number identifies it."""
    best: dict[object, Elements] = {}
    unnumbered: Counter[tuple[str, datetime]] = Counter()
    for item in objects:
        # Uncatalogued objects of one name are different ones if they share an epoch.
        unnumbered[item.name, item.epoch] += 1
        key = item.number or (item.name, unnumbered[item.name, item.epoch])
        if key not in best or abs(item.epoch - time) < abs(best[key].epoch - time):
            best[key] = item
    if repeats := len(objects) - len(best):
        warn(f"{repeats:,} element sets repeat an object; each object uses its set nearest the time.")
    return list(best.values())


def _fresh(objects: Sequence[Elements], time: datetime, settings: Orbits) -> list[Elements]:
    ages = np.array([abs(item.epoch - time) / _DAY for item in objects])
    typical = float(np.median(ages))
    if typical > _FRESH_DAYS and settings.file:
        warn(
            f"The time is {typical:,.0f} days from the orbits' epoch, so positions may be far off. "
            "Use newer elements, or leave orbits.time unset."
        )
    stale = ages > typical + settings.max_age_days
    if stale.any():
        why = f"stale: over orbits.max_age_days = {settings.max_age_days:g} older or newer than the rest"
        _left_out([objects[index] for index in np.flatnonzero(stale).tolist()], why)
    return [objects[index] for index in np.flatnonzero(~stale).tolist()]


def _satrec(item: Elements) -> Satrec:
    record = Satrec()
    # The catalogue number plays no part in the orbit, and python-sgp4 refuses long ones: pass 0.
    record.sgp4init(
        WGS72,
        "i",
        0,
        (item.epoch - _SGP4_ORIGIN) / _DAY,
        item.bstar,
        0.0,
        0.0,
        item.eccentricity,
        math.radians(item.perigee_deg),
        math.radians(item.inclination_deg),
        math.radians(item.mean_anomaly_deg),
        item.revolutions_per_day * 2 * math.pi / 1440,
        math.radians(item.ascending_node_deg),
    )
    return record
