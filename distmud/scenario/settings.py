"""The scenario: all settings of a run, checked."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from distmud import limits
from distmud.errors import InputError, suggest
from distmud.scenario import nb_iot, sections
from distmud.scenario.frames import frame_size
from distmud.scenario.toml_file import lower_keys, read_toml

FORMAT_VERSION = 5
_OUTRANKED_BY = {"run.symbols": "run.frames"}
_OF_THE_SKY = "terminals", "orbits", "timeline", "run.seed", "satellites.horizon_deg", "satellites.min_elevation_deg"
PRESETS = Path(__file__).parent / "presets"


class Scenario(BaseModel):
    """All settings of a run, by section: `Scenario(run={"seed": 1})`. See docs/scenario.md for the keys."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    run: sections.Run = sections.Run.model_validate({})
    terminals: sections.Terminals = sections.Terminals.model_validate({})
    orbits: sections.Orbits = sections.Orbits.model_validate({})
    satellites: sections.Satellites = sections.Satellites.model_validate({})
    radio: sections.Radio = sections.Radio.model_validate({})
    waveform: sections.Waveform = sections.Waveform.model_validate({})
    nb_iot: sections.NbIot = sections.NbIot.model_validate({})
    coding: sections.Coding = sections.Coding.model_validate({})
    receiver: sections.Receiver = sections.Receiver.model_validate({})
    allocation: sections.Allocation = sections.Allocation.model_validate({})
    detection: sections.Detection = sections.Detection.model_validate({})
    centre: sections.Centre = sections.Centre.model_validate({})
    demand: sections.Demand = sections.Demand.model_validate({})
    isl: sections.Isl = sections.Isl.model_validate({})
    faults: sections.Faults = sections.Faults.model_validate({})
    timeline: sections.Timeline = sections.Timeline.model_validate({})

    def __init__(self, /, **tables: Any) -> None:
        flat = flatten(tables)
        require_version(flat.pop("format_version", FORMAT_VERSION), FORMAT_VERSION, "The scenario")
        if "preset" in flat:
            flat = layered(_preset(flat.pop("preset")), flat)
        nested: dict[str, dict[str, Any]] = {}
        for key, value in flat.items():
            section, _, name = require_key(key).partition(".")
            nested.setdefault(section, {})[name] = value
        try:
            super().__init__(**nested)
        except ValidationError as error:
            raise InputError(_explain(error, flat)) from None
        if isinstance(self.run.symbol_rate_hz, sections.Derived) or is_nb_iot(self):
            rate = sections.Derived(spacing_hz_of(self) * 14 / 15)
            self.__dict__["run"] = self.run.model_copy(update={"symbol_rate_hz": rate})
        _check_across_sections(self)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a TOML scenario. Paths in it are relative to the file."""
        return cls(**read_settings(Path(path)))

    def with_values(self, values: Mapping[str, Any]) -> Self:
        """A copy with some keys changed: `scenario.with_values({"run.seed": 1})`."""
        changes = flatten(values)
        if "preset" in changes:
            changes = layered(_preset(changes.pop("preset")), changes)
        earlier = flatten(self.model_dump())
        if not any(key.partition(".")[0] in _OF_THE_SKY or key in _OF_THE_SKY for key in changes):
            earlier["satellites.count"] = (
                self.satellites.count
            )  # a network keeps the number that it has been found to have
        return type(self)(**layered(earlier, changes))


def layered(earlier: Mapping[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    """Dotted keys, where the later ones win: also over an earlier key that would leave them without effect."""
    silenced = [rival for key, rival in _OUTRANKED_BY.items() if key in later]
    return {key: value for key, value in earlier.items() if key not in silenced} | dict(later)


def is_nb_iot(scenario: Scenario) -> bool:
    return scenario.waveform.standard == "nb-iot"


def spacing_hz_of(scenario: Scenario) -> float:
    """Of the REs or the tones, which is also their noise bandwidth."""
    return scenario.nb_iot.spacing_hz if is_nb_iot(scenario) else scenario.radio.bandwidth_hz


def subcarriers(scenario: Scenario) -> int:
    """On one carrier, when there is no file of signatures."""
    return nb_iot.CARRIER_HZ // scenario.nb_iot.spacing_hz if is_nb_iot(scenario) else scenario.waveform.resources


def allowed_formats(scenario: Scenario, resource_units: int) -> list[nb_iot.Format]:
    """Those that hold the payload, from the lowest MCS up. `nb_iot.mcs` leaves one at most."""
    formats = nb_iot.formats_holding(scenario.coding.payload_bits, resource_units)
    return [one for one in formats if scenario.nb_iot.mcs in (None, one.mcs)]


def granted_format(scenario: Scenario) -> nb_iot.Format:
    bits = scenario.coding.payload_bits
    units = scenario.nb_iot.resource_units
    if formats := allowed_formats(scenario, units):
        return formats[0]
    if formats := nb_iot.formats_holding(bits, units):
        raise InputError(
            f"At nb_iot.mcs = {scenario.nb_iot.mcs}, {units} resource units are too few for {bits:,} bits. "
            f"Raise that key to {formats[0].mcs}, or leave it out."
        )
    most = nb_iot.Format(nb_iot.HIGHEST_MCS, units).block_bits
    raise InputError(
        f"At nb_iot.resource_units = {units}, a block holds at most {most:,} bits, but the payload has {bits:,}. "
        "Raise that key, or lower coding.payload_bits."
    )


def contends(scenario: Scenario) -> bool:
    """Whether devices send with no grant."""
    return scenario.nb_iot.access == "contention"


def finds_places(scenario: Scenario) -> bool:
    """Whether the receivers are told nothing of where the terminals are."""
    return scenario.receiver.positions == "unknown" or contends(scenario)


def occasions(scenario: Scenario) -> int:
    """In one frame. With replicas, a frame is the shortest window that holds them."""
    replicas = scenario.nb_iot.replicas
    return max(replicas, nb_iot.FEWEST_OCCASIONS) if replicas > 1 else 1


def chance_of_sending(scenario: Scenario) -> float:
    """In a frame, for a terminal that has paths. In NB-IoT only those with a grant have any."""
    return 1.0 if is_nb_iot(scenario) else scenario.terminals.activity


def coded(scenario: Scenario) -> bool:
    return scenario.coding.scheme != "none" or is_nb_iot(scenario)


def has_pilots(scenario: Scenario) -> bool:
    return scenario.receiver.channel == "estimated" or scenario.receiver.activity == "detected"


def has_offsets(scenario: Scenario) -> bool:
    return scenario.radio.offsets == "geometry" or scenario.terminals.frequency_error_ppm > 0


def tracks_packets(scenario: Scenario) -> bool:
    """Whether the receivers follow each path of a coded link by itself. Only then can they leave some out."""
    return coded(scenario) and (
        has_pilots(scenario) or (has_offsets(scenario) and scenario.receiver.offsets == "tracked")
    )


def has_path_budget(scenario: Scenario) -> bool:
    return scenario.satellites.path_budget is not None and tracks_packets(scenario)


def path_budgets_of(scenario: Scenario) -> list[int | None]:
    budget = scenario.satellites.path_budget if has_path_budget(scenario) else None
    return list(budget) if isinstance(budget, tuple) else [budget] * scenario.satellites.count


def measures_gains(scenario: Scenario) -> bool:
    is_estimated = scenario.receiver.channel == "estimated" and not finds_places(scenario)
    return scenario.allocation.gains == "measured" and is_estimated


def chooses_by_pilots(scenario: Scenario) -> bool:
    """Whether each satellite spends its path budget anew in every frame."""
    is_estimated = scenario.receiver.channel == "estimated" and not finds_places(scenario)
    return scenario.allocation.gains == "pilots" and is_estimated and has_path_budget(scenario)


def detects_senders(scenario: Scenario) -> bool:
    """NB-IoT's are known from their grants, to all who know their places."""
    return finds_places(scenario) if is_nb_iot(scenario) else scenario.receiver.activity == "detected"


