"""What became of each transmission, in words and as arrays."""

import math
from collections.abc import Iterator

import numpy as np

from distmud.arrays import Array
from distmud.coding.npusch import shape_of
from distmud.coding.npusch_thresholds import needed_db
from distmud.recordings.grants.transmissions import Transmissions
from distmud.recordings.grants.window import Findings, Limits

_AMPLE_DB = 2.5  # above the threshold, at which a packet all but never fails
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


def lines_of(table: Transmissions, findings: Findings, limits: Limits) -> Iterator[str]:
    """One for each transmission, and one more for each of its receivers."""
    for number, grant in enumerate(table.grants):
        if findings.passed[number]:
            outcome = findings.payloads[number, : grant.payload_bits // 8].tobytes().hex()
        else:
            outcome = f"failed. {_likely_cause(table, findings, limits, number)}"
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


def _likely_cause(table: Transmissions, findings: Findings, limits: Limits, number: int) -> str:
    is_clear = findings.is_clear[number]
    if not table.is_listed[number].any():
        return "It lies outside the recording. Check start_s."
    if not is_clear.any():
        return (
            "Its pilots were not found. Check start_s, frequency_hz, subcarrier, spacing_hz and cell_id, or widen "
            "--search-ms and --search-hz. If all are right, the signal is too weak."
        )
    errors = findings.time_error_s[number] / limits.time_s, findings.frequency_error_hz[number] / limits.frequency_hz
    if (np.abs(errors)[:, is_clear] > _NEAR_THE_EDGE).any():
        return "It lies at the edge of the search. Mend start_s and frequency_hz, or widen --search-ms and --search-hz."
    shape = shape_of(table.grants[number])
    needed = needed_db(shape.block, 0.1) - _db(shape.repetitions)
    snr_db = _db(float(np.nansum(findings.snr[number])))
    if snr_db > needed + _AMPLE_DB:
        return (
            "The signal is strong enough, so the grant is likely wrong. Check rnti, cell_id, frame, slot, mcs, "
            "resource_units and redundancy_version. If the device's phase jumps, give --segment-ms."
        )
    return f"The signal is too weak: {snr_db:.1f} dB in all, where this grant needs about {needed + 1:.1f} dB."
