"""Where the frames lie in a recording. Recorders start a new capture whenever they like, or never."""

from collections.abc import Sequence

from distmud.errors import InputError, warn
from distmud.readers.recording import Recording

Span = tuple[int, int]  # a first sample, and the end

_MOST_SLACK = 1.1  # times the samples that a frame needs, if frames follow each other back to back
_ASK = "Give the frames' starts as frame_starts_s in recording.json, or start a capture at each."


def stated_spans(recording: Recording, starts_s: Sequence[float]) -> list[Span]:
    assert recording.rate_hz is not None
    starts = [round(start_s * recording.rate_hz) for start_s in starts_s]
    if starts != sorted(set(starts)) or starts[-1] >= recording.length:
        length_s = recording.length / recording.rate_hz
        raise InputError(f"frame_starts_s must rise, within the {length_s:.6g} s of {recording.path}. Mend it.")
    return list(zip(starts, [*starts[1:], recording.length], strict=True))


def spans_of_a_run(recording: Recording, lengths: Sequence[int]) -> list[Span]:
    """A run records its frames back to back, whatever has become of the captures since."""
    if len(recording.captures) == len(lengths):
        return [(capture.start, capture.start + capture.length) for capture in recording.captures]
    ends = [round(sum(lengths[: number + 1]) * recording.length / sum(lengths)) for number in range(len(lengths))]
    return list(zip([0, *ends], ends, strict=False))


def found_spans(recording: Recording, needed: int, frames: int | None) -> list[Span]:
    """A frame takes `needed` samples. `frames` is their number, if it is known."""
    joined = _joined(recording, needed)
    if len(joined) == frames:
        return joined
    spans = []
    for start, end in joined:
        room = (end - start) // needed
        each, rest = divmod(end - start, max(room, 1))
        if room > 1 and not rest and each <= _MOST_SLACK * needed:
            warn(f"A capture of {recording.path.name} is taken as {room} frames back to back. If it is not: {_ASK}")
            spans += [(first, first + each) for first in range(start, end, each)]
            continue
        if room > 1:
            warn(f"A capture of {recording.path.name} has room for {room} frames, but only its first is read. {_ASK}")
        spans.append((start, end))
    return spans


def _joined(recording: Recording, needed: int) -> list[Span]:
    """A capture that is too short for a frame goes on in the next."""
    spans: list[Span] = []
    for capture in recording.captures:
        is_continued = bool(spans) and spans[-1][1] - spans[-1][0] < needed
        start = spans.pop()[0] if is_continued else capture.start
        spans.append((start, capture.start + capture.length))
    return spans
