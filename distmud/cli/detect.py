"""`distmud detect`."""

import io
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from distmud.cli import console, options
from distmud.errors import InputError, warn

if TYPE_CHECKING:
    from distmud.coding.packets import PacketCode
    from distmud.recordings.known import Options
Axes = Annotated[str | None, typer.Option(metavar="LETTERS", help="That array's stored order, if it is ambiguous.")]


def detect(
    samples: Annotated[
        Path, typer.Argument(help="An .npz or .mat file with received, channel and codebook; or recordings.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The .npz or .mat file for the results. Optional for NB-IoT.")
    ] = None,
    grants: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Decode these NB-IoT transmissions from the recordings.")
    ] = None,
    search_ms: Annotated[
        float | None, typer.Option(help="How far a row's start may be off. Default: 0.5, or 0.02 for a cell in orbit.")
    ] = None,
    search_hz: Annotated[
        float | None, typer.Option(help="The same for its frequency. Default: 0.1 ppm, and at least 200.")
    ] = None,
    segment_ms: Annotated[int | None, typer.Option(help="How long a device keeps its phase. Default: 256.")] = None,
    sample_rate: Annotated[
        float | None, typer.Option(metavar="HZ", help="Of a capture with no metadata: .cf32, .cs16, .cs8, .cu8, .raw.")
    ] = None,
    centre_hz: Annotated[float | None, typer.Option(help="The frequency that such a capture was tuned to.")] = None,
    method: Annotated[str, typer.Option(help="The detector.")] = "hybrid",
    codebook: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The codebook, if it is in another file.")
    ] = None,
    modulation: Annotated[
        str | None, typer.Option(help="The constellation that signatures spread. Default: qpsk.")
    ] = None,
    noise_variance: Annotated[float | None, typer.Option(help="Of a complex sample, in place of the file's.")] = None,
    rounds: Annotated[int | None, typer.Option(help="Exactly this many. Default: until converged.")] = None,
    code: Annotated[str | None, typer.Option(metavar="none|nr-ldpc", help="Decode packets too. Default: none.")] = None,
    payload_bits: Annotated[int | None, typer.Option(help="Of a packet, without its CRC. Default: 304.")] = None,
    rate: Annotated[float | None, typer.Option(help="The code's rate. Default: 0.5.")] = None,
    received_axes: Axes = None,
    channel_axes: Axes = None,
    codebook_axes: Axes = None,
    matching_axes: Axes = None,
    variable: Annotated[
        list[str] | None,
        typer.Option(metavar="ARRAY=NAME", help="Name a variable, as in channel=H, if several could be that array."),
    ] = None,
    plugin: options.Plugin = None,
    overwrite: options.Overwrite = False,
    cells: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Find and place whoever sent to these NB-IoT cells.")
    ] = None,
) -> None:
    """Detect your own received samples, and write LLRs and decisions. Needs no Ray."""
    from distmud.arrays import real_number
    from distmud.cli import detect_nb_iot as nb_iot
    from distmud.readers.capture_file import Tuning, is_capture
    from distmud.recordings.folder import names_a_set
    from distmud.recordings.known import Options
    from distmud.registry import RECEIVERS
    from distmud.results.storage import require_free, write_atomically
    from distmud.scenario.choices import Modulation, Scheme, choose

    method = RECEIVERS.choose(method, "method")
    given = Options(
        code=None if code is None else choose("code", code, Scheme),
        payload_bits=payload_bits,
        rate=rate,
        modulation=None if modulation is None else choose("modulation", modulation, Modulation),
        codebook=codebook,
        codebook_axes=codebook_axes,
        noise_variance=None if noise_variance is None else real_number("--noise-variance", noise_variance, 1e-300),
    )
    if out and out.suffix.lower() not in (".npz", ".mat"):
        raise InputError(f"--out must end in .npz or .mat, not {out.name!r}.")
    require_free([out] if out else [], overwrite)
    axes = {"received": received_axes, "channel": channel_axes, "codebook": codebook_axes, "matching": matching_axes}
    if grants and cells:
        raise InputError("Give --grants for transmissions that you know, or --cells to search for any, but not both.")
    if table := grants or cells:
        if given != Options() or any(axes.values()) or variable or rounds or method != "hybrid":
            raise InputError("The table says all about the signal. Keep only --out, and the options for a recording.")
        tuning = Tuning(sample_rate, centre_hz)
        search = nb_iot.checked_search(search_ms, search_hz, segment_ms, tuning)
        arrays, lines = (nb_iot.by_grants if grants else nb_iot.by_cells)(samples, table, search, tuning)
        if out:
            write_atomically(out, _packed(arrays, out.suffix.lower()))
        print("\n".join(lines) + f" Wrote {out}." * bool(out))
    elif (search_ms, search_hz, segment_ms) != (None, None, None):
        raise InputError("--search-ms, --search-hz and --segment-ms are for NB-IoT. Add --grants or --cells.")
    elif (sample_rate, centre_hz) != (None, None) or is_capture(samples):
        raise InputError("A capture with no metadata is decoded as NB-IoT, by a table. Add --grants or --cells.")
    elif out is None:
        raise InputError("Give --out, for the results; or for NB-IoT, --grants or --cells.")
    elif names_a_set(samples):
        _detect_set(samples, method, rounds, given, axes, variable, out)
    else:
        _detect_arrays(samples, method, rounds, given, axes, variable, out)


