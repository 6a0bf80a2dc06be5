"""Which detector a plan calls for. Its tables are made once, for all the plan's frames."""

import functools
from collections.abc import Callable

import numpy as np

from distmud.arrays import BoolArray
from distmud.coding.framing import Framing, TrackFraming
from distmud.detection.packets.aligned import AlignedDetector, FactorGraph, LoopRule
from distmud.detection.packets.bit_graph import BitGraph
from distmud.detection.packets.interface import SoftDetector
from distmud.detection.packets.path_tables import PathTables
from distmud.detection.packets.pilot_search import PilotSearch
from distmud.detection.packets.symbol_graph import GaussianMethod, Method, Model, SymbolGraph
from distmud.detection.packets.tracking import TrackingDetector
from distmud.detection.packets.users import Numbering
from distmud.detection.symbols.graph import load_of, stacked, within_budget
from distmud.detection.symbols.local import BitDetector, fits_bits, on_axes
from distmud.detection.tones.detector import ToneDetector, expected_paths
from distmud.detection.tones.pilot_ratios import PilotRatios
from distmud.detection.tones.residual import ToneResidual
from distmud.errors import InputError
from distmud.radio.tone_layout import layout_of
from distmud.receivers.parts.detector import Detector, Layout, MakeDetector
from distmud.receivers.port import Port
from distmud.receivers.view import Load, View
from distmud.scenario.settings import chooses_by_pilots, path_budgets_of
from distmud.simd import tiles
from distmud.simd.pool import Pool

_DAMPING = 0.1  # tuned with the loop's other constants, in decoder.py
_HYPOTHESES_PER_RE = 1024  # for a satellite that works alone and has no budget


def require_trackable(view: View) -> None:
    if view.knowledge and view.spreading is None:
        raise InputError(
            "To track offsets or estimate channels, each terminal must spread one symbol by a signature, which "
            'this SCMA codebook does not. Use signatures, or a known channel with receiver.offsets = "ignored".'
        )


def strongest_within_budget(view: View, index: int, wanted: BoolArray) -> BoolArray:
    """The (N, K) edges that a satellite on its own enumerates. A tracking detector enumerates none."""
    if view.knowledge is not None:
        return np.zeros_like(wanted)
    budget = view.budgets[index]
    if budget is None:
        budget = _HYPOTHESES_PER_RE * len(wanted)
    return within_budget(view.gains[:, :, index], wanted, view.codebook.shape[1], budget)


def load_of_enumerating(view: View, enumerated: BoolArray) -> Load:
    return Load(load_of(enumerated, view.codebook.shape[1]))


def gaussian_detector(
    view: View, satellites: list[int], enumerated: BoolArray | None = None, targets: BoolArray | None = None
) -> MakeDetector:
    """Message passing on these satellites' samples.

    Args:
        enumerated: (N, K), for one satellite.
        targets: (K,), if only they are to get LLRs.
    """
    if view.knowledge is not None:
        return tracking_detector(view, satellites, muted=None if targets is None else ~targets)
    edges = stacked(view.edges[:, :, satellites])
    exact = np.zeros_like(edges) if enumerated is None else enumerated
    all_users = targets is None
    if not (view.scenario.detection.kernel == "auto" and fits_bits(view.codebook, exact) and on_axes(view.codebook)):
        return symbol_detector(view, satellites, lambda symbols: GaussianMethod(exact, all_users), _DAMPING)

    model = _model(view, satellites, _DAMPING)
    tables = BitDetector(view.codebook, edges, exact, all_users=all_users)
    tables.tune(stacked(model.channel))

    def graph(framing: Framing, pool: Pool) -> FactorGraph:
        return BitGraph(tables, model.rule, tiles.tile_count(framing.symbols), pool)

    return functools.partial(_aligned, view, satellites, graph)


def symbol_detector(view: View, satellites: list[int], method: Callable[[int], Method], damping: float) -> MakeDetector:
    """For any codebook. `method` makes one for a frame of so many symbols."""
    model = _model(view, satellites, damping)

    def graph(framing: Framing, pool: Pool) -> FactorGraph:
        return SymbolGraph(model, method(framing.symbols), framing.symbols, pool)

    return functools.partial(_aligned, view, satellites, graph)


def _model(view: View, satellites: list[int], damping: float) -> Model:
    given = view.scenario.detection.damping
    channel = view.channel if view.varying is None else view.varying
    return Model(view.codebook, channel[..., satellites], LoopRule(damping=damping if given is None else given))


