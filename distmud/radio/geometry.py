"""Positions on and above the WGS-84 Earth, in Earth-fixed kilometres."""

import numpy as np

from distmud.arrays import Array, FloatArray

EARTH_RADIUS_KM = 6378.137
LIGHT_KM_PER_S = 299_792.458
_ECCENTRICITY_SQUARED = 6.69437999014e-3


def zenith(latitude_deg: Array | float, longitude_deg: Array | float) -> FloatArray:
    """Unit normals (..., 3) at geodetic positions."""
    latitude = np.radians(latitude_deg)
    longitude = np.radians(longitude_deg)
    level = np.cos(latitude)
    return np.stack([level * np.cos(longitude), level * np.sin(longitude), np.sin(latitude)], axis=-1)


def coordinates_deg(up: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The latitude and longitude where the zenith is along `up`."""
    x, y, z = np.moveaxis(up, -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def ground_position_km(up: FloatArray) -> FloatArray:
    radius = EARTH_RADIUS_KM / np.sqrt(1 - _ECCENTRICITY_SQUARED * up[..., 2:] ** 2)
    return np.asarray(radius * up * [1, 1, 1 - _ECCENTRICITY_SQUARED])


def height_km(positions_km: FloatArray) -> FloatArray:
    """Above the ellipsoid, along the radius. That is within 10 m of the geodetic height."""
    radius = np.linalg.norm(positions_km, axis=-1)
    level = 1 - (positions_km[..., 2] / radius) ** 2
    return np.asarray(
        radius - EARTH_RADIUS_KM * np.sqrt((1 - _ECCENTRICITY_SQUARED) / (1 - _ECCENTRICITY_SQUARED * level))
    )


def east_and_north(up: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The level unit vectors at zeniths (..., 3)."""
    x, y, z = up[..., 0], up[..., 1], up[..., 2]
    longitude = np.arctan2(y, x)
    cos, sin = np.cos(longitude), np.sin(longitude)
    east, north = np.zeros((2, *up.shape))
    east[..., 0], east[..., 1] = -sin, cos
    north[..., 0], north[..., 1], north[..., 2] = -z * cos, -z * sin, x * cos + y * sin
    return east, north


def look(up: FloatArray, satellites_km: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Elevation in degrees and range in km, (places, satellites), from the places with zeniths `up`."""
    paths = satellites_km[None] - ground_position_km(up)[:, None]
    ranges = np.linalg.norm(paths, axis=-1)
    return np.degrees(np.arcsin(np.clip(np.einsum("psx,px->ps", paths, up) / ranges, -1, 1))), ranges


def look_along(up: FloatArray, satellites_km: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The same for pairs of a place and a satellite."""
    paths = satellites_km - ground_position_km(up)
    ranges = np.linalg.norm(paths, axis=-1)
    return np.degrees(np.arcsin(np.clip((paths * up).sum(axis=-1) / ranges, -1, 1))), ranges


def azimuth_deg(up: FloatArray, satellites_km: FloatArray) -> FloatArray:
    east, north = east_and_north(up)
    paths = satellites_km - ground_position_km(up)
    return np.asarray(np.degrees(np.arctan2(paths @ east, paths @ north)) % 360)


def scatter(up: FloatArray, radius_km: float, count: int, generator: np.random.Generator) -> FloatArray:
    """Zeniths spread evenly over a spherical cap. Vectors keep the poles and the date line ordinary."""
    share, turn = generator.random((count, 2, 1)).transpose(1, 0, 2)
    return in_cap(up, radius_km, share, turn)


def in_cap(up: FloatArray, radius_km: FloatArray | float, share: FloatArray, turn: FloatArray) -> FloatArray:
    """The zeniths that have this `share` of a cap's area nearer to its centre, at a bearing in turns."""
    angle = 2 * np.arcsin(np.sqrt(share) * np.sin(radius_km / EARTH_RADIUS_KM / 2))
    east, north = east_and_north(up)
    sideways = np.sin(2 * np.pi * turn) * east + np.cos(2 * np.pi * turn) * north
    return np.asarray(np.cos(angle) * up + np.sin(angle) * sideways)


def scatter_over_belt(most_latitude_deg: float, count: int, generator: np.random.Generator) -> FloatArray:
    """Zeniths spread evenly between two latitudes, either side of the equator."""
    height, turn = generator.uniform(-1, 1, (count, 2)).T
    return zenith(np.degrees(np.arcsin(height * np.sin(np.radians(most_latitude_deg)))), 180 * turn)