def _detect_set(
    path: Path,
    method: str,
    rounds: int | None,
    given: "Options",
    axes: dict[str, str | None],
    variable: list[str] | None,
    out: Path,
) -> None:
    from distmud.recordings.playback import play

    unused = [f"--{name}-axes" for name, order in axes.items() if order and not (name == "codebook" and given.codebook)]
    if variable:
        unused.append("--variable")
    if unused:
        raise InputError(f"A recorded set names its own arrays and their axes. Leave out {' and '.join(unused)}.")
    _write(play(path, method, rounds, given, console.show), method, "", {}, out)


def _detect_arrays(
    path: Path,
    method: str,
    rounds: int | None,
    given: "Options",
    axes: dict[str, str | None],
    variable: list[str] | None,
    out: Path,
) -> None:
    from distmud.array_api import detect as api
    from distmud.radio.codebooks import spread
    from distmud.readers.sample_file import read_samples
    from distmud.recordings.known import require_modulation

    code = _packet_code(given)
    received, channel, codebook, variance, matching, sources = read_samples(
        path, given.codebook, axes, _named(variable)
    )
    console.show("\n".join(sources))
    if codebook.ndim == 2:
        codebook = spread(codebook, given.modulation or "qpsk")
    require_modulation(codebook, given.modulation)
    noise = variance if given.noise_variance is None else given.noise_variance
    if noise is None:
        raise InputError(f"{path} has no noise_variance. Add it, or give --noise-variance.")
    matched = api.needs_matching(method)
    if matching is None and matched:
        matching = _default_matching(api.mean_gains(received, channel, codebook, noise), codebook.shape[1])
    found = api.detect(
        received, channel, codebook, noise_variance=noise, method=method, matching=matching, rounds=rounds, code=code
    )
    if found.passed is not None and not found.passed.any():
        clear = abs(found.bit_llrs).mean() > 4
        suspects = (
            "--payload-bits, --rate and the order of the users" if clear else "the channel and the noise variance"
        )
        warn(f"No packet passed its checks, and the symbols are {'clear' if clear else 'unsure'}. Check {suspects}.")
    _, resources, satellites = received.shape
    source = f" from {resources} REs at {satellites} satellite{'s' * (satellites > 1)},"
    _write(found, method, source, {"matching": matching} if matched else {}, out)


def _packet_code(given: "Options") -> "PacketCode | None":
    from distmud.coding.packets import PacketCode

    default = PacketCode()
    code = PacketCode(
        default.payload_bits if given.payload_bits is None else given.payload_bits,
        default.rate if given.rate is None else given.rate,
    )
    if given.code == "nr-ldpc":
        return code
    if code != default:
        raise InputError("--payload-bits and --rate describe a code. Add --code nr-ldpc.")
    return None


def _write(found: Any, method: str, source: str, more: dict[str, Any], out: Path) -> None:
    from distmud.results.storage import write_atomically

    arrays = {"bit_llrs": found.bit_llrs, "symbols": found.symbols} | more
    symbols, users = found.symbols.shape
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

    from distmud.emulation.planning.plan import make_plan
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