def is_network(scenario: Scenario) -> bool:
    """Whether all satellites that hear a terminal take part, each told only of those that it hears."""
    return isinstance(scenario.satellites.count, sections.All)


def horizon_deg(scenario: Scenario) -> float:
    """The least elevation at which a satellite hears a terminal."""
    settings = scenario.satellites
    return settings.min_elevation_deg if settings.horizon_deg is None else settings.horizon_deg


def terminal_count_key(scenario: Scenario) -> str:
    """The key that sets how many terminals there are."""
    return "terminals.take" if scenario.terminals.file else "terminals.count"


def resolved(scenario: Scenario) -> dict[str, Any]:
    """The settings as a result stores them."""
    stored = scenario.model_dump(mode="json")
    stored["run"]["symbol_rate_hz"] = float(scenario.run.symbol_rate_hz)
    if not scenario.orbits.file:
        stored["orbits"]["altitude_km"] = float(scenario.orbits.altitude_km)
    return stored


# By the last format version that lacked them: the keys that give a stored result its old physics.
_AS_THEY_WERE: dict[int, dict[str, dict[str, Any]]] = {
    1: {"radio": {"scatter": "independent"}, "orbits": {"keep_debris": True}, "detection": {"kernel": "symbol"}},
    2: {"radio": {"doppler_rate": False}},
    4: {"nb_iot": {"camping": "faded", "timing_error_us": None}},
}


