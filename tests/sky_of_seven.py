"""Recordings of devices that contend under seven satellites, from `Npusch.transmit` and plain geometry alone."""

from typing import NamedTuple

import numpy as np

from distmud import Npusch
from tests.nb_iot import CENTRE_HZ, RATE_HZ, write_recording

LIGHT_KM_S = 299_792.458
DECIMATION = 4
START_S = 0.02
HEADER = "recording,cell_id,spacing_hz,mcs,resource_units,repetitions,rnti,frame,slot,start_s,frequency_hz"
STATE = ",x_km,y_km,z_km,vx_km_s,vy_km_s,vz_km_s"


class Sent(NamedTuple):
    payloads: np.ndarray
    places_km: np.ndarray


def on_the_ellipsoid(latitude_deg, longitude_deg, height_km=0.0):
    latitude, longitude = np.radians(latitude_deg), np.radians(longitude_deg)
    normal_km = 6378.137 / np.sqrt(1 - 0.00669438 * np.sin(latitude) ** 2)
    level_km = (normal_km + height_km) * np.cos(latitude)
    up_km = (normal_km * (1 - 0.00669438) + height_km) * np.sin(latitude)
    return np.stack([level_km * np.cos(longitude), level_km * np.sin(longitude), up_km], axis=-1)


def satellites(generator):
    """Positions and velocities: one above 40° north, and six round it."""
    bearings = np.arange(6) * np.pi / 3 + 0.3
    positions = on_the_ellipsoid(40 + np.r_[0, 7 * np.cos(bearings)], 10 + np.r_[0, 9 * np.sin(bearings)], 600)
    velocities = np.cross(positions, generator.standard_normal((7, 3)))
    return positions, 7.3 * velocities / np.linalg.norm(velocities, axis=1, keepdims=True)


def write_sky(folder, generator, devices=100, drifts=True):
    """Each device corrects for its nearest satellite all the time, and is within 3 dB of the noise there."""
    positions, velocities = satellites(generator)
    places = on_the_ellipsoid(40 + generator.uniform(-6, 6, devices), 10 + generator.uniform(-8, 8, devices))
    cells = [Npusch(3750, 0, 3, 5, 1, 4097, 17 * number + 3, 2, 1) for number in range(7)]
    payloads = generator.integers(2, size=(devices, cells[0].payload_bits), dtype=np.uint8)
    length = round(0.2 * RATE_HZ / DECIMATION)
    samples = generator.standard_normal((7, 2 * length)).view(complex) * np.sqrt(0.5)
    oscillators_hz = generator.uniform(-150, 150, 7)

    times_s = np.arange(round(0.16 * RATE_HZ / DECIMATION) + 8) * DECIMATION / RATE_HZ
    knots_s = np.array([0, 0.08, 0.16])[:, None, None] * (1 if drifts else 1e-2)
    gravity = -398_600.4418 * positions / np.linalg.norm(positions, axis=1, keepdims=True) ** 3
    tracks = positions + velocities * knots_s + gravity * knots_s**2 / 2
    for place, payload in zip(places, payloads, strict=True):
        ranges_km = np.linalg.norm(tracks - place, axis=2)
        own = ranges_km[0].argmin()
        grant = Npusch(**vars(cells[own]) | {"subcarrier": generator.integers(48)})
        wave = grant.transmit(payload)
        best_db = generator.uniform(-3, 3)
        error_hz = generator.uniform(-200, 200)
        bends, rates, detours = np.polyfit(knots_s.ravel(), ranges_km - ranges_km[:, own, None], 2) / LIGHT_KM_S
        for number in range(7):
            first, late = divmod(round((START_S + detours[number]) * RATE_HZ), DECIMATION)
            heard = np.pad(wave, (late, DECIMATION - late)).reshape(-1, DECIMATION) @ np.full(
                DECIMATION, 1 / DECIMATION
            )
            turns = (error_hz + oscillators_hz[number] - CENTRE_HZ * rates[number]) * times_s + generator.random()
            turns -= drifts * CENTRE_HZ * bends[number] * times_s**2
            snr = 10 ** (best_db / 10) * (ranges_km[0, own] / ranges_km[0, number]) ** 2
            amplitude = np.sqrt(snr * DECIMATION / 528)
            samples[number, first : first + len(heard)] += amplitude * heard * np.exp(2j * np.pi * turns[: len(heard)])

    rows = [HEADER + STATE]
    for number, cell in enumerate(cells):
        write_recording(folder / f"rx{number}", samples[number], RATE_HZ / DECIMATION)
        settings = cell.cell_id, 3750, cell.mcs, 5, 1, cell.rnti, cell.frame, cell.slot, START_S, CENTRE_HZ
        rows.append(",".join(map(str, (f"rx{number}", *settings, *positions[number], *velocities[number]))))
    (folder / "cells.csv").write_text("\n".join(rows) + "\n")
    return Sent(payloads, places)
