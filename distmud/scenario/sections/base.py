"""What the sections share: how values are read, and the base class."""

from datetime import date
from typing import Annotated, Any, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationError,
    ValidationInfo,
    WrapValidator,
    field_validator,
)

from distmud import limits
from distmud.scenario import choices
from distmud.scenario.times import parse_time


def spelt(name: str, options: Any) -> BeforeValidator:
    return BeforeValidator(lambda value: choices.choose(name, value, options))


def _as_list(value: Any) -> Any:
    if isinstance(value, str):
        return [item.strip() for item in value.strip("[]").split(",") if item.strip()]
    return [value] if isinstance(value, int) and not isinstance(value, bool) else value


def as_width(value: Any) -> Any:
    return int(value) if isinstance(value, str) and value.isdecimal() else value


def as_time(value: Any) -> Any:
    return parse_time(str(value), "the value") if isinstance(value, str | date) else value


def each_once(values: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(dict.fromkeys(values))


class Derived(float):
    """The value of a key that was left unset. It reads as a number, and is stored as unset."""


class All(int):
    """`satellites.count = "all"`. Once the sky is known it reads as their number; it is always stored as the word."""


def number_or_all(value: Any, as_number: Any) -> Any:
    if isinstance(value, All):
        return value
    if str(value).lower() == "all":
        return All(0)
    try:
        return as_number(value)
    except ValidationError:
        raise ValueError(
            f'{str(value)[:40]!r} is not a whole number from 1 to {limits.SATELLITES}, or "all".'
        ) from None


def derivable(default: float) -> WrapValidator:
    def check(value: Any, as_number: Any) -> Any:
        unset = value is None or isinstance(value, Derived) or str(value).lower() == "none"
        return Derived(default) if unset else as_number(value)

    return WrapValidator(check)


Unset = PlainSerializer(lambda value: None if isinstance(value, Derived) else value)
OrAll = PlainSerializer(lambda value: "all" if isinstance(value, All) else value)
Listed = BeforeValidator(_as_list)
Index = Annotated[int, Field(ge=0)]
Budget = Annotated[int, Field(ge=0, le=10**15)]


class Section(BaseModel):
    """A table of a scenario."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)

    @field_validator("*", mode="before")
    @classmethod
    def _none_and_booleans(cls, value: Any, info: ValidationInfo) -> Any:
        kind = cls.model_fields[info.field_name or ""].annotation
        if isinstance(value, bool) and kind is not bool:
            raise ValueError("true and false are not values of this key.")
        # TOML has no null, so an optional key is cleared with this word.
        if isinstance(value, str) and value.lower() == "none" and type(None) in get_args(kind):
            return None
        return value