def as_in_version(version: int, stored: Mapping[str, Any]) -> dict[str, Any]:
    """The settings of an earlier release's result, with the later keys that make it repeat."""
    settings = dict(stored)
    for last_version, sections_then in _AS_THEY_WERE.items():
        for name, keys in sections_then.items():
            if version <= last_version and isinstance(settings.get(name), dict):
                settings[name] = keys | settings[name]
    return settings


def read_settings(path: Path) -> dict[str, Any]:
    return anchored(flatten(read_toml(path)), path.absolute().parent)


def all_keys() -> list[str]:
    return [f"{name}.{key}" for name, section in Scenario() for key in type(section).model_fields]


def require_key(key: str) -> str:
    section, _, name = key.partition(".")
    field = Scenario.model_fields.get(section)
    if field and name in type(field.default).model_fields:
        return key
    keys = all_keys()
    if field and not name:
        raise InputError(f"{section!r} is a section, not a key. {suggest('', (k for k in keys if section in k))}")
    same_name = [known for known in keys if known.endswith(f".{name or section}")]
    if same_name:
        raise InputError(f"Unknown key {key!r}. Did you mean {' or '.join(map(repr, same_name))}?")
    hint = suggest(key, keys)
    raise InputError(f"Unknown key {key!r}. {hint if hint.startswith('Did') else 'distmud init lists them all.'}")


def require_version(found: object, newest: int, what: str) -> None:
    if type(found) is not int or not 1 <= found <= newest:
        raise InputError(f"{what} has format_version {found!r}; this release reads up to {newest}. Upgrade distmud.")


def flatten(tables: Mapping[str, Any]) -> dict[str, Any]:
    """Sections as dotted keys."""
    flat: dict[str, Any] = {}
    for name, value in lower_keys(dict(tables)).items():
        if isinstance(value, BaseModel):
            value = value.model_dump()
        flat |= {f"{name}.{key}": item for key, item in value.items()} if isinstance(value, dict) else {name: value}
    return flat


