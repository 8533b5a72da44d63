"""Which of a file's arrays to scan."""

import posixpath
import re

from gpu_detect.errors import InputError
from gpu_detect.settings import SHORTEST_SIGNAL
from gpu_detect.sources.calendars import holds_dates
from gpu_detect.sources.coordinates import Coordinates
from gpu_detect.sources.labels import is_time_name
from gpu_detect.sources.variable import Container, Variable

NAMES_SHOWN = 20
# CF attributes whose words name the arrays that describe a variable.
REFERENCES = ("coordinates", "bounds", "climatology", "coordinate_interpolation", "cell_measures")


def choose_variable(container: Container, name: str | None) -> Variable:
    """The array of that name, or the only candidate in the group of that name or in the file."""
    path = (name or "").strip("/")
    if name is not None and (found := container.get(path)):
        return found
    names = container.names(path)
    if not names and path:
        everything = container.names()
        names = [other for other in everything if posixpath.basename(other) == path]
        if not names:
            held = _listed([repr(other) for other in everything if other]) or "one unnamed array"
            raise InputError(f"it has no variable {name!r}. It holds {held}: check --variable")
    if not names:
        raise InputError("it holds no arrays. Check the location")
    candidates, unreadable = list[Variable](), []
    for other in names:
        try:
            candidates += filter(None, [container.get(other)])
        except InputError:
            if len(names) == 1:
                raise
            unreadable.append(other)  # it may be the one wanted, so it stays on the list
    candidates = _likeliest(container, candidates)
    if len(candidates) == 1 and not unreadable:
        return candidates[0]
    raise InputError(
        f"it holds several variables: {_listed([*map(_described, candidates), *unreadable])}. "
        "Choose one with --variable"
    )


def _likeliest(container: Container, variables: list[Variable]) -> list[Variable]:
    """Apply each test of being a signal, unless it would leave nothing."""
    referenced = {
        posixpath.basename(word)
        for variable in variables
        for attribute in REFERENCES
        for word in re.findall(r"[^\s:]+", str(variable.attrs.get(attribute, "")))
    }
    lengths = {side for v in variables if not _may_be_times(v) for side in v.shape}

    def is_data(variable: Variable) -> bool:
        leaf = posixpath.basename(variable.name)
        is_times = _may_be_times(variable) and variable.shape[0] in lengths
        return not (is_times or leaf in referenced or variable.dims[:1] == (leaf,))

    for test in (
        lambda variable: variable.shape,
        is_data,
        lambda variable: variable.dtype.kind in "biufc",
        lambda variable: max(variable.shape, default=0) >= SHORTEST_SIGNAL,
        lambda variable: (
            Coordinates(container, variable).declared_axis() is not None or not any(variable.dims)
        ),
    ):
        if len(variables) > 1:
            variables = list(filter(test, variables)) or variables
    return variables


def _may_be_times(variable: Variable) -> bool:
    is_named_so = is_time_name(posixpath.basename(variable.name)) and variable.dims == (None,)
    return len(variable.shape) == 1 and (is_named_so or holds_dates(variable))


def _described(variable: Variable) -> str:
    sides = zip(variable.dims, variable.shape, strict=True)
    return f"{variable.name} ({' x '.join(f'{dim or str()} {n}'.strip() for dim, n in sides)})"


def _listed(items: list[str]) -> str:
    more = len(items) - NAMES_SHOWN
    return ", ".join(items[:NAMES_SHOWN]) + (f" and {more:,} more" if more > 0 else "")
