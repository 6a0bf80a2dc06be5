"""A satellite's own log-likelihoods of each frequency, with its peers' votes added. A vote touches only its main lobe.

A voter's *shift* is the number of bins by which its oscillator lies above this satellite's.
"""

import math
from typing import NamedTuple

from distmud.arrays import Array
from distmud.detection.packets.search_kernel import peak_of
from distmud.simd.functions import full, log
from distmud.simd.jit import compiled
from distmud.simd.tiles import WIDTH
from distmud.simd.vector import window

NO_SLOT = -1
UNTUNED = -(2**30)  # as a shift
_LEAST_ODDS = 0.05  # that a terminal's peak is real, for it to count towards a shift
_MOST_ODDS = 30.0  # other terminals can have the same pilots
_LOBE_BINS = 3.0  # that hold most of a peak's probability


class Ballots(NamedTuple):
    """The votes on some terminals, in their order. `starts` has each terminal's first."""

    starts: Array
    voters: Array
    levels: Array
    bins: Array


class Slots(NamedTuple):
    """There is one for each vote that a peer may cast, in the order of the targets."""

    of_pair: Array  # or NO_SLOT
    starts: Array  # each target's first
    targets: Array
    voters: Array
    has_voted: Array
    levels: Array
    bins: Array


class Lobes(NamedTuple):
    """By level. Rows are padded to whole vectors, and their middle is at `half`."""

    half: int
    floors: Array  # the logarithm of the ratio away from the lobe
    rises: Array  # the logarithm of the lobe over that floor
    shapes: Array  # the lobe over the mean ratio of all bins
    flats: Array  # the floor likewise


class Verdicts(NamedTuple):
    """By terminal."""

    bins: Array
    widths: Array
    evidence: Array  # the logarithm of the mean likelihood
    odds: Array  # that the peak is real
    shares: Array  # of this satellite in the evidence at the peak


@compiled
def store(pairs: Array, votes: Array, slots: Slots, has_news: Array) -> None:
    """A vote's bytes are its level, and then its bin from the low byte up."""
    for row in range(len(pairs)):
        slot = slots.of_pair[pairs[row]]
        if slot == NO_SLOT:
            continue
        slots.has_voted[slot] = True
        slots.levels[slot] = votes[row, 0]
        slots.bins[slot] = 0
        for byte in range(1, votes.shape[1]):
            slots.bins[slot] += votes[row, byte] << 8 * (byte - 1)
        has_news[slots.targets[slot]] = True


@compiled
def collect(targets: Array, slots: Slots, ballots: Ballots) -> int:
    """The votes that have been cast on these. Returns their number."""
    count = 0
    for index in range(len(targets)):
        ballots.starts[index] = count
        for slot in range(slots.starts[targets[index]], slots.starts[targets[index] + 1]):
            if slots.has_voted[slot]:
                ballots.voters[count] = slots.voters[slot]
                ballots.levels[count] = slots.levels[slot]
                ballots.bins[count] = slots.bins[slot]
                count += 1
    ballots.starts[len(targets)] = count
    return count


@compiled
def combine(
    own: Array,
    rows: Array,
    ballots: Ballots,
    shifts: Array,
    lobes: Lobes,
    span: tuple[int, int],
    logs: Array,
    out: Verdicts,
) -> None:
    """For these `rows` of `own`, over the first bin and the count in `span`. `logs` has a lobe to spare each side."""
    first, count = span
    margin = lobes.rises.shape[1]
    for index in range(len(rows)):
        for start in range(0, count, WIDTH):
            window(logs, margin + start)[0] = window(own[rows[index]], first + start)[0]
        floor = 0.0
        for vote in range(ballots.starts[index], ballots.starts[index + 1]):
            shift = shifts[ballots.voters[vote]]
            start = ballots.bins[vote] - shift - first - lobes.half
            floor += lobes.floors[ballots.levels[vote]] * (shift != UNTUNED)
            for tile in range(margin // WIDTH if -margin <= start < count else 0):
                window(logs, margin + start)[tile] += window(lobes.rises[ballots.levels[vote]], 0)[tile]
        peak, out.widths[index], mean = peak_of(logs[margin:], count)
        out.bins[index] = first + peak
        out.evidence[index] = mean + floor
        out.odds[index] = math.exp(min(logs[margin + peak] + floor, 30.0)) * _LOBE_BINS / count

        own_part = max(own[rows[index], first + peak], 0.0) + 1
        total = own_part
        for vote in range(ballots.starts[index], ballots.starts[index + 1]):
            level = ballots.levels[vote]
            place = first + peak + shifts[ballots.voters[vote]] - ballots.bins[vote] + lobes.half
            if 0 <= place < margin:
                total += max(lobes.rises[level, place] + lobes.floors[level], 0.0)
        out.shares[index] = own_part / total


@compiled
def score_shifts(
    found: Verdicts, prior_odds: float, ballots: Ballots, shifts: Array, lobes: Lobes, scores: Array
) -> int:
    """Add to each untuned voter's log-likelihoods of its shifts. Their middle is no shift. Returns the votes used."""
    margin = lobes.rises.shape[1]
    used = 0
    for index in range(len(found.bins)):
        odds = min(found.odds[index] * prior_odds, _MOST_ODDS)
        for vote in range(ballots.starts[index], ballots.starts[index + 1] if odds > _LEAST_ODDS else 0):
            voter = ballots.voters[vote]
            level = ballots.levels[vote]
            start = scores.shape[1] // 2 + ballots.bins[vote] - found.bins[index] - lobes.half
            if shifts[voter] != UNTUNED or not 0 <= start <= scores.shape[1] - margin:
                continue
            used += 1
            scale = 1 / (1 + odds * lobes.flats[level])
            for tile in range(margin // WIDTH):
                likelihood = (window(lobes.shapes[level], 0)[tile] * odds + full(1.0)) * scale
                window(scores[voter], start)[tile] += log(likelihood)
    return used


@compiled
def choose_shifts(scores: Array, widest: int, most_width: int, least_chance: float, shifts: Array) -> None:
    """Tune the voters whose likeliest shift within ±`widest` is sure enough."""
    count = 2 * widest + 1
    for voter in range(len(shifts)):
        if shifts[voter] != UNTUNED:
            continue
        own = scores[voter, scores.shape[1] // 2 - widest :]
        best, width, mean = peak_of(own, count)
        chance = 0.0
        for index in range(max(best - width - 1, 0), min(best + width + 2, count) if width <= most_width else 0):
            chance += math.exp(own[index] - mean) / count
        if chance >= least_chance:
            shifts[voter] = best - widest