def anchored(flat: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The same values, with relative paths taken from `folder`."""

    def anchor(value: Any) -> Any:
        if isinstance(value, list):
            return [anchor(item) for item in value]
        if not isinstance(value, str) or value.lower() == "none":
            return value
        path = value.replace("\\", "/")
        return Path.home() / path[2:] if path.startswith("~/") else folder / path

    return {key: anchor(value) if key.endswith(".file") else value for key, value in flat.items()}


def _preset(name: object) -> dict[str, Any]:
    known = {path.stem: path for path in sorted(PRESETS.glob("*.toml"))}
    if (path := known.get(str(name).lower().replace("_", "-"))) is None:
        raise InputError(f"Unknown preset {name!r}. {suggest(str(name), known)}")
    return flatten(read_toml(path))


def _explain(error: ValidationError, flat: Mapping[str, Any]) -> str:
    problem = error.errors()[0]
    key = ".".join(map(str, problem["loc"][:2]))
    if problem["type"] == "extra_forbidden":
        return f"{key} has an unknown key. {suggest(str(problem['loc'][-1]), sections.Outage.model_fields)}"
    if problem["type"] == "value_error":
        return f"{key}: {problem['msg'].removeprefix('Value error, ')}"
    value = repr(flat.get(key))[:80]
    return f"{key} is {value}, but {problem['msg'].replace('Input', 'it').replace('Field', 'a field is')}."


def _check_across_sections(scenario: Scenario) -> None:
    _check_code(scenario)
    _check_nb_iot(scenario)
    _check_real_link(scenario)
    if is_network(scenario):
        _check_network(scenario)
    else:
        _check_site(scenario)
        _check_satellite_numbers(scenario)
    if horizon_deg(scenario) > scenario.satellites.min_elevation_deg:
        raise InputError("satellites.horizon_deg is above satellites.min_elevation_deg. Lower it, or leave it unset.")
    shell = scenario.orbits.planes * scenario.orbits.per_plane
    limits.require_at_most("orbits.planes × orbits.per_plane", shell, limits.SHELL_SATELLITES, "Lower one.")
    steps = scenario.timeline.duration_s / scenario.timeline.step_s
    limits.require_at_most("The number of steps in the pass", steps, limits.STEPS, "Raise timeline.step_s.")
    sending_s = scenario.run.symbols / scenario.run.symbol_rate_hz
    if steps >= 1 and not coded(scenario) and sending_s > scenario.timeline.step_s:
        raise InputError(
            f"{scenario.run.symbols:,} symbols last {sending_s:.3g} s, longer than one step of the pass. "
            "Lower run.symbols or raise timeline.step_s."
        )


def with_satellites(scenario: Scenario, count: int) -> Scenario:
    """A network's scenario, once it is known how many satellites take part."""
    satellites = scenario.satellites.model_copy(update={"count": sections.All(count)})
    counted = scenario.model_copy(update={"satellites": satellites})
    _check_satellite_numbers(counted)
    return counted


def _check_satellite_numbers(scenario: Scenario) -> None:
    count = scenario.satellites.count
    for key in ("load_budget", "decode_budget", "path_budget"):
        if isinstance(budget := getattr(scenario.satellites, key), tuple) and len(budget) != count:
            raise InputError(
                f"satellites.{key} lists {len(budget)} budgets for {count} satellites. Give one, or one for each."
            )
    ends = [index for outage in scenario.isl.outages for index in outage.between]
    for key, indices in (("faults.kill", scenario.faults.kill), ("isl.outages", ends)):
        if max(indices, default=0) >= count:
            raise InputError(f"{key} names satellite {max(indices)}, but they are numbered 0 to {count - 1}.")


def _check_site(scenario: Scenario) -> None:
    terminals = scenario.terminals
    to_network = 'Set satellites.count = "all", or start from preset = "ntn-shell".'
    limits.require_at_most("terminals.count", max(terminals.count, terminals.take or 0), limits.USERS, to_network)
    needs = {
        'terminals.area = "global"': terminals.area == "global",
        'isl.topology = "grid"': scenario.isl.topology == "grid",
    }
    for setting in filter(needs.get, needs):
        raise InputError(f"{setting} needs a network. {to_network}")


def _refuse(subject: str, faults: Mapping[str, object]) -> None:
    """With the first of the `faults` that holds."""
    for fault in filter(faults.get, faults):
        raise InputError(f"{subject} {fault}.")


def _faults_of_local_work(scenario: Scenario, preset: str) -> dict[str, object]:
    """What neither a network nor NB-IoT can do."""
    return {
        f'needs the real link with estimated channels. Start from preset = "{preset}"': not _is_real(scenario),
        "takes its budget in paths. Set satellites.path_budget in place of cpu_share": scenario.satellites.cpu_share,
        'has centres that take all samples. Set centre.request = "all"': scenario.centre.request != "all",
    }


def _check_network(scenario: Scenario) -> None:
    faults = _faults_of_local_work(scenario, "ntn-shell") | {
        'has no ring that spans it. Set isl.topology = "mesh" or "grid"': scenario.isl.topology == "ring",
        "has no best-satellite. Use any-satellite": "best-satellite" in scenario.run.detectors,
    }
    _refuse('A network (satellites.count = "all")', faults)
    if scenario.isl.topology == "grid" and (scenario.orbits.file or scenario.orbits.name_filter):
        raise InputError('The grid needs a whole Walker shell. With other orbits, set isl.topology = "mesh".')


def _check_code(scenario: Scenario) -> None:
    frame_size(scenario.coding.payload_bits, scenario.coding.rate, 1)
    if coded(scenario):
        return
    asks = "asks for help until a packet passes its CRC"
    needs = {
        f"on-demand {asks}": "on-demand" in scenario.run.detectors,
        f"A centre on demand {asks}": scenario.centre.request == "on-demand",
        "any-satellite lets the CRC pick each packet's satellite": "any-satellite" in scenario.run.detectors,
        "shared-packets exchanges decoded packets": "shared-packets" in scenario.run.detectors,
        "run.frames counts packets": scenario.run.frames is not None,
        "terminals.activity is the chance of sending a packet": scenario.terminals.activity < 1,
        "Channels are estimated, and senders detected, from the pilots of packets": has_pilots(scenario),
    }
    for reason in filter(needs.get, needs):
        raise InputError(f'{reason}, so it needs a code. Set coding.scheme = "nr-ldpc".')


def _check_nb_iot(scenario: Scenario) -> None:
    if scenario.nb_iot.replicas > 1 and not contends(scenario):
        raise InputError('Only devices with no grant send replicas. Set nb_iot.access = "contention".')
    if not is_nb_iot(scenario):
        if finds_places(scenario):
            raise InputError('Only NB-IoT has contention and unknown places. Start from preset = "contention".')
        if "standard" in scenario.run.detectors:
            raise InputError('The receiver "standard" is the base station of NB-IoT. Start from preset = "nb-iot".')
        return
    block = granted_format(scenario)
    sending_s = nb_iot.sending_s(scenario.nb_iot.spacing_hz, block.resource_units * scenario.nb_iot.repetitions)
    faults = _faults_of_local_work(scenario, "nb-iot") | {
        "has no signatures. Leave out waveform.file": scenario.waveform.file,
        "has no best-satellite. Use standard or any-satellite": "best-satellite" in scenario.run.detectors,
        f"with unknown places knows a packet by its payload. Raise coding.payload_bits to {nb_iot.IDENTITY_BITS}": (
            finds_places(scenario) and block.block_bits < nb_iot.IDENTITY_BITS
        ),
        f"has no occasion for a packet of {sending_s:.3g} s. Lower nb_iot.repetitions": (
            contends(scenario) and sending_s > max(nb_iot.OCCASION_PERIODS_S)
        ),
    }
    _refuse("NB-IoT", faults)


def _is_real(scenario: Scenario) -> bool:
    receiver = scenario.receiver
    return scenario.radio.offsets == "geometry" and receiver.offsets == "tracked" and receiver.channel == "estimated"


def _check_real_link(scenario: Scenario) -> None:
    centre = scenario.centre
    are_set = {
        "centre.paths": centre.paths != "all",
        "centre.cluster_size": centre.cluster_size,
        'detection.schedule = "local"': scenario.detection.schedule == "local",
    }
    for key, is_set in are_set.items():
        if is_set and not tracks_packets(scenario):
            raise InputError(f'{key} needs the real link. Start from preset = "ntn-iot", or leave the key out.')
    if centre.cluster_size and centre.request != "all":
        raise InputError('The centres of clusters take all samples. Set centre.request = "all".')
