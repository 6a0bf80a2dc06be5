"""The parts of a result that need no more than their own inputs."""

from collections import Counter

import numpy as np

from distmud.arrays import BoolArray, FloatArray
from distmud.emulation.planning.plan import Plan, budgets_of, decode_budgets_of
from distmud.emulation.running.engine import LOCAL, Identity
from distmud.emulation.scoring.tally import Tally, quantile
from distmud.emulation.setup.experiment import Experiment
from distmud.radio import geometry
from distmud.results import result as stored
from distmud.scenario.policies import stores_matrices
from distmud.scenario.settings import Scenario


def frame_of(experiment: Experiment) -> stored.Frame | None:
    framing = experiment.first_setting.traffic.framing
    if framing is None:
        return None
    schedule = experiment.schedule
    return stored.Frame(
        payload_bits=experiment.scenario.coding.payload_bits,
        padding_bits=framing.payload_bits - experiment.scenario.coding.payload_bits,
        crc_bits=framing.k - framing.payload_bits,
        code_bits=framing.n,
        data_symbols=framing.symbols,
        pilot_symbols=schedule.pilots,
        seconds=schedule.seconds(framing.symbols),
        guard_s=schedule.guard_s,
    )


def offsets_of(experiment: Experiment) -> list[stored.Offset]:
    delay_s, doppler_hz, _ = experiment.first.offsets
    return [
        stored.Offset(delay_us=_span(delay_s[paths] * 1e6), doppler_hz=_span(doppler_hz[paths]))
        for paths in experiment.first.paths_by_satellite
    ]


def _span(values: FloatArray) -> tuple[float, float]:
    return (values.min(), values.max()) if len(values) else (0.0, 0.0)


def names_of(experiment: Experiment) -> list[str]:
    """Of each slot's first satellite, even if that is yet to rise."""
    return [experiment.world.constellation.elements[index].name for index in experiment.first.objects]


def satellites_of(experiment: Experiment) -> list[stored.Satellite]:
    sky = experiment.first
    places = zip(*geometry.coordinates_deg(sky.positions_km), strict=True)
    return [
        stored.Satellite(name=name, elevation_deg=elevation, azimuth_deg=azimuth, position_deg=place)
        for name, elevation, azimuth, place in zip(
            names_of(experiment), sky.elevation_deg, sky.azimuth_deg, places, strict=True
        )
    ]


def network_of(experiment: Experiment, identities: dict[int, Identity]) -> stored.NetworkFacts | None:
    sky = experiment.first
    if sky.extent is None:
        return None
    processes = {identities[index] for index in range(len(sky.names)) if identities[index].node != LOCAL}
    return stored.NetworkFacts(
        paths=len(sky.paths.terminal),
        area_km2=sky.extent.area_km2,
        occupied_band_hz=sky.extent.occupied_band_hz,
        actors=len(processes) or None,
    )


def latency_of(histogram: Counter[float]) -> stored.Latency:
    return stored.Latency(median=quantile(histogram, 0.5), p99=quantile(histogram, 0.99))


def places_of(tally: Tally) -> stored.Places | None:
    if not tally.places:
        return None
    terminals, latitudes_deg, longitudes_deg, radii_km, errors_km = np.array(tally.places).T
    median_km, p95_km = np.quantile(errors_km, [0.5, 0.95]).tolist()
    return stored.Places(
        terminals=terminals.astype(int).tolist(),
        positions_deg=np.stack([latitudes_deg, longitudes_deg], axis=1).round(6).tolist(),
        radii_km=radii_km.round(4).tolist(),
        errors_km=errors_km.round(4).tolist(),
        placed_share=len(terminals) / (tally.packets - tally.packet_errors),
        median_error_km=median_km,
        p95_error_km=p95_km,
        covered_share=float(np.mean(errors_km <= radii_km)),
    )


def allocation_of(plan: Plan, scenario: Scenario) -> stored.AllocationResult:
    found = plan.allocation
    load = np.zeros(plan.matching.shape[1], object)
    load[list(plan.members)] = [int(value) for value in found.load]
    return stored.AllocationResult(
        method=found.method,
        matching=matrix_of(plan.matching, scenario) or [],
        sum_rate=found.sum_rate,
        load=load.tolist(),
        load_budget=budgets_of(scenario),
        satellites_per_user=plan.satellites_per_user,
        users_per_satellite=plan.users_per_satellite,
        status=found.status,
        upper_bound=found.upper_bound,
        history=list(found.history),
        relaxed_history=[step.relaxed_sum_rate for step in found.iterations],
        violations=list(found.violations),
        underserved=list(found.underserved),
        homes=None if plan.homes is None else [home if home >= 0 else None for home in plan.homes.tolist()],
        decode_budget=None if plan.homes is None else decode_budgets_of(scenario),
        predicted_report_bytes=plan.predicted_bytes,
        targets=None if stores_matrices(scenario) else [np.flatnonzero(own).tolist() for own in plan.matching.T],
    )


def matrix_of(matching: BoolArray, scenario: Scenario) -> list[list[int]] | None:
    return matching.astype(int).tolist() if stores_matrices(scenario) else None


def remarks_on(detectors: dict[str, stored.DetectorResult]) -> list[str]:
    remarks = []
    for name, detector in detectors.items():
        if (demand := max((link.demand for link in detector.links), default=0)) > 1:
            remarks.append(
                f"The ISLs cannot keep up with the symbol rate for {name}: the busiest is asked for {demand:.3g} times "
                "its rate. Raise isl.rate_mbps, or send fewer bits."
            )
        if demoted := sum(actor.demoted for actor in detector.actors):
            remarks.append(
                f"The matching exceeds the load budgets, so the satellites soft-cancel {demoted} (RE, target) pairs "
                "that they would have enumerated."
            )
        if detector.partitioned_symbols:
            remarks.append(
                f"The ISLs left the satellites in separate parts for {detector.partitioned_symbols:,} symbols. "
                "Each user was decided by the part that hears it best."
            )
    return remarks
