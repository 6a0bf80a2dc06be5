"""What became of each transmission, in words and as arrays."""

import math
from collections.abc import Iterator

import numpy as np

from distmud.arrays import Array
from distmud.coding.npusch import shape_of
from distmud.coding.npusch_thresholds import needed_db
from distmud.recordings.grants.decoding import Decoded
from distmud.recordings.grants.transmissions import Transmissions
from distmud.recordings.grants.window import Findings
from distmud.results.text import figure

_AMPLE_DB = 2.5  # above the threshold, at which a packet all but never fails
_DISTURBED = 2.5  # times the power of the neighbouring tones. Noise alone seldom gives so much
_NEAR_THE_EDGE = 0.95  # of the search


def arrays_of(table: Transmissions, findings: Findings) -> dict[str, Array]:
    sizes = np.array([grant.payload_bits for grant in table.grants])
    return {
        "passed": findings.passed,
        "payloads": np.unpackbits(findings.payloads, axis=1, count=sizes.max()),
        "payload_bits": sizes,
        "snr_db": 10 * np.log10(findings.snr.clip(1e-10)),
        "time_error_s": findings.time_error_s,
        "frequency_error_hz": findings.frequency_error_hz,
    }


def lines_of(decoded: Decoded) -> Iterator[str]:
    """One for each transmission, and one more for each of its receivers."""
    table, findings = decoded[:2]
    for number, grant in enumerate(table.grants):
        if findings.passed[number]:
            outcome = findings.payloads[number, : grant.payload_bits // 8].tobytes().hex()
        else:
            outcome = f"failed. {_likely_cause(decoded, number)}"
        yield f"{number + 1}. RNTI {grant.rnti}, subcarrier {grant.subcarrier}, {grant.payload_bits} bits: {outcome}"
        for receiver in np.flatnonzero(table.is_listed[number]).tolist():
            at = number, receiver
            heard = "its pilots do not stand out"
            if findings.passed[number] or findings.is_clear[at]:
                heard = (
                    f"SNR {_db(findings.snr[at]):.1f} dB, time error {findings.time_error_s[at] * 1e6:+.1f} µs, "
                    f"frequency error {findings.frequency_error_hz[at]:+.0f} Hz"
                )
            yield f"   {table.recordings[receiver]} at {table.start_s[at]:.4f} s: {heard}"


def _db(ratio: float) -> float:
    return 10 * math.log10(max(ratio, 1e-10))


def notes_of(decoded: Decoded) -> Iterator[str]:
    """One for each receiver whose flaws were corrected."""
    for name, found in zip(decoded.table.recordings, decoded.corrections, strict=True):
        if not found:
            continue
        flaws = []
        if any(one.is_mirrored for one in found):
            flaws.append("I and Q are swapped")
        if any(one.removes_dc for one in found):
            flaws.append("it has a DC spike")
        if any(one.ignores_gaps for one in found):
            flaws.append("start_s leaves out the gaps that its metadata declares")
        errors_hz = [one.tuning_error_hz for one in found if abs(one.tuning_error_hz) > decoded.limits.frequency_hz]
        if errors_hz:
            flaws.append(f"its signals lie {_span(errors_hz)} Hz from frequency_hz")
        if rates := [one.doppler_rate_hz_per_s for one in found if one.doppler_rate_hz_per_s]:
            flaws.append(f"its signals drift by about {_span(rates)} Hz/s")
        if flaws:
            yield f"Corrected in {name}: {'; '.join(flaws)}."


def _span(values: list[float]) -> str:
    return " to ".join(dict.fromkeys(f"{value:+,.0f}" for value in (min(values), max(values))))


def _likely_cause(decoded: Decoded, number: int) -> str:
    """Only what the measurements support."""
    table, findings, limits = decoded[:3]
    if not table.is_listed[number].any():
        return "It lies outside the recording. Check start_s."
    if missing := _missing_part(decoded, number):
        return missing
    is_clear = findings.is_clear[number]
    untried = "" if findings.was_retried[number] else " Flaws of the radio were sought only for other transmissions."
    if not is_clear.any():
        return (
            "Its pilots were not found. Check start_s, frequency_hz, subcarrier, spacing_hz and cell_id, or widen "
            f"--search-ms and --search-hz. If all are right, the signal is too weak.{untried}"
        )
    if (np.abs(findings.time_error_s[number, is_clear]) > _NEAR_THE_EDGE * limits.time_s).any():
        return "It lies at the edge of the search. Mend start_s, or widen --search-ms."
    shape = shape_of(table.grants[number])
    needed = needed_db(shape.block, 0.1) - _db(shape.repetitions)
    snr_db = _db(float(np.nansum(findings.snr[number])))
    if snr_db > needed + _AMPLE_DB:
        return (
            "Its pilots are strong enough, so the grant is likely wrong. Check rnti, cell_id, frame, slot, mcs, "
            f"resource_units and redundancy_version. If the device's phase jumps, give --segment-ms.{untried}"
        )
    disturbance = findings.disturbance[number, is_clear].max()
    if disturbance > _DISTURBED:
        return (
            f"Its tone holds {_db(disturbance):.0f} dB more than its pilots and the noise explain. Another signal may "
            f"overlap it, or its phase may not hold: try a lower --segment-ms, and check resource_units.{untried}"
        )
    return f"The signal is too weak: {snr_db:.1f} dB in all, where this grant needs about {needed + 1:.1f} dB."


def _missing_part(decoded: Decoded, number: int) -> str:
    """What the recording that has most of this transmission still lacks of it, if that matters."""
    table, findings, limits = decoded[:3]
    receiver = int(np.nanargmin(findings.missing_s[number]))
    at = number, receiver
    missing_s = findings.missing_s[at]
    if missing_s <= limits.time_s:
        return ""
    name = table.recordings[receiver]
    amount = f"{figure(missing_s * 1e3)} ms of its {figure((table.end_s[at] - table.start_s[at]) * 1e3)}"
    if table.end_s[at] > decoded.durations_s[receiver]:
        return f"The recording {name} ends before the transmission does, and lacks {amount}. Record for longer."
    if table.start_s[at] < 0:
        return f"The recording {name} starts after the transmission does, and lacks {amount}. Record earlier."
    return f"The radio dropped {amount}, as the metadata of {name} says. Record at a lower rate."
