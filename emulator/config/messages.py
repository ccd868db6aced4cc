"""From pydantic's account of a failure to one sentence that names the key and the fix."""

import re
import typing
from collections.abc import Iterator, Sequence
from typing import Any

from pydantic import BaseModel, ConfigDict, TypeAdapter, ValidationError

from emulator.config.fields import Section
from emulator.config.plugins import CODES, POLICIES
from emulator.errors import InputError, quote, suggest

_EXPECTED = {
    "model_type": "a table of keys",
    "dict_type": "a table of keys",
    "tuple_type": "a list",
    "list_type": "a list",
    "string_type": "text in quotes",
    "int_type": "a whole number",
    "int_parsing": "a whole number",
    "int_from_float": "a whole number",
    "float_type": "a number",
    "float_parsing": "a number",
    "finite_number": "a finite number",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
    "greater_than": "more than {gt:,}",
    "greater_than_equal": "at least {ge:,}",
    "less_than": "less than {lt:,}",
    "less_than_equal": "at most {le:,}",
    "too_long": "at most {max_length:,} entries",
    "too_short": "at least {min_length} entry",
}


def explain(error: ValidationError, model: type[BaseModel], prefix: str = "") -> str:
    first = error.errors()[0]
    kind, context, value = first["type"], first.get("ctx", {}), first["input"]
    # Pydantic also lists the member of a union that it tried, which is no key.
    place = [
        p
        for p in first["loc"]
        if kind == "extra_forbidden" or not re.fullmatch(r"str|int|literal.*|.*\[.*", str(p))
    ]
    if kind == "extra_forbidden":
        problem = f"unknown key; {_nearest_key(model, place)}"
    elif kind == "missing":
        problem = "missing; add it"
    elif kind == "literal_error":
        choices = re.findall(r"'([^']*)'", context["expected"])
        problem = f"{quote(value)} is not known; {suggest(str(value), choices)}"
    elif kind == "value_error":
        problem = str(context["error"])
    elif kind in _EXPECTED:
        context = {
            k: int(v) if isinstance(v, float) and v.is_integer() else v for k, v in context.items()
        }
        expected = _EXPECTED[kind].format(**context)
        if isinstance(value, int | float) and value <= 0:
            expected = expected.replace("at least 1e-09", "more than 0")
        problem = f"give {expected}, not {quote(value)}"
    else:
        problem = f"{first['msg']}; got {quote(value)}"
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place)
    key = (prefix + key).lstrip(".")
    return f"{key}: {problem}" if key else problem


def parsed(name: str, kind: Any, value: object) -> Any:
    """The value of a flag or an argument, read as a config would read a key of this kind."""
    try:
        return TypeAdapter(kind, config=ConfigDict(allow_inf_nan=False)).validate_python(value)
    except ValidationError as error:
        raise InputError(explain(error, Section, name)) from None


def _sections(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _sections(argument)


def all_keys(model: type[BaseModel]) -> Iterator[str]:
    for name, field in model.model_fields.items():
        yield name
        for section in _sections(field.annotation):
            yield from (f"{name}.{key}" for key in all_keys(section))


def _nearest_key(model: type[BaseModel], place: Sequence[int | str]) -> str:
    *parents, name = (part for part in place if isinstance(part, str))
    keys = list(all_keys(model))
    for registry in (CODES, POLICIES):
        if registry.section in keys:
            keys += [f"{registry.section}.{option}" for option in sorted(registry.option_names())]
    siblings = [key.split(".")[-1] for key in keys if key.split(".")[:-1] == parents]
    elsewhere = [key for key in keys if key.split(".")[-1] == name.lower()]
    return f"did you mean {' or '.join(elsewhere[:3])}?" if elsewhere else suggest(name, siblings)