def _layout(view: View, satellites: list[int], symbols: int) -> Layout:
    return Layout(satellites, [view.column(index) for index in satellites], *view.sample_shape(symbols), view.terminals)


def _aligned(view: View, satellites: list[int], graph: Callable[[Framing, Pool], FactorGraph], port: Port) -> Detector:
    framing = view.framing(port.job.symbols)
    core = AlignedDetector(graph(framing, port.pool), len(view.codebook), framing.shape, port.pool)
    return Detector(core, None, framing, _layout(view, satellites, framing.symbols), port)


def tracking_detector(
    view: View,
    satellites: list[int],
    followed: BoolArray | None = None,
    muted: BoolArray | None = None,
    *,
    cancels: bool = True,
    by_rows: bool = False,
) -> MakeDetector:
    """`followed` (K, J) limits the paths that it follows. For the `muted` (K,) terminals it gives no LLRs.

    With `by_rows`, its users are the rows of the view's arrays, and not the terminals' numbers.
    """
    columns = [view.column(index) for index in satellites]
    if view.is_high is not None:
        followed = view.is_high if followed is None else followed & view.is_high
    most_paths = None
    if chooses_by_pilots(view.scenario) and len(satellites) == 1:
        most_paths = path_budgets_of(view.scenario)[satellites[0]]

    is_low = None if view.is_high is None else np.asarray(~view.is_high[:, columns].any(axis=1))
    air = view.knowledge.air if view.knowledge else None
    subcarriers = air.subcarriers_at(columns[0]) if air and air.tones and len(columns) == 1 else None

    @functools.cache
    def core_for(symbols: int) -> Callable[[Pool], SoftDetector]:
        if view.tones:
            return _of_tones(view, columns, followed, cancels, counts_searches=most_paths is None)
        return _of_signatures(view, columns, followed, symbols, counts_searches=most_paths is None)

    def make(port: Port) -> Detector:
        framing = view.framing(port.job.symbols)
        layout = _layout(view, satellites, framing.symbols)._replace(
            muted=muted, most_paths=most_paths, is_low=is_low, subcarriers=subcarriers
        )
        if view.tones and port.job.senders is not None:
            layout = layout._replace(is_told=port.job.senders[view.terminals.numbers])
        if by_rows:
            framing = TrackFraming(framing, view.terminals.numbers)
            layout = layout._replace(terminals=Numbering(len(view.terminals)))
        return Detector(core_for(framing.symbols)(port.pool), view.acquisition, framing, layout, port)

    if view.block_symbols:
        core_for(view.block_symbols)
    return make


def _of_signatures(
    view: View, columns: list[int], followed: BoolArray | None, symbols: int, *, counts_searches: bool
) -> Callable[[Pool], SoftDetector]:
    assert view.knowledge is not None and view.spreading is not None
    tables = PathTables(view.spreading, view.channel, columns, view.knowledge, view.pilots(symbols), followed)
    tables.counts_searches = counts_searches
    return functools.partial(
        TrackingDetector, tables, PilotSearch(tables, view.acquisition) if view.acquisition else None
    )


def _of_tones(
    view: View, columns: list[int], followed: BoolArray | None, cancels: bool, *, counts_searches: bool
) -> Callable[[Pool], SoftDetector]:
    knowledge, acquisition = view.knowledge, view.acquisition
    assert knowledge is not None and knowledge.air is not None and view.tones is not None and acquisition is not None
    layout = layout_of(view.tones.frame)
    length = knowledge.air.length(0)
    pilots = view.pilots(view.coded_framing.symbols).for_users(np.arange(len(view.terminals)))
    powers = np.abs(view.channel[0][:, columns]) ** 2
    most_delays = np.broadcast_to(knowledge.most_delay, view.matching.shape)[:, columns] * layout.grid.useful
    expected = expected_paths(knowledge.air.tone_rows()[:, columns], powers, most_delays)
    if followed is not None:
        expected["is_followed"] &= followed[:, columns]

    def make(pool: Pool) -> SoftDetector:
        residual = ToneResidual(length, layout.grid.period, len(columns), pool)
        detector = ToneDetector(layout, residual, pilots, pool, cancels_softly=cancels)
        detector.expect(np.arange(len(expected)), expected)
        detector.find_pilots = PilotRatios(
            layout, residual, detector.expected, pilots, acquisition, columns
        ).write_ratios
        detector.counts_searches = counts_searches
        return detector

    return make
