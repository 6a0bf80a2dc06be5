"""What the forecast needs to know of a waveform: its frame, its code, and how its paths overlap."""

import math
from typing import NamedTuple

import numpy as np

from distmud.arrays import FloatArray, offsets
from distmud.coding.npusch_thresholds import needed_db
from distmud.coding.packets import PacketCode, framing_of
from distmud.coding.trellis import trellis
from distmud.emulation.setup.schedule import frame_layout
from distmud.forecast.population import Population, Senders
from distmud.radio.bound import needed_sinr
from distmud.radio.cells import NO_CELL, camp
from distmud.scenario import nb_iot
from distmud.scenario.frames import pilot_count
from distmud.scenario.settings import Scenario, granted_format, is_nb_iot, subcarriers

PLACES_PER_TONE = 2
_ITERATIONS_IN_A_ROUND = 8
_SPREAD_DB = 8.0  # over the root of a packet's bits: the standard deviation of its threshold
_TONES_APART = np.arange(-8, 9) / PLACES_PER_TONE


class Waveform(NamedTuple):
    """Symbols are those of a frame."""

    bits_per_symbol: int
    code_bits: int
    data_symbols: int
    pilots: int
    segments: float  # each with its own estimate of a gain
    frame_s: float
    median_db: float  # of the SINR that a packet needs
    deviation_db: float
    decoding: int  # multiply-adds for a packet and round
    taps: float  # the samples of a symbol
    places: int  # in a satellite's band
    overlaps: FloatArray  # the share of a path's power that falls on another, by their distance in places


def waveform_of(scenario: Scenario, population: Population) -> Waveform:
    return _tone(scenario, population) if is_nb_iot(scenario) else _spread(scenario, population)


def _spread(scenario: Scenario, population: Population) -> Waveform:
    framing = framing_of(PacketCode(scenario.coding.payload_bits, scenario.coding.rate), 1, 4)
    symbols, pilots = framing.symbols, pilot_count(framing.symbols)
    deviation_db = _SPREAD_DB / math.sqrt(framing.k)
    return Waveform(
        bits_per_symbol=2,
        code_bits=framing.n,
        data_symbols=symbols,
        pilots=pilots,
        segments=1,
        frame_s=(symbols + pilots) / scenario.run.symbol_rate_hz + population.guard_s,
        # The decoder's threshold is that for one failure in fifteen, 1.5 standard deviations above the median.
        median_db=10 * math.log10(needed_sinr(framing.k, framing.n)) - 1.5 * deviation_db,
        deviation_db=deviation_db,
        decoding=framing.effort(_ITERATIONS_IN_A_ROUND)[1],
        taps=15,
        places=1,
        overlaps=np.array([1 / population.dimensions]),
    )


def _tone(scenario: Scenario, population: Population) -> Waveform:
    settings = scenario.nb_iot
    block = granted_format(scenario)
    symbols, pilots, gaps_s = frame_layout(scenario, 2**block.bits_per_symbol)
    slot_s = nb_iot.slot_s(settings.spacing_hz)
    code = trellis(block.block_bits + nb_iot.CRC_BITS)
    deviation_db = _SPREAD_DB / math.sqrt(block.block_bits + nb_iot.CRC_BITS)
    # Two tones whose symbols are not aligned, so many symbol rates apart.
    apart = np.abs(_TONES_APART).clip(1e-3)
    overlaps = (1 - np.sinc(2 * apart)) / (np.pi * apart) ** 2
    return Waveform(
        bits_per_symbol=block.bits_per_symbol,
        code_bits=symbols * block.bits_per_symbol,
        data_symbols=symbols,
        pilots=pilots,
        segments=math.ceil(pilots * slot_s / settings.segment_ms * 1e3 - 1e-9),
        frame_s=(pilots + settings.terminals_per_tone - 1) * slot_s + gaps_s + population.guard_s,
        median_db=needed_db(block, 0.1) - 10 * math.log10(settings.repetitions) - 1.28 * deviation_db,
        deviation_db=deviation_db,
        decoding=code.iterations_like(_ITERATIONS_IN_A_ROUND) * code.operations,
        taps=population.bandwidth_hz / settings.spacing_hz * 15 / 14,
        places=PLACES_PER_TONE * round(population.bandwidth_hz / settings.spacing_hz),
        overlaps=overlaps * PLACES_PER_TONE / overlaps.sum(),
    )


def with_grants(senders: Senders, scenario: Scenario, population: Population, waveform: Waveform) -> Senders:
    """Those that a cell has room for, on their tones. Doppler puts each at any place of another satellite's band."""
    count = len(senders.terminals)
    tones = subcarriers(scenario)
    cells = senders.copies * population.satellites
    starts = offsets(senders.sender[senders.is_high], count)
    room = tones * scenario.nb_iot.terminals_per_tone
    serving, place_in_cell = camp(np.arange(count), senders.satellite[senders.is_high], starts, cells, room)

    has_grant = serving != NO_CELL
    kept = np.flatnonzero(has_grant[senders.sender])
    sender, satellite = senders.sender[kept], senders.satellite[kept]
    is_own = satellite == serving[sender]
    lot = np.random.default_rng(0)
    own_places = PLACES_PER_TONE * lot.permutation(tones)[place_in_cell % tones]
    scale = population.spacing_hz / scenario.nb_iot.spacing_hz
    return Senders(
        terminals=senders.terminals[has_grant],
        sender=(has_grant.cumsum() - 1)[sender],
        satellite=satellite,
        mean_gain=senders.mean_gain[kept] * scale,
        gain=senders.gain[kept] * scale,
        is_high=senders.is_high[kept],
        copies=senders.copies,
        place=np.where(is_own, own_places[sender], lot.integers(waveform.places, size=len(kept))),
        is_own=is_own,
        turned_away=1 - float(has_grant.mean()),
    )
