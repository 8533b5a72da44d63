"""Declare an option once, and serve it as a keyword, a flag and a TOML key.

An option is a field of a frozen `Options` dataclass. Its parser accepts the Python value, the
TOML value, the flag's text and its own result, and raises ValueError with what it expects.
"""

import difflib
import inspect
import math
import operator
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import wraps
from typing import Any, ParamSpec, Self, TypeVar

from gpu_detect.errors import InputError

Parser = Callable[[Any], Any]
Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


def option(default: Any, parse: Parser, help: str, metavar: str | None = None) -> Any:
    return field(default=default, metadata={"parse": parse, "help": help, "metavar": metavar})


@dataclass(frozen=True)
class Options:
    """A group of options, parsed on construction. None stands for an option's default."""

    def __post_init__(self) -> None:
        for declared in fields(self):
            given = getattr(self, declared.name)
            try:
                value = declared.default if given is None else declared.metadata["parse"](given)
            except ValueError as error:
                raise InputError(f"{declared.name} cannot be {given!r}: {error}") from None
            object.__setattr__(self, declared.name, value)

    @classmethod
    def pick(cls, values: Mapping[str, Any]) -> Self:
        """Build this group from those of `values` that belong to it."""
        return cls(**{f.name: values[f.name] for f in fields(cls) if f.name in values})

    @classmethod
    def only(cls, values: Mapping[str, Any]) -> Self:
        """Build this group from `values`, all of which must belong to it."""
        refuse_unknown(values, [cls])
        return cls.pick(values)


def refuse_unknown(names: Iterable[str], groups: Iterable[type[Options]]) -> None:
    known = [declared.name for group in groups for declared in fields(group)]
    for name in names:
        if name not in known:
            raise InputError(f"unknown setting {name!r}: {_suggestion(name, known)}")


def explaining_keywords(
    complaint: str = "unknown setting",
) -> Callable[[Callable[Arguments, Returned]], Callable[Arguments, Returned]]:
    """Make a misspelt keyword an InputError that names the nearest one, as in a config.

    The function spells its keywords out, for editors and `help`. Its warnings need `stacklevel=3`.
    """

    def decorate(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
        parameters = inspect.signature(function).parameters
        known = [name for name, each in parameters.items() if each.kind is each.KEYWORD_ONLY]

        @wraps(function)
        def checked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
            for name in keywords:
                if name not in parameters:
                    raise InputError(f"{complaint} {name!r}: {_suggestion(name, known)}")
            return function(*arguments, **keywords)

        return checked

    return decorate


def _suggestion(name: str, known: list[str]) -> str:
    close = difflib.get_close_matches(name, known, n=1)
    return f"did you mean {close[0]!r}?" if close else f"use one of {', '.join(sorted(known))}"


def integer(least: int, most: int) -> Parser:
    def parse(value: Any) -> int:
        try:
            number = int(value) if isinstance(value, str) else operator.index(value)
        except (TypeError, ValueError):
            number = None
        if number is None or isinstance(value, bool) or not least <= number <= most:
            raise ValueError(f"give a whole number from {least:,} to {most:,}")
        return number

    return parse


def real(least: float, most: float = math.inf) -> Parser:
    def parse(value: Any) -> float:
        try:
            number = float(value)
        except (TypeError, ValueError):
            number = math.nan
        if isinstance(value, bool) or not (math.isfinite(number) and least <= number <= most):
            span = f"of at least {least:g}" if most == math.inf else f"from {least:g} to {most:g}"
            raise ValueError(f"give a number {span}")
        return number

    return parse


def choice(*allowed: str) -> Parser:
    def parse(value: Any) -> str:
        if not isinstance(value, str) or value not in allowed:
            raise ValueError(f"choose one of {', '.join(allowed)}")
        return value

    return parse


def several(parse_one: Parser) -> Parser:
    """One value, a sequence or comma-separated text, as a sorted tuple without repeats."""

    def parse(value: Any) -> tuple[Any, ...]:
        if isinstance(value, str):
            value = value.split(",")
        items = list(value) if isinstance(value, Iterable) else [value]
        if not items:
            raise ValueError("give at least one value")
        return tuple(sorted({parse_one(item) for item in items}))

    return parse


def text(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError("give text")
    return value


def switch(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError("give true or false")
    return value
