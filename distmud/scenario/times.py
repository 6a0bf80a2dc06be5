"""Instants in the spellings that orbit files and people use."""

import re
from datetime import UTC, datetime, timedelta

from distmud.errors import InputError

_DAY_OF_YEAR = re.compile(r"(\d{4})-(\d{3})(?=T| |$)")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d{1,2})[-/.](\d{1,2})(?:(?:T| +)(\d{1,2}):)?")


def parse_time(value: str | datetime, place: str) -> datetime:
    """An ISO 8601 or CCSDS instant, in UTC unless it names another offset."""
    try:
        moment = value if isinstance(value, datetime) else datetime.fromisoformat(_as_iso(value))
        return moment.replace(tzinfo=UTC) if moment.tzinfo is None else moment.astimezone(UTC)
    except (ValueError, OverflowError):
        raise InputError(
            f"{place} is {str(value)[:40]!r}, which is not a time with the year first. "
            "Write it like 2026-01-13T08:00:00."
        ) from None


def _as_iso(text: str) -> str:
    text = re.sub(r" ?(UTC|GMT|Z)$", "Z", text.strip().upper())
    if match := _DAY_OF_YEAR.match(text):
        day = datetime(int(match[1]), 1, 1) + timedelta(days=int(match[2]) - 1)
        if day.year != int(match[1]):
            raise ValueError(text)
        return day.date().isoformat() + text[match.end() :]
    if match := _YEAR_FIRST.match(text):
        hour = f"T{match[4]:0>2}:" if match[4] else ""
        return f"{match[1]}-{match[2]:0>2}-{match[3]:0>2}{hour}{text[match.end() :]}"
    return text
