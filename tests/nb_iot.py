"""NB-IoT recordings, made from `Npusch.transmit` alone."""

import json
from dataclasses import astuple
from typing import NamedTuple

import numpy as np

from distmud import Npusch
from distmud.recordings.grants.decoding import decode_grants

RATE_HZ = 1.92e6
CENTRE_HZ = 2e9
HEADER = (
    "spacing_hz,subcarrier,mcs,resource_units,repetitions,rnti,cell_id,frame,slot,rv,start_s,frequency_hz,recording"
)


class Heard(NamedTuple):
    """One transmission at one receiver. The table has its `start_s` and `doppler_hz`, but not the errors."""

    grant: Npusch
    payload: np.ndarray
    snr_db: float  # Es/N0, over a whole symbol with its prefix
    start_s: float
    doppler_hz: float = 0.0
    late_s: float = 0.0
    error_hz: float = 0.0


def grant(spacing_hz=15_000, subcarrier=3, mcs=6, resource_units=3, repetitions=1, rnti=7, cell_id=5):
    return Npusch(spacing_hz, subcarrier, mcs, resource_units, repetitions, rnti, cell_id, 3, 2)


def payload_of(grant, generator):
    return generator.integers(2, size=grant.payload_bits, dtype=np.uint8)


def samples_of(heard, generator, noise=1.0):
    waves = [one.grant.transmit(one.payload) for one in heard]
    length = round(max(one.start_s * RATE_HZ + len(wave) for one, wave in zip(heard, waves, strict=True))) + 6000
    samples = generator.standard_normal(2 * length, np.float32).view(np.complex64) * np.float32(np.sqrt(noise / 2))
    for one, wave in zip(heard, waves, strict=True):
        amplitude = 10 ** (one.snr_db / 20) / np.sqrt(528 if one.grant.spacing_hz == 3750 else 137.14)
        turns = generator.random() + (one.doppler_hz + one.error_hz) / RATE_HZ * np.arange(len(wave))
        first = round((one.start_s + one.late_s) * RATE_HZ)
        samples[first : first + len(wave)] += amplitude * wave * np.exp(2j * np.pi * turns)
    return samples


def write_recording(path, samples, rate_hz=RATE_HZ, centre_hz=CENTRE_HZ):
    samples.astype("<c8").tofile(path.with_suffix(".sigmf-data"))
    header = {"core:datatype": "cf32_le", "core:sample_rate": rate_hz, "core:version": "1.2.0"}
    captures = [{"core:sample_start": 0, "core:frequency": centre_hz}]
    path.with_suffix(".sigmf-meta").write_text(json.dumps({"global": header, "captures": captures, "annotations": []}))


def write_table(path, receivers):
    rows = [
        ",".join(map(str, (*astuple(one.grant), one.start_s, CENTRE_HZ + one.doppler_hz, f"rx{number}")))
        for number, heard in enumerate(receivers)
        for one in heard
    ]
    path.write_text("\n".join([HEADER, *rows]) + "\n")


def write_set(folder, receivers, generator):
    for number, heard in enumerate(receivers):
        write_recording(folder / f"rx{number}", samples_of(heard, generator))
    write_table(folder / "grants.csv", receivers)


def decoded(folder, receivers, generator, **options):
    """The findings, once it is checked that what passed is right."""
    write_set(folder, receivers, generator)
    findings = decode_grants(folder, folder / "grants.csv", **options).findings
    for one, passed, payload in zip(receivers[0], findings.passed, findings.payloads, strict=False):
        assert not passed or np.array_equal(np.unpackbits(payload, count=len(one.payload)), one.payload)
    return findings


def one_after_another(count, snr_db, generator, **grant_values):
    """With a frequency error of up to 200 Hz, and a time error within the prefix."""
    grants = [grant(rnti=number + 1, cell_id=number % 504, **grant_values) for number in range(count)]
    period_s = len(grants[0].transmit(payload_of(grants[0], generator))) / RATE_HZ + 0.002
    return [
        Heard(
            one,
            payload_of(one, generator),
            snr_db,
            0.002 + number * period_s,
            0,
            *generator.uniform(-1, 1, 2) * [4e-6, 200],
        )
        for number, one in enumerate(grants)
    ]
