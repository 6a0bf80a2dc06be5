"""What offsets, unknown channels and unknown senders cost in SNR, and how far apart the terminals may be."""

from pathlib import Path

from distmud.reporting import style
from distmud.results.intervals import sweep_interval
from experiments.common import header, options, row
from experiments.link_level import gap_db
from experiments.packet_runs import Runs, curve

GRID_DB = (-1.7, -0.9, -0.1, 0.7, 1.7)
RECEIVERS = ("central-gmp", "hybrid", "on-demand")
OFFSETS = {"radio.offsets": "geometry"}
ESTIMATED = OFFSETS | {"receiver.channel": "estimated"}
UNKNOWN = ESTIMATED | {"receiver.activity": "detected", "terminals.frequency_error_ppm": 0.1}
RADII_KM = (0.1, 0.3, 1, 3, 10, 30, 100, 300, 500)


def costs(draws: int, frames: int) -> None:
    """For the last step, 64 terminals send half of the time, so that there are senders to detect."""
    base = {"run.detectors": RECEIVERS, "satellites.decode_budget": 8}
    base |= {"allocation": {"method": "greedy", "satellites_per_user": 0, "users_per_satellite": 0}}
    ideal, offsets, estimated, unknown = (
        [Runs(base | values | {"radio.snr_db": snr_db}, draws, frames) for snr_db in GRID_DB]
        for values in ({}, OFFSETS, ESTIMATED, UNKNOWN | {"terminals": {"count": 64, "activity": 0.5}})
    )
    sporadic = [
        Runs(base | {"terminals": {"count": 64, "activity": 0.5}, "radio.snr_db": snr}, draws, frames)
        for snr in GRID_DB
    ]
    header(["Step", "BLER", *RECEIVERS])
    for label, points, before in (
        ("Offsets, against aligned", offsets, ideal),
        ("Estimated channels, against offsets alone", estimated, offsets),
        ("Everything, against aligned and known", unknown, sporadic),
    ):
        for aim in (1e-1, 1e-2):
            row(label, aim, *(gap_db(GRID_DB, curve(points, name), [curve(before, name)], aim) for name in RECEIVERS))
    header(["Es/N0, dB", "Packets", *(f"{name}: misses, false alarms, false packets" for name in RECEIVERS[:2])])
    for snr_db, runs in zip(GRID_DB, unknown, strict=True):
        counts = (
            runs.each(name, lambda d: (d.misses, d.false_alarms, d.false_packets)).sum(axis=0) for name in RECEIVERS[:2]
        )
        row(
            snr_db,
            int(runs.each("hybrid", lambda d: d.packets).sum()),
            *(", ".join(f"{n:.0f}" for n in c) for c in counts),
        )


def radii(draws: int, out: Path) -> None:
    figure = style.canvas()
    axes = figure.add_subplot(xlabel="Radius of the terminals' area (km)", ylabel="Block error rate")
    header(["Offsets", *(f"{radius} km" for radius in RADII_KM)])
    for index, treatment in enumerate(("tracked", "ignored")):
        values = OFFSETS | {"run.detectors": "central-gmp", "receiver.offsets": treatment, "radio.snr_db": 0}
        points = [Runs(values | {"terminals.radius_km": radius}, draws, 1) for radius in RADII_KM]
        blers = [runs.bler("central-gmp") for runs in points]
        errors = (runs.each("central-gmp", lambda d: d.packet_errors).astype(int).tolist() for runs in points)
        lows, highs, _ = zip(*(sweep_interval(counts, 32 * draws, None) for counts in errors), strict=True)
        axes.errorbar(RADII_KM, blers, style.error_bars(blers, lows, highs), label=treatment, **style.look("", index))
        row(treatment, *(f"{bler:.1e}" for bler in blers))
    style.logarithmic(axes.xaxis)
    style.logarithmic(axes.yaxis)
    style.shared_legend(figure)
    style.save(style.Chart("radius", figure, ""), out)


if __name__ == "__main__":
    args = options(__doc__, draws=50, frames=2, out="out/figures", parts="radii,costs")
    if "radii" in args.parts:
        with style.styled():
            radii(args.draws, Path(args.out))
    if "costs" in args.parts:
        costs(args.draws, args.frames)
