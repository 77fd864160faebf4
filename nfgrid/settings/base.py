"""What every table of a recipe shares: strict, frozen validation and the limits on size."""

from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, model_validator

from nfgrid.basis.count import MAX_PMAX

MAX_ATOMS = 50
MAX_COORDINATES = 3 * MAX_ATOMS - 6
MAX_STATES = 5000
MAX_FUNCTIONS = 300_000
MAX_STEPS = 1_000_000
MAX_BLOCKS = 100
MAX_LAYERS = 8
MAX_WIDTH = 256
MAX_EXTRA_POINTS = 200
MAX_CHUNK = 100_000_000

Pmax = Annotated[int, Field(ge=0, le=MAX_PMAX)]
States = Annotated[int, Field(ge=1, le=MAX_STATES)]
Steps = Annotated[int, Field(ge=0, le=MAX_STEPS)]
ExtraPoints = Annotated[int, Field(ge=0, le=MAX_EXTRA_POINTS)]
Positive = Annotated[float, Field(gt=0)]
Text = Annotated[str, Field(min_length=1, max_length=4096)]


class Settings(BaseModel):
    """A table of a recipe. Types are strict; keys and choices may be in any letter case."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        strict=True,
        allow_inf_nan=False,
        str_strip_whitespace=True,
        ser_json_inf_nan="constants",
    )

    @model_validator(mode="before")
    @classmethod
    def _respell(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        respelt = {}
        for written, value in table.items():
            key = canonical_key(written) if isinstance(written, str) else written
            if key not in cls.model_fields:
                respelt[written] = value
            elif key in respelt:
                raise ValueError(f"'{key}' is given twice, in different spellings; keep one")
            else:
                options = choices(cls.model_fields[key].annotation)
                respelt[key] = _canonical_value(value, {c.casefold(): c for c in options})
        return respelt


def canonical_key(key: str) -> str:
    """A key as the models spell it: lower case, with underscores."""
    return key.strip().lower().replace("-", "_")


def choices(annotation: Any) -> tuple[str, ...]:
    """The fixed words that a field accepts, wherever they sit in its type."""
    if get_origin(annotation) is Literal:
        return tuple(word for word in get_args(annotation) if isinstance(word, str))
    return tuple(word for part in get_args(annotation) for word in choices(part))


def _canonical_value(value: Any, words: dict[str, str]) -> Any:
    if isinstance(value, list | tuple):
        return tuple(_canonical_value(item, words) for item in value)
    if isinstance(value, str):
        return words.get(value.strip().casefold(), value)
    return value
