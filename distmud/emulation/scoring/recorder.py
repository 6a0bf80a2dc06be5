"""All that a run has finished, and the result made of it."""

from collections import Counter, defaultdict
from typing import Any

from distmud.arrays import BoolArray
from distmud.emulation.planning.plan import Plan, Previous, budgets_of
from distmud.emulation.planning.survey import Survey
from distmud.emulation.running.clock import CARRIERS
from distmud.emulation.running.coordinator import Report
from distmud.emulation.running.engine import LOCAL, Identity
from distmud.emulation.scoring.records import (
    allocation_of,
    frame_of,
    latency_of,
    matrix_of,
    names_of,
    network_of,
    offsets_of,
    places_of,
    remarks_on,
    satellites_of,
)
from distmud.emulation.scoring.spectrogram import spectrogram_of
from distmud.emulation.scoring.tally import CENTRE, Tally
from distmud.emulation.setup.experiment import Experiment
from distmud.isl.topology import Link
from distmud.radio.sky import Sky
from distmud.receivers.catalogue import architecture
from distmud.receivers.view import Load
from distmud.registry import is_rival
from distmud.results import result as stored
from distmud.results.intervals import packet_interval, rate_interval
from distmud.results.result import BOUND, NOTHING_SENT
from distmud.results.storage import versions
from distmud.scenario.policies import packets_failing_together
from distmud.scenario.settings import Scenario, detects_senders, path_budgets_of, resolved, tracks_packets

_ALONE = ("standard", "any-satellite")
_FATES = ("sent", "lost", "outage", "dropped", "late", "resent", "rejected")


