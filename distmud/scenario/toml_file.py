"""TOML files and `key=value` overrides, as people type them."""

import re
import tomllib
from pathlib import Path
from typing import Any

from distmud import limits
from distmud.errors import InputError, warn
from distmud.scenario.text import read_text


def read_toml(path: Path) -> dict[str, Any]:
    """The file's tables, with keys in lower case."""
    lines = read_text(path, limits.SETTINGS_BYTES).split("\n")
    first = next((n for n, line in enumerate(lines) if line.strip() and not line.lstrip().startswith("#")), 0)
    if lines[first].strip() and not re.search(r"[=\[]", lines[first]) and any("=" in line for line in lines):
        warn(f"{path}, line {first + 1}: taken as a title and skipped. Start it with # to say so.")
        lines[first] = ""
    try:
        return lower_keys(tomllib.loads("\n".join(lines)))
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = lines[int(place[1]) - 1].strip() if place else ""
        raise InputError(f"{path} is not valid TOML: {error}. {_fix(line)}") from None
    except (RecursionError, ValueError) as error:
        raise InputError(f"{path} cannot be read as settings: {error}") from None


def _fix(line: str) -> str:
    if re.search(r"=\s*-?\d+,\d", line):
        return f"In {line[:60]!r}, write a decimal point and no thousands mark."
    if "\\" in line:
        return f"In {line[:60]!r}, put a path with backslashes in single quotes."
    if re.search("[“”‘’]", line):
        return f"In {line[:60]!r}, use straight quotes."
    return f'Write {repr(line[:60]) if line else "each line"} as key = value, with text in "quotes".'


def lower_keys(table: dict[str, Any]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, value in table.items():
        name = str(key).strip().lower().replace("-", "_")
        if name in result:
            raise InputError(f"{key!r} is given twice, in different spellings. Keep one.")
        if isinstance(value, list):
            value = [lower_keys(item) if isinstance(item, dict) else item for item in value]
        result[name] = lower_keys(value) if isinstance(value, dict) else value
    return result


def parse_override(text: str) -> tuple[str, Any]:
    """`section.key=value`, where the value is TOML or else plain text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals or not key:
        raise InputError(f"Cannot read the setting {text!r}. Write it like run.seed=1.")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        return key, value
