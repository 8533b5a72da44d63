"""Which of a file's arrays to scan."""

import posixpath
import re

from gpu_detect.errors import InputError
from gpu_detect.settings import SHORTEST_SIGNAL
from gpu_detect.sources.arrays.calendars import holds_dates
from gpu_detect.sources.arrays.coordinates import Coordinates
from gpu_detect.sources.labels import is_time_name
from gpu_detect.sources.names import listed
from gpu_detect.sources.variable import Container, Variable

NAMES_SHOWN = 20
# CF attributes whose words name the arrays that describe a variable.
REFERENCES = ("coordinates", "bounds", "climatology", "coordinate_interpolation", "cell_measures")
FLAGS = ("flag_values", "flag_masks", "flag_meanings")  # CF's marks of a quality or status code


def choose_variables(
    container: Container, names: str | None, notes: list[str], is_part: bool = False
) -> list[Variable]:
    """The arrays in a list of names and groups, or all that share the time axis.

    A file that `is_part` of a longer record may be short, and need not hold every name.
    """
    if names is not None and (found := container.get(names.strip("/"))):
        return [found]  # with no listing, which is slow or impossible in a remote store
    chosen = list[Variable]()
    for name in [None] if names is None else _split(names, container):
        if is_part and name and not _is_among(name, container.names()):
            continue
        candidates = _candidates(container, name, 1 if is_part else SHORTEST_SIGNAL)
        chosen += _on_the_time_axis(container, candidates, notes) if candidates[1:] else candidates
    return list(dict.fromkeys(chosen))


def choose_variable(container: Container, name: str | None, notes: list[str]) -> Variable:
    """As `choose_variables`, for those who can take only one."""
    if len(chosen := choose_variables(container, name, notes)) != 1:
        raise _several(chosen, [])
    return chosen[0]


def _split(names: str, container: Container) -> list[str]:
    """At each comma that is not part of an array's name."""
    if "," not in names:
        return [names]
    words, everything, found = names.split(","), container.names(), []
    while words:
        whole = (n for n in range(len(words), 1, -1) if _is_among(",".join(words[:n]), everything))
        count = next(whole, 1)
        name, words = ",".join(words[:count]), words[count:]
        found.append(name if _is_among(name, everything) else name.strip())
    return list(filter(None, found)) or [names]


def _is_among(name: str, everything: list[str]) -> bool:
    """As a path, a group or the last part of a path."""
    path = name.strip("/")
    return any(
        f"{other}/".startswith(f"{path}/") or posixpath.basename(other) == path
        for other in everything
    )


def _candidates(container: Container, name: str | None, shortest: int) -> list[Variable]:
    """The arrays that a name may mean."""
    path = (name or "").strip("/")
    if name is not None and (found := container.get(path)):
        return [found]
    names = container.names(path)
    if not names and path:
        everything = container.names()
        names = [other for other in everything if posixpath.basename(other) == path]
        if not names:
            held = (
                listed([repr(other) for other in everything if other], NAMES_SHOWN)
                or "one unnamed array"
            )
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
    candidates = _likeliest(container, candidates, shortest)
    if unreadable:
        raise _several(candidates, unreadable)
    return candidates


def _several(candidates: list[Variable], unreadable: list[str]) -> InputError:
    names = listed([*map(_described, candidates), *unreadable], NAMES_SHOWN)
    return InputError(f"it holds several variables: {names}. Choose with --variable")


def _on_the_time_axis(
    container: Container, candidates: list[Variable], notes: list[str]
) -> list[Variable]:
    """Those on the only time axis, or on the only one that is called `time`."""
    by_axis: dict[tuple[str, int], list[Variable]] = {}
    for variable in candidates:
        if axis := _time_axis(container, variable):
            by_axis.setdefault(axis, []).append(variable)
    called_time = [axis for axis in by_axis if posixpath.basename(axis[0]).lower() == "time"]
    if len(axes := called_time or list(by_axis)) != 1:
        raise _several(candidates, [])
    timed = by_axis[axes[0]]
    signals = [v for v in timed if not any(flag in v.attrs for flag in FLAGS)] or timed
    for why, skipped in (
        (f"not along {axes[0][0]}", [v.name for v in candidates if v not in timed]),
        ("flags", [v.name for v in timed if v not in signals]),
    ):
        if skipped:
            notes.append(f"skipped {listed(skipped)}: {why}. To scan them, give --variable")
    return signals


def _time_axis(container: Container, variable: Variable) -> tuple[str, int] | None:
    """The name and length of a variable's time axis, unless that could only be guessed."""
    coordinates = Coordinates(container, variable)
    try:
        axis, times = coordinates.time(None, None, [])
    except InputError:
        return None
    if coordinates.declared_axis() is None and (times is None or any(variable.dims)):
        return None
    dimension = posixpath.join(posixpath.dirname(variable.name), str(variable.dims[axis]))
    return times.name if times else dimension, variable.shape[axis]


def _likeliest(container: Container, variables: list[Variable], shortest: int) -> list[Variable]:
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
        lambda variable: max(variable.shape, default=0) >= shortest,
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
