"""`distmud detect`."""

import io
from pathlib import Path
from typing import Annotated, Any

import typer

from distmud.cli import console, options
from distmud.errors import InputError

Axes = Annotated[str | None, typer.Option(metavar="LETTERS", help="That array's stored order, if it is ambiguous.")]


def detect(
    samples: Annotated[
        Path, typer.Argument(help="An .npz or .mat file with received, channel and codebook; or a recorded set.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The .npz or .mat file for bit_llrs, symbols and packets.")],
    method: Annotated[str, typer.Option(help="The detector.")] = "hybrid",
    codebook: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The codebook, if it is in another file.")
    ] = None,
    modulation: Annotated[str, typer.Option(help="The constellation that signatures spread.")] = "qpsk",
    noise_variance: Annotated[float | None, typer.Option(help="Of a complex sample, in place of the file's.")] = None,
    rounds: Annotated[int | None, typer.Option(help="Exactly this many. Default: until converged.")] = None,
    code: Annotated[str, typer.Option(metavar="none|nr-ldpc", help="Decode packets too.")] = "none",
    payload_bits: Annotated[int, typer.Option(help="Of a packet, without its CRC.")] = 304,
    rate: Annotated[float, typer.Option(help="The code's rate.")] = 0.5,
    received_axes: Axes = None,
    channel_axes: Axes = None,
    codebook_axes: Axes = None,
    matching_axes: Axes = None,
    variable: Annotated[
        list[str] | None,
        typer.Option(metavar="ARRAY=NAME", help="Name a variable, as in channel=H, if several could be that array."),
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Detect your own received samples, and write LLRs and decisions. Needs no Ray."""
    from distmud.arrays import real_number
    from distmud.coding.packets import PacketCode
    from distmud.radio.codebooks import spread
    from distmud.readers.sample_file import read_samples
    from distmud.receivers import detect as api
    from distmud.registry import RECEIVERS
    from distmud.results.storage import require_free
    from distmud.scenario.choices import Modulation, Scheme, choose

    method, points = RECEIVERS.choose(method, "method"), choose("modulation", modulation, Modulation)
    if out.suffix.lower() not in (".npz", ".mat"):
        raise InputError(f"--out must end in .npz or .mat, not {out.name!r}.")
    require_free([out], overwrite)
    if samples.is_dir() or samples.suffix in (".sigmf-meta", ".sigmf-data") or samples.name == "recording.json":
        from distmud.emulation.playback import play

        level = 1.0 if noise_variance is None else real_number("--noise-variance", noise_variance, 1e-30)
        _write(play(samples if samples.is_dir() else samples.parent, method, rounds, level), method, "", {}, out)
        return
    packets = None if choose("code", code, Scheme) == "none" else PacketCode(payload_bits, rate)
    if packets is None and (payload_bits, rate) != (304, 0.5):
        raise InputError("--payload-bits and --rate describe a code. Add --code nr-ldpc.")
    axes = {"received": received_axes, "channel": channel_axes, "codebook": codebook_axes, "matching": matching_axes}
    received, channel, book, stored_variance, matching, sources = read_samples(
        samples, codebook, axes, _named(variable)
    )
    console.show("\n".join(sources))
    book = spread(book, points) if book.ndim == 2 else book
    variance = stored_variance if noise_variance is None else noise_variance
    if variance is None:
        raise InputError(f"{samples} has no noise_variance. Add it, or give --noise-variance.")
    matched = method in RECEIVERS.built_in and RECEIVERS.get(method).blocks.needs_matching is True
    if matching is None and matched:
        matching = _default_matching(api.mean_gains(received, channel, book, variance), book.shape[1])
    found = api.detect(
        received, channel, book, noise_variance=variance, method=method, matching=matching, rounds=rounds, code=packets
    )
    _, resources, satellites = received.shape
    source = f" from {resources} REs at {satellites} satellite{'s' * (satellites > 1)},"
    _write(found, method, source, {"matching": matching} if matched else {}, out)


def _write(found: Any, method: str, source: str, more: dict[str, Any], out: Path) -> None:
    from distmud.results.storage import write_atomically

    arrays, (symbols, users) = {"bit_llrs": found.bit_llrs, "symbols": found.symbols} | more, found.symbols.shape
    text = f"{method} detected {symbols:,} symbols of {users} users,{source} in {found.rounds:.1f} rounds."
    if found.passed is not None:
        arrays |= {"payloads": found.payloads, "passed": found.passed}
        text += f" {found.passed.sum():,} packets passed their checks."
    write_atomically(out, _packed(arrays, out.suffix.lower()))
    console.show(f"{text} Wrote {out}.")


def _named(variables: list[str] | None) -> dict[str, str]:
    from distmud.readers.sample_file import NAMES

    named = {role.strip().lower(): name.strip() for role, _, name in (text.partition("=") for text in variables or [])}
    if not (named.keys() <= NAMES.keys() and all(named.values())):
        raise InputError(f"Write --variable like channel=H, for one of: {', '.join(NAMES)}.")
    return named


def _default_matching(gains: Any, order: int) -> Any:
    """The default scenario's budget, and as many satellites per user, up to three, as it carries."""
    import numpy as np

    from distmud.emulation.planning import make_plan
    from distmud.scenario.settings import Scenario

    scenario = Scenario(satellites={"count": gains.shape[2]}, allocation={"method": "local-search", "handover_cost": 0})
    return make_plan(scenario, gains, order, range(gains.shape[2]), np.zeros(gains.shape[1:], bool)).matching


def _packed(arrays: dict[str, Any], suffix: str) -> bytes:
    import numpy as np
    import scipy.io

    content: Any = io.BytesIO()
    if suffix == ".mat":
        scipy.io.savemat(content, arrays)
    else:
        np.savez(content, **arrays)
    return bytes(content.getvalue())