class Recorder:
    """It adds up the segments as they finish."""

    def __init__(self, experiment: Experiment) -> None:
        self.now_s = 0.0
        self.dead: set[int] = set()
        self.calibration: stored.Calibration | None = None
        self._experiment = experiment
        self._count = experiment.scenario.satellites.count
        users, order, _ = experiment.world.codebook.shape
        self._users = users
        self._frame = frame_of(experiment)
        self._symbol_bits = users * (order.bit_length() - 1)
        self._totals: defaultdict[str, Tally] = defaultdict(Tally)
        self._first_plan: Plan | None = None
        self._first_report: Report | None = None
        self._per_user = 0
        self._step_plans = 0
        self._events: list[stored.Event] = []
        self._steps: list[dict[str, Any]] = []
        self._warnings: list[str] = []
        self._loads: defaultdict[tuple[str, int], Load] = defaultdict(Load)
        self._memory_mb: dict[int, float] = {}
        self._surveys: dict[str, Survey] = {}
        self._in_step: defaultdict[str, Tally] = defaultdict(Tally)
        self._peak_offered: defaultdict[str, dict[Link, float]] = defaultdict(dict)  # bytes per symbol

    @property
    def symbols(self) -> int:
        return self._totals[BOUND].symbols

    def open_step(self, sky: Sky) -> None:
        self._close_step()
        self._step_plans = 0
        start = {"seconds": sky.seconds, "satellites": list(sky.names), "handovers": 0}
        self._steps.append(start | {"load": [0] * self._count, "sum_rate": 0.0})

    def _close_step(self) -> None:
        """The links in use change during a pass, so a mean over all of it would hide an overload."""
        for name, tally in self._in_step.items():
            peaks = self._peak_offered[name]
            peaks |= {link: max(size / tally.symbols, peaks.get(link, 0)) for link, size in tally.offered.items()}
        self._in_step.clear()

    def note(self, kind: str, detail: str, satellite: int | None = None, matching: BoolArray | None = None) -> None:
        rows = None if matching is None else matrix_of(matching, self._experiment.scenario)
        place: dict[str, Any] = {"seconds": self.now_s, "symbols": self.symbols}
        self._events.append(stored.Event(kind=kind, detail=detail, satellite=satellite, matching=rows, **place))

    def note_plan(self, plan: Plan, previous: Previous | None) -> None:
        step = self._steps[-1]
        step["sum_rate"] = plan.allocation.sum_rate
        step["handovers"] += 0 if previous is None else int((plan.matching & ~previous.matching).sum())
        if plan.homes is not None:
            step["home_moves"] = step.get("home_moves", 0) + (
                int((plan.homes != previous.homes).sum()) if previous else 0
            )
        if self._step_plans:
            self.note("reallocated", f"The {len(plan.members)} survivors have a new matching.", matching=plan.matching)
        if plan.satellites_per_user < self._per_user:
            self.note("relaxed", f"satellites_per_user is {plan.satellites_per_user}, to fit the satellites left.")
        self._per_user = plan.satellites_per_user
        self._warnings += plan.warnings
        self._first_plan = self._first_plan or plan
        self._step_plans = self._step_plans + 1

    def note_loads(self, loads: dict[int, dict[str, Load]], planned: list[int]) -> None:
        self._steps[-1]["load"] = planned
        for index, own in loads.items():
            for name, load in own.items():
                for key in ((name, index), (name, CENTRE)):
                    self._loads[key] = Load(*map(max, load, self._loads[key]))

    def add(self, report: Report) -> None:
        for name, tally in report.tallies.items():
            self._totals[name].add(tally)
            self._in_step[name].add(tally)
        self._first_report = self._first_report or report
        self._surveys = report.memory.surveys
        self._memory_mb |= report.peak_memory_mb
        counts = {name: self._errors(tally) for name, tally in self._in_step.items()}
        keys = [
            "bit_errors",
            "ber",
            "ber_interval",
            *["packet_errors", "bler", "bler_interval", "goodput_bps"] * bool(self._frame),
        ]
        series = {key: {name: count[key] for name, count in counts.items()} for key in keys}
        if not counts[BOUND]["bits"]:
            series["ber"] = dict.fromkeys(counts)
        self._steps[-1] |= series | {"bits": counts[BOUND]["bits"], "packets": counts[BOUND].get("packets")}

    def result(
        self, scenario: Scenario, identities: dict[int, Identity], warnings: list[str], *, complete: bool
    ) -> stored.RunRecord | None:
        """None if the run failed before it had a matching."""
        if self._first_plan is None:
            return None
        self._close_step()
        experiment = self._experiment
        detectors = {str(name): self._detector(scenario, name, identities) for name in scenario.run.detectors}
        delays = experiment.first_setting.topology.delays_s if experiment.first.present else {}
        remarks = [*experiment.warnings, *self._warnings, *warnings, *remarks_on(detectors), *experiment.remarks]
        bound = self._totals[BOUND]
        if self._frame and bound.frames and not bound.packets:
            remarks.insert(
                len(experiment.warnings),
                f"{NOTHING_SENT}, so it has no error rate or latency. Raise terminals.activity or run.frames.",
            )
        return stored.RunRecord(
            complete=complete,
            versions=versions(),
            scenario=resolved(scenario),
            time=experiment.world.constellation.time.isoformat(),
            zenith_snr_db=experiment.world.zenith_snr_db,
            reference_altitude_km=experiment.world.altitude_km,
            codebook_source=experiment.world.codebook_source,
            terminals=[terminal.name for terminal in experiment.world.terminals],
            terminal_positions_deg=[(one.latitude_deg, one.longitude_deg) for one in experiment.world.terminals],
            terminal_packets=[bound.sent_by_terminal[user] for user in range(self._users)] if self._frame else None,
            turned_away=bound.turned_away if experiment.first.cells else None,
            out_of_view=bound.out_of_view if experiment.first.cells else None,
            frame=self._frame,
            outage_bler=bound.outages / max(bound.packets, 1) if self._frame else None,
            offsets=offsets_of(experiment),
            network=network_of(experiment, identities),
            spectrogram=self._spectrogram(detectors),
            satellites=satellites_of(experiment),
            isls=[stored.Isl(between=link, delay_ms=delay * 1e3) for link, delay in delays.items()],
            allocation=allocation_of(self._first_plan, scenario),
            allocation_seconds=self._first_plan.seconds,
            interference_free=stored.ErrorCount(**self._errors(self._totals[BOUND])),
            detectors=detectors,
            events=self._events,
            timeline=[stored.Step(**step) for step in self._steps if "bits" in step],
            calibration=self.calibration,
            warnings=list(dict.fromkeys(remarks)),
        )

    def _spectrogram(self, detectors: dict[str, stored.DetectorResult]) -> stored.Spectrogram | None:
        """For the best of the receivers that cooperate, and one of ours if there is any."""
        names = [name for name, found in detectors.items() if found.packets and name not in _ALONE]
        if not names or self._first_report is None:
            return None
        name = min(names, key=lambda name: (is_rival(name), detectors[name].bler))
        lost = +self._first_report.tallies[name].lost_by_terminal
        return spectrogram_of(self._experiment.first_setting, name, lost)

    def _errors(self, tally: Tally) -> dict[str, Any]:
        if self._frame:
            return self._packet_errors(tally, self._frame)
        bits = tally.symbols * self._symbol_bits
        interval = rate_interval(tally.errors, tally.squared_errors, tally.symbols, self._symbol_bits)
        counts = {"symbols": tally.symbols, "bits": bits, "bit_errors": tally.errors}
        return counts | {"ber": tally.errors / max(bits, 1), "ber_interval": interval}

    def _packet_errors(self, tally: Tally, frame: stored.Frame) -> dict[str, Any]:
        block_bits = frame.payload_bits + frame.padding_bits
        bits = tally.packets * block_bits
        each = tally.packets / max(tally.frames, 1)
        together = packets_failing_together(self._experiment.scenario, each)
        return {
            "symbols": tally.symbols,
            "bits": bits,
            "bit_errors": tally.errors,
            "ber": tally.errors / max(bits, 1),
            "ber_interval": rate_interval(
                tally.errors, tally.squared_errors, tally.frames, each * block_bits, block_bits / 5
            ),
            "packets": tally.packets,
            "packet_errors": tally.packet_errors,
            "bler": tally.packet_errors / tally.packets if tally.packets else None,
            "bler_interval": packet_interval(
                tally.packet_errors, tally.squared_packet_errors, tally.frames, tally.packets, together
            ),
            "goodput_bps": (tally.packets - tally.packet_errors)
            * frame.payload_bits
            / (max(tally.frames, 1) * frame.seconds),
            "false_packets": tally.false_packets,
            "terminal_packet_errors": [tally.lost_by_terminal[user] for user in range(self._users)],
        }

    def _detector(self, scenario: Scenario, name: str, identities: dict[int, Identity]) -> stored.DetectorResult:
        tally = self._totals[name]
        budgets = budgets_of(scenario)
        path_budgets = path_budgets_of(scenario)
        survey = self._surveys.get(name)
        receiver = architecture(name, self._experiment.first_setting.views.of_receiver(name))
        central = receiver.fixed_centre
        names = names_of(self._experiment)
        # A centre moves with the sky and with failures. It is listed with the process that hosted it last.
        places = {CENTRE: next(reversed(tally.hosts), 0)} if central else {index: index for index in range(self._count)}
        actors = [
            stored.Actor(
                name=name if central else names[index],
                index=None if central else index,
                cpu_seconds=tally.cpu_seconds[address],
                process_cpu_seconds=None
                if identities[index].node == LOCAL
                else sum(tally.process_seconds[host] for host in (tally.hosts if central else [index])),
                load_budget=None if central else budgets[index],
                hypotheses=tally.hypotheses[address],
                operations=tally.operations[address],
                paths=tally.paths[address] / max(tally.frames, 1) if tracks_packets(scenario) else None,
                path_budget=path_budgets[index],
                peak_memory_mb=self._memory_mb.get(index, 0),
                alive=index not in self.dead,
                **identities[index]._asdict(),
                **self._loads[name, address]._asdict(),
            )
            for address, index in places.items()
        ]
        if tally.undelivered:
            self._warnings.append(f"{name} left {tally.undelivered:,} symbols undecided. They count as symbol 0.")
        real_s = self._experiment.schedule.seconds(tally.symbols)
        busiest = max(actor.cpu_seconds for actor in actors)
        capacity = real_s * scenario.isl.rate_mbps * 1e6 / 8
        sent_by = Counter[int]()
        for (sender, _), size in tally.carried.items():
            sent_by[sender] += size
        mbps_per_byte = 8e-6 / real_s if real_s else 0.0
        return stored.DetectorResult(
            **self._errors(tally),
            schedule=receiver.schedule,
            rounds=tally.rounds / max(tally.symbols, 1),
            isl_bytes=tally.carried.total(),
            isl_bytes_by_kind=dict(tally.bytes_by_kind),
            isl_mbps=sent_by.total() * mbps_per_byte / self._count,
            busiest_isl_mbps=max(sent_by.values(), default=0) * mbps_per_byte,
            wall_seconds=tally.wall_seconds,
            real_time_factor=real_s / busiest if busiest else None,
            latency_ms=latency_of(tally.latency_ms),
            latency_with_compute_ms=latency_of(tally.latencies_with_compute_ms(0)),
            p99_latency_ms_by_carriers=[
                (carriers, latency_of(tally.latencies_with_compute_ms(place)).p99)
                for place, carriers in enumerate(CARRIERS.tolist())
            ],
            messages={fate: tally.messages[fate] for fate in _FATES},
            links=[
                stored.LinkUse(
                    sender=link[0],
                    receiver=link[1],
                    bytes=tally.carried[link],
                    utilisation=min(tally.carried[link] / capacity, 1),
                    demand=offered * tally.symbols / capacity,
                )
                for link, offered in sorted(self._peak_offered[name].items())
            ],
            partitioned_symbols=tally.partitioned,
            decisions_sha256=b"".join(tally.digests).hex(),
            actors=actors,
            places=places_of(tally),
            busiest_gops=max(tally.operations.values(), default=0) / real_s / 1e9 if real_s else None,
            plans=survey.plans if survey else None,
            last_matching=matrix_of(survey.plan.matching, scenario) if survey and survey.plan else None,
            misses=tally.misses if detects_senders(scenario) else None,
            false_alarms=tally.false_alarms if detects_senders(scenario) else None,
        )
