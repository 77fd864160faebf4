"""Plain tables to a Recipe, with each fault put in a user's words."""

import difflib
import json
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from nfgrid.errors import InputError
from nfgrid.settings.recipe import Recipe

_MOST_FAULTS = 8
_EXPECTED = {
    "int_type": "must be a whole number",
    "float_type": "must be a number",
    "finite_number": "must be a finite number",
    "bool_type": "must be true or false",
    "string_type": "must be text in quotes",
    "string_too_short": "must be some text",
    "tuple_type": "must be a list in [brackets]",
    "model_type": "must be a table of keys",
    "literal_error": "must be {expected}",
    "greater_than": "must be above {gt}",
    "greater_than_equal": "must be at least {ge}",
    "less_than": "must be below {lt}",
    "less_than_equal": "must be at most {le} (the limit)",
    "too_short": "must have at least {min_length} entries",
    "too_long": "must have at most {max_length} entries (the limit)",
}


def validate(tables: Mapping[str, Any], origin: Callable[[tuple[str, ...]], str]) -> Recipe:
    """Checks a recipe's tables, or raises an InputError that lists the faults.

    Parameters
    ----------
    tables
        The keys by table, as TOML gives them.
    origin
        From a key's path, such as ("train", "pmax"), to where it was written, for messages.
    """
    try:
        return Recipe.model_validate(dict(tables))
    except ValidationError as error:
        faults: dict[tuple[str, ...], str] = {}
        # A bad entry also makes its list too short, and a misspelt key leaves another missing.
        for fault in sorted(error.errors(), key=lambda f: f["type"] in ("missing", "too_short")):
            key, owner = _locate(fault["loc"])
            if key not in faults and len(faults) < _MOST_FAULTS:
                faults[key] = f"{origin(key)}: {_describe(fault, key, owner)}"
        raise InputError("\n".join(faults.values())) from None


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of the known words, or nothing if none is near."""
    spellings = {name.lower(): name for name in known}
    near = difflib.get_close_matches(word.lower()[:100], spellings, n=1)
    return f" Did you mean '{spellings[near[0]]}'?" if near else ""


def table_model(annotation: Any) -> type[BaseModel] | None:
    """The model of a field that holds a table, or None for a plain value."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(table_model, get_args(annotation))), None)


def _locate(location: tuple[int | str, ...]) -> tuple[tuple[str, ...], type[BaseModel]]:
    """The key at fault, without pydantic's list indices and union labels, and its table."""
    key: list[str] = []
    owner: type[BaseModel] = Recipe
    model: type[BaseModel] | None = Recipe
    for part in location:
        if model is not None and isinstance(part, str):
            key.append(part)
            owner, field = model, model.model_fields.get(part)
            model = table_model(field.annotation) if field else None
    return tuple(key), owner


def _describe(fault: Any, key: tuple[str, ...], owner: type[BaseModel]) -> str:
    name, kind, given = ".".join(key), fault["type"], fault["input"]
    if kind == "extra_forbidden":
        return _unknown(key, owner, given)
    if kind == "missing" and isinstance(given, dict):
        return f"{name} is missing. {owner.model_fields[key[-1]].description or ''}".rstrip()
    if kind == "missing":
        return f"{name} has too few numbers in {_shown(given)}."
    if kind == "value_error":
        reason = str(fault["ctx"]["error"]).rstrip(".")
        return f"{reason}." if name in reason else f"{name}: {reason}."
    if kind not in _EXPECTED:
        return f"{name} = {_shown(given)}: {fault['msg']}."
    expected = _EXPECTED[kind].format(**fault.get("ctx", {}))
    subject = f"each entry of {name}" if isinstance(fault["loc"][-1], int) else name
    hint = ""
    if kind == "literal_error" and isinstance(given, str):
        hint = suggestion(given, re.findall("'(.*?)'", expected))
    elif isinstance(given, str) and re.fullmatch(r"[\d.]+,[\d,]+", given):
        hint = " Write a decimal point, as in 0.9, or a list, as in [20,28]."
    return f"{subject} {expected}, not {_shown(given)}.{hint}"


def _unknown(key: tuple[str, ...], owner: type[BaseModel], given: Any) -> str:
    what = "table" if isinstance(given, dict) and len(key) == 1 else "key"
    homes = [
        f"'{table}.{key[-1]}'"
        for table, field in Recipe.model_fields.items()
        if (model := table_model(field.annotation)) and key[-1] in model.model_fields
    ]
    hint = f" Did you mean {' or '.join(homes)}?" if homes and what == "key" else ""
    hint = hint or suggestion(key[-1], owner.model_fields)
    hint = hint or f" The known ones here are {', '.join(owner.model_fields)}."
    return f"there is no {what} '{'.'.join(key)}'.{hint}"


def _shown(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) <= 60 else text[:57] + "..."
