"""`distmud detect` with a table of NB-IoT's grants or cells. Each way gives its arrays, and the lines to print."""

from pathlib import Path

from distmud.arrays import Array, real_number
from distmud.cli import console
from distmud.errors import InputError
from distmud.readers.capture_file import Tuning
from distmud.recordings.cells import decoding as cells
from distmud.recordings.cells.setting import Search
from distmud.recordings.grants import decoding, outcome
from distmud.results.text import printable
from distmud.scenario.nb_iot import LONGEST_SEGMENT_MS, SEGMENTS_MS

Output = tuple[dict[str, Array], list[str]]
_MOST_CELL_S = 5e-3
_MOST_CELL_HZ = 1800  # beyond which the tones of 3.75 kHz cannot be told apart


def checked_search(search_ms: float | None, search_hz: float | None, segment_ms: int | None, tuning: Tuning) -> Search:
    time_s = None if search_ms is None else real_number("--search-ms", search_ms, 1e-3, 100) / 1e3
    frequency_hz = None if search_hz is None else real_number("--search-hz", search_hz, 1, 50_000)
    if segment_ms not in (None, *SEGMENTS_MS):
        raise InputError(f"--segment-ms is {segment_ms}. Choose from {', '.join(map(str, SEGMENTS_MS))}.")
    if tuning.rate_hz is not None:
        real_number("--sample-rate, in hertz,", tuning.rate_hz, 3750, 1e11)
    if tuning.centre_hz is not None:
        real_number("--centre-hz", tuning.centre_hz, -1e15, 1e15)
    return Search(time_s, frequency_hz, segment_ms or LONGEST_SEGMENT_MS)


def by_grants(source: Path, path: Path, search: Search, tuning: Tuning) -> Output:
    time_s = search.time_s or decoding.SEARCHED_S
    with console.progress_bar(plain=search[:2] != (None, None)) as on_progress:
        decoded = decoding.decode_grants(
            source, path, time_s, search.frequency_hz, search.segment_ms, on_progress, tuning
        )
    table, findings = decoded[:2]
    lines = [printable(line) for line in (*outcome.lines_of(decoded), *outcome.notes_of(decoded))]
    total = f"{findings.passed.sum():,} of {len(table.grants):,} transmissions passed their CRC."
    return outcome.arrays_of(table, findings), [*lines, total]


def by_cells(source: Path, path: Path, search: Search, tuning: Tuning) -> Output:
    if (search.time_s or 0) > _MOST_CELL_S or (search.frequency_hz or 0) > _MOST_CELL_HZ:
        raise InputError(
            f"With --cells, --search-ms may be {_MOST_CELL_S * 1e3:g} at most, and --search-hz {_MOST_CELL_HZ:g}, "
            "since every subcarrier is searched. Mend start_s and frequency_hz."
        )
    with console.progress_bar() as on_progress:
        found = cells.decode_cells(source, path, search, tuning, on_progress)
    arrays = cells.arrays_of(found)
    total = f"Packets found: {len(found):,}. Of those, placed: {(arrays['radius_km'] > 0).sum():,}."
    if not found:
        total = "No packet was found. Check the cells' settings, start_s and frequency_hz, and --segment-ms."
    return arrays, [*cells.lines_of(found), total]
