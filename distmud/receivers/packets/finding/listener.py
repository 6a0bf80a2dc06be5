"""One satellite's detector, as the finders use it: they start and end its tracks by news of their paths."""

from typing import NamedTuple

import numpy as np

from distmud import operations
from distmud.arrays import Array, IntArray
from distmud.coding.npusch_framing import PILOT_SEQUENCES, Identities
from distmud.detection.tones.detector import ToneDetector
from distmud.receivers.almanac import Almanac
from distmud.receivers.packets.finding.table import OpenTable
from distmud.receivers.packets.finding.tuner import Tuner
from distmud.receivers.packets.local.measurer import Measurer
from distmud.receivers.parts.detector import Detector


class Listener(NamedTuple):
    """`core` is the inside of `detector`."""

    almanac: Almanac
    table: OpenTable
    detector: Detector
    core: ToneDetector
    tuner: Tuner
    measurer: Measurer

    def note(self, rows: IntArray, news: Array) -> None:
        """Keep this news of these tracks, which also gives their scramblers and pilots."""
        table = self.table
        table.news[rows] = news
        cell = Identities(*(part[table.cell[rows]] for part in self.almanac.identities))
        identities = cell._replace(rnti=news["rnti"].astype(np.int64), slot=cell.slot + news["slot"])
        table.tracks.format[rows] = self.almanac.formats.numbers_of(identities).clip(0)
        self.core.pilot_rows[rows] = cell.cell_id % PILOT_SEQUENCES

    def affordable(self, rows: IntArray, share: float = 1.0) -> IntArray:
        """The strongest of these tracks by their last news, for a `share` of the budget."""
        return self.detector.affordable(rows, self.table.news["power_db"][rows].astype(float), share)

    def take_up(self, rows: IntArray) -> None:
        """Follow or cancel these tracks, where their last news says."""
        if len(rows):
            news = self.table.news[rows]
            self.core.expect(rows, self.tuner.expected(news, self.table.cell[rows]))
            self.detector.take_up(rows, self.tuner.guess(news))
            self.measurer.restart(rows)

    def drop(self, rows: IntArray) -> None:
        """Follow these no more, and put back what they have subtracted."""
        if len(rows):
            self.core.release(rows)
            self.detector.drop(rows)

    def level(self) -> float:
        """The residual's mean power, over the noise's."""
        lines = self.core.residual.lines
        operations.count(lines.size)
        return max(float(np.square(lines).sum()) / self.core.residual.length, 1.0)

    def measured(self, rows: IntArray) -> Array:
        return self.measurer.news(rows, self.table.news[rows])
