"""The scenario's keys as a commented file and as the manual's tables."""

import json
import textwrap
from collections.abc import Iterator
from typing import Any, Literal, get_args, get_origin

from distmud.scenario.settings import FORMAT_VERSION, Scenario


def _options(kind: Any) -> list[str]:
    if get_origin(kind) is Literal:
        return [str(option) for option in get_args(kind)]
    return [option for part in get_args(kind) for option in _options(part)]


def _keys(section: Any) -> Iterator[tuple[str, str, str]]:
    """Each key with its default as TOML, and its meaning."""
    for key, value in section.model_dump(mode="json").items():
        field = type(section).model_fields[key]
        choices = ", ".join(_options(field.annotation))
        default = json.dumps("none" if value is None else value)
        yield key, default, f"{field.description}{f' Options: {choices}.' if choices else ''}"


def commented_scenario(preset: str = "default") -> str:
    scenario = Scenario(preset=preset)
    lines = [
        "# A distmud scenario. Every key shows the preset's value: remove the # to change one.",
        '# "none" leaves a key unset. Paths are relative to this file.',
        f"format_version = {FORMAT_VERSION}",
        f"preset = {json.dumps(preset)}  # or nb-iot, nb-iot-shell, ntn-iot, ntn-shell, paper-table, ka-vsat",
    ]
    for name, section in scenario:
        lines += ["", f"[{name}]", f"## {section.__doc__}"]
        for key, default, meaning in _keys(section):
            lines += ["", *(f"## {line}" for line in textwrap.wrap(meaning, 100)), f"# {key} = {default}"]
    return "\n".join(lines) + "\n"


def key_tables() -> str:
    lines = []
    for name, section in Scenario():
        lines += [f"## `[{name}]`", "", "| Key | Default | Meaning |", "|---|---|---|"]
        lines += [f"| `{name}.{key}` | `{default}` | {meaning} |" for key, default, meaning in _keys(section)]
        lines.append("")
    return "\n".join(lines)
