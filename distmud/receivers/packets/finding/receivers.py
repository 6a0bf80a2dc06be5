"""The receivers where places are unknown, as the coordinator sees them."""

from distmud.receivers.interface import Architecture, Station
from distmud.receivers.packets.clusters import Clusters
from distmud.receivers.packets.finding.hosting import HostingStation
from distmud.receivers.packets.finding.station import BlindStation, Cooperation, Manner
from distmud.receivers.packets.local.roles import ON_DEMAND
from distmud.receivers.packets.local.station import LEAST_TICK_S, tick_of
from distmud.receivers.view import View
from distmud.scenario.settings import path_budgets_of

STANDARD = Manner(Cooperation.DECODES)
# With no LLRs from peers, a long packet's repeats are the best help, so these two decode sooner.
_WORTH_DECODING_ALONE = 0.5
_ROUNDS_WITHOUT_LINKS = 300  # they take no time on any link
ANY_SATELLITE = Manner(
    Cooperation.CANCELS, overhears=True, most_rounds=_ROUNDS_WITHOUT_LINKS, worth_decoding=_WORTH_DECODING_ALONE
)
SHARED_PACKETS = Manner(Cooperation.SHARES_PACKETS, overhears=True, worth_decoding=_WORTH_DECODING_ALONE)
HYBRID = Manner(Cooperation.SHARES_LLRS)
ASKING = Manner(Cooperation.SHARES_LLRS, ON_DEMAND)


class OnBoard(Architecture):
    """Each satellite works on its own samples."""

    tracks = True
    duplicates = True  # a packet's replicas are tracks of their own

    def __init__(self, manner: Manner, name: str, view: View) -> None:
        super().__init__(name, view)
        self._manner = manner

    @property
    def is_local(self) -> bool:
        return True

    @property
    def schedule(self) -> str | None:
        return "local" if self._manner.cooperation is Cooperation.SHARES_LLRS else None

    @property
    def tick_s(self) -> float:
        return tick_of(self.view) if self._manner.cooperation >= Cooperation.SHARES_PACKETS else LEAST_TICK_S

    def multiply_adds(self, member: int) -> int:
        return 0

    def prepare(self, index: int) -> Station:
        budget = None if self._manner is STANDARD else path_budgets_of(self.view.scenario)[index]
        return BlindStation(self.view, index, self._manner, budget)


class AtCentres(Clusters):
    """Satellites forward their samples, and each centre does the work of `hybrid` for all of its cluster."""

    @property
    def keeps_to_targets(self) -> bool:
        return False

    @property
    def tick_s(self) -> float:
        return tick_of(self.view)

    def check(self) -> None:
        """It can run whatever the scenario allows."""

    def prepare(self, index: int) -> Station:
        return HostingStation(self.view, self.processor_of, lambda member: BlindStation(self.view, member, HYBRID))
