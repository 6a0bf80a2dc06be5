"""The satellites of one process. It works out their paths, views and samples from its own copy of the world."""

import gc
import resource
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from distmud import stopwatch
from distmud.arrays import ComplexArray
from distmud.emulation.planning.calibration import Costs, calibrate
from distmud.emulation.planning.plan import Plan
from distmud.emulation.running.calls import Lost
from distmud.emulation.running.grants import Grants
from distmud.emulation.running.lockstep import Lockstep, Peers
from distmud.emulation.running.satellite import Satellite
from distmud.emulation.running.segment import Played, SegmentRun
from distmud.emulation.scoring.tally import CENTRE
from distmud.emulation.setup.schedule import Block
from distmud.emulation.setup.setting import Setting, Settings, Stage
from distmud.emulation.setup.uplink import Alone
from distmud.isl.timing import Queues
from distmud.receivers.catalogue import architecture
from distmud.receivers.interface import Architecture
from distmud.receivers.view import Load
from distmud.simd.pool import Pool

_MOST_KEPT_BYTES = 200 * 2**20
_OBJECTS_PER_COLLECTION = 100_000
_MB_PER_UNIT_OF_RSS = 1e-6 if sys.platform == "darwin" else 1024e-6


@contextmanager
def _few_collections() -> Iterator[None]:
    """Or else the garbage collector would walk the satellites' tables again and again."""
    thresholds = gc.get_threshold()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


class Host:
    """Each call names its stage, so that a host keeps nothing that it could not be given again.

    Attributes:
        symbols_done: of the receiver at work, for a progress bar.
    """

    def __init__(self, number: int, indices: list[int], settings: Settings, peers: Peers, dead: set[int]) -> None:
        """A satellite that its caller adds to `dead` is found so when it is next needed."""
        self.symbols_done = 0.0
        self.on_progress: Callable[[float], None] | None = None
        self._number = number
        self._dead = dead
        self._settings = settings
        self._peers = peers
        self._pool = Pool()
        self._satellites = {index: Satellite(index, self._pool) for index in indices}
        self._receivers: dict[str, tuple[Architecture, Grants | None]] = {}
        self._samples: dict[tuple[int, int], ComplexArray] = {}  # by satellite and block, for all receivers
        self._samples_are_for: tuple[Stage, list[Block]] | None = None

    def calibrate(self, stage: Stage) -> dict[int, Costs]:
        setting = self._settings.at(stage)
        return {index: calibrate(setting.views.whole(), index) for index in self._members(setting)}

    def prepare(self, stage: Stage, name: str, plan: Plan) -> dict[int, Load]:
        setting = self._settings.at(stage)
        members = self._members(setting)
        roles = setting.roles_of(plan)
        receiver = architecture(name, setting.views.of_receiver(name, plan, roles))
        cells = setting.sky.cells
        grants = Grants(receiver, roles, cells.serving, len(setting.sky.names)) if cells and roles else None
        self._receivers[name] = receiver, grants
        views = setting.views.of_satellites(receiver, plan, roles, members)
        return {index: satellite.prepare(name, views[index]) for index, satellite in members.items()}

    def bounds(self, stage: Stage, pieces: Mapping[int, list[tuple[Block, int]]]) -> list[Alone]:
        """`pieces` are by host."""
        uplink = self._settings.at(stage).uplink
        return [uplink.alone(block.number, block.symbols, piece) for block, piece in pieces[self._number]]

    def play(self, stage: Stage, name: str, blocks: list[Block], queues: Queues, host_of: Mapping[int, int]) -> Played:
        setting = self._settings.at(stage)
        members = self._members(setting)
        if self._samples_are_for != (stage, blocks):
            self._samples_are_for = stage, blocks
            self._samples.clear()
        began_s, process_began_s = time.perf_counter(), stopwatch.process_seconds()
        self.symbols_done = 0.0
        lockstep = Lockstep(self._number, members, host_of, self._peers, self._advance)
        run = SegmentRun(setting, *self._receivers[name], lockstep, lambda *which: self._samples_of(setting, *which))
        try:
            with _few_collections():
                played = run.run(blocks, queues)
        finally:
            for satellite in members.values():
                satellite.forget()
        if self._pool.free_bytes > _MOST_KEPT_BYTES:  # the next receiver needs the memory for arrays of other shapes
            self._pool.clear()

        played.tally.wall_seconds = (time.perf_counter() - began_s) * lockstep.is_first
        self._add_accounts(played, name, members, stopwatch.process_seconds() - process_began_s)
        return played

    def _members(self, setting: Setting) -> dict[int, Satellite]:
        wanted = sorted(self._satellites.keys() & setting.members)
        if dead := {index: "died" for index in wanted if index in self._dead}:
            raise Lost(dead)
        return {index: self._satellites[index] for index in wanted}

    def _samples_of(self, setting: Setting, index: int, block: Block) -> ComplexArray:
        if (index, block.number) not in self._samples:
            with stopwatch.uncounted():
                samples = setting.uplink.signal_at(index).samples(block.number, block.symbols)
            samples.flags.writeable = False  # the other receivers get the same array
            self._samples[index, block.number] = samples
        return self._samples[index, block.number]

    def _advance(self, symbols: float) -> None:
        self.symbols_done += symbols
        if self.on_progress:
            self.on_progress(self.symbols_done)

    def _add_accounts(self, played: Played, name: str, members: dict[int, Satellite], process_seconds: float) -> None:
        """What the process has spent beside the satellites' own work is shared out evenly."""
        tally = played.tally
        overhead_s = (process_seconds - tally.cpu_seconds.total()) / len(members)
        for index, satellite in members.items():
            address = CENTRE if tally.hosts[index] else index
            tally.cpu_seconds.update({address: satellite.setup_seconds.pop(name, 0.0)})
            tally.process_seconds.update({index: tally.cpu_seconds[address] + overhead_s})
        peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * _MB_PER_UNIT_OF_RSS
        played.peak_memory_mb = dict.fromkeys(members, peak_mb)
