"""Every scenario key, with its range, default and meaning. docs/scenario.md is made from these files."""

from distmud.scenario.sections.base import All, Derived
from distmud.scenario.sections.links import Isl, Outage
from distmud.scenario.sections.processing import Allocation, Centre, Demand, Detection, Receiver
from distmud.scenario.sections.run import Faults, Run, Timeline
from distmud.scenario.sections.signal import Coding, NbIot, Waveform
from distmud.scenario.sections.world import Orbits, Radio, Satellites, Terminals

__all__ = [
    "All",
    "Allocation",
    "Centre",
    "Coding",
    "Demand",
    "Derived",
    "Detection",
    "Faults",
    "Isl",
    "NbIot",
    "Orbits",
    "Outage",
    "Radio",
    "Receiver",
    "Run",
    "Satellites",
    "Terminals",
    "Timeline",
    "Waveform",
]
