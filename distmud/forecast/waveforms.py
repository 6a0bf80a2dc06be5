"""What the forecast needs to know of a waveform: its frame, its code, and how its paths overlap."""

import math
from typing import NamedTuple

import numpy as np

from distmud.arrays import FloatArray, offsets
from distmud.coding.npusch_thresholds import needed_db
from distmud.coding.packets import PacketCode, framing_of
from distmud.coding.trellis import trellis
from distmud.detection.packets.interface import PER_SYMBOL
from distmud.forecast.population import Population, Senders
from distmud.radio.bound import needed_sinr
from distmud.radio.cells import NO_CELL, camp
from distmud.radio.link_budget import satellite_error_hz, terminal_error_hz
from distmud.radio.waveforms import ToneWaveform
from distmud.scenario import nb_iot
from distmud.scenario.frames import pilot_count
from distmud.scenario.settings import Scenario, contends, granted_format, subcarriers

PLACES_PER_TONE = 2
_ITERATIONS_IN_A_ROUND = 8
_SPREAD_DB = 8.0  # over the root of a packet's bits: the standard deviation of its threshold
_SEARCHES = 3
_FEWEST_SENDERS = 2000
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
    has_cells: bool  # in which each sender has a tone
    unknowns: float  # of a path, that its estimate must fit
    low_share: float  # of the low paths, that it pays to cancel
    search: float  # multiply-adds for a path and frame
    sampled_taps: float  # the samples of a symbol that go to a centre
    fewest_subcarriers: int  # that stand for the whole carrier


def work_of_a_visit(symbols: int, taps: float) -> float:
    """Its multiply-adds, with two passes over the samples."""
    return symbols * (8 * taps + PER_SYMBOL)


def waveform_of(scenario: Scenario, population: Population) -> Waveform:
    return {"spread": _spread, "nb-iot": _tone}[scenario.waveform.standard](scenario, population)


def _spread(scenario: Scenario, population: Population) -> Waveform:
    framing = framing_of(PacketCode(scenario.coding.payload_bits, scenario.coding.rate), 1, 4)
    symbols, pilots = framing.symbols, pilot_count(framing.symbols)
    deviation_db = _SPREAD_DB / math.sqrt(framing.k)
    error_hz = terminal_error_hz(scenario) + satellite_error_hz(scenario)
    bins = 8 * error_hz * (symbols + pilots) / scenario.run.symbol_rate_hz + 1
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
        has_cells=False,
        unknowns=2.5,  # it fits the emulated cases better than the gain alone
        low_share=1.0,
        search=_SEARCHES * 0.4 * (symbols + pilots) * (population.dimensions + bins) / scenario.terminals.activity,
        sampled_taps=-(-population.dimensions // 14) * 15,
        fewest_subcarriers=2,
    )


def _tone(scenario: Scenario, population: Population) -> Waveform:
    settings = scenario.nb_iot
    block = granted_format(scenario)
    symbols, pilots, gaps_s = ToneWaveform(scenario).frame_layout(2**block.bits_per_symbol)
    slot_s = nb_iot.slot_s(settings.spacing_hz)
    code = trellis(block.block_bits + nb_iot.CRC_BITS)
    deviation_db = _SPREAD_DB / math.sqrt(block.block_bits + nb_iot.CRC_BITS)
    taps = population.bandwidth_hz / settings.spacing_hz * 15 / 14
    # Two tones whose symbols are not aligned, so many symbol rates apart.
    apart = np.abs(_TONES_APART).clip(1e-3)
    overlaps = (1 - np.sinc(2 * apart)) / (np.pi * apart) ** 2
    packet_s = pilots * slot_s + gaps_s
    frame_s = packet_s + (settings.terminals_per_tone - 1) * slot_s + population.guard_s
    if contends(scenario):
        frame_s = max(packet_s + population.guard_s, nb_iot.occasion_period_s(packet_s))
    return Waveform(
        bits_per_symbol=block.bits_per_symbol,
        code_bits=symbols * block.bits_per_symbol,
        data_symbols=symbols,
        pilots=pilots,
        segments=math.ceil(pilots * slot_s / settings.segment_ms * 1e3 - 1e-9),
        frame_s=frame_s,
        median_db=needed_db(block, 0.1) - 10 * math.log10(settings.repetitions) - 1.28 * deviation_db,
        deviation_db=deviation_db,
        decoding=code.iterations_like(_ITERATIONS_IN_A_ROUND) * code.operations,
        taps=taps,
        places=PLACES_PER_TONE * round(population.bandwidth_hz / settings.spacing_hz),
        overlaps=overlaps * PLACES_PER_TONE / overlaps.sum(),
        has_cells=True,
        unknowns=1.5,  # its timing hardly matters
        low_share=0.3,
        search=work_of_a_visit(symbols + pilots, taps) / 2,
        sampled_taps=taps,
        fewest_subcarriers=6,  # they must hold a tone's overlaps
    )


def thinning_for(scenario: Scenario, waveform: Waveform, senders: float) -> int:
    """By how many times a carrier can be narrowed, with its senders, for a rough prediction.

    A signal disturbs only its neighbours in the band, so the part stands for the whole.
    """
    count = subcarriers(scenario)
    most = max(min(count / waveform.fewest_subcarriers, senders / _FEWEST_SENDERS), 1)
    return max(times for times in range(1, int(most) + 1) if count % times == 0)


def narrowed(waveform: Waveform, thinning: int) -> Waveform:
    """The waveform on a carrier that is so many times narrower."""
    if waveform.places == 1:  # all signals overlap, and now by more
        return waveform._replace(overlaps=waveform.overlaps * thinning)
    return waveform._replace(places=round(waveform.places / thinning))


def on_their_tones(senders: Senders, scenario: Scenario, population: Population, tones: int, places: int) -> Senders:
    """Those that a cell has room for, by grant or by lot. Doppler puts each at any place of another's band."""
    count = len(senders.terminals)
    cells = senders.copies * population.satellites
    starts = offsets(senders.sender[senders.is_high], count)
    room = count if contends(scenario) else tones * scenario.nb_iot.terminals_per_tone
    serving, place_in_cell = camp(np.arange(count), senders.satellite[senders.is_high], starts, cells, room)

    has_grant = serving != NO_CELL
    kept = np.flatnonzero(has_grant[senders.sender])
    sender, satellite = senders.sender[kept], senders.satellite[kept]
    is_own = satellite == serving[sender]
    lot = np.random.default_rng(0)
    own_tones = lot.integers(tones, size=count) if contends(scenario) else lot.permutation(tones)[place_in_cell % tones]
    own_places = PLACES_PER_TONE * own_tones
    scale = population.spacing_hz / scenario.nb_iot.spacing_hz
    return Senders(
        terminals=senders.terminals[has_grant],
        sender=(has_grant.cumsum() - 1)[sender],
        satellite=satellite,
        mean_gain=senders.mean_gain[kept] * scale,
        gain=senders.gain[kept] * scale,
        is_high=senders.is_high[kept],
        copies=senders.copies,
        place=np.where(is_own, own_places[sender], lot.integers(places, size=len(kept))),
        is_own=is_own,
        turned_away=1 - float(has_grant.mean()),
    )
