"""Find the signal among the arrays of a file or store."""

import math

from gpu_detect.errors import InputError
from gpu_detect.sources.calendars import stored_times
from gpu_detect.sources.choose import choose_variable
from gpu_detect.sources.contents import Contents
from gpu_detect.sources.coordinates import Coordinates, read_labels
from gpu_detect.sources.labels import Labels, dimension
from gpu_detect.sources.options import ReadOptions
from gpu_detect.sources.packing import Packing
from gpu_detect.sources.signals import refuse_unreal
from gpu_detect.sources.variable import Container

# Positions and indices must fit in 64 bits, with room for arithmetic on them.
MOST_VALUES = 1 << 60
TABLE_OPTIONS = (
    "time_zone",
    "date_order",
    "decimal",
    "delimiter",
    "encoding",
    "id_column",
    "bad_rows",
)


def array_contents(
    container: Container, name: str | None, options: ReadOptions, axis: int | str | None
) -> Contents:
    for option in TABLE_OPTIONS:
        if getattr(options, option) is not None:
            raise InputError(f"it is not a table, so drop --{option.replace('_', '-')}")
    variable, notes = choose_variable(container, name), list[str]()
    what = f"the variable {variable.name}" if variable.name else "the array"
    refuse_unreal(variable.dtype, what)
    if not variable.shape:
        raise InputError(f"{what} is a single value. Give an array of samples")
    if math.prod(max(1, side) for side in variable.shape) > MOST_VALUES:
        raise InputError(
            f"{what} claims the shape {variable.shape}, and an array may have at most "
            f"{MOST_VALUES:,} values. Check its metadata"
        )
    variable.check(notes)
    coordinates = Coordinates(container, variable)
    time, times = coordinates.time(axis, options.time_column, notes)
    notes += coordinates.notes
    dimensions, used = [], [times] if times else []
    for n, (dim, size) in enumerate(zip(variable.dims, variable.shape, strict=True)):
        if n != time:
            used += filter(None, [names := coordinates.labels(n)])
            dimensions.append(dimension(dim, n, size, names and read_labels(names), notes))
    try:
        missing = [float(word) for word in options.missing]
    except ValueError:
        raise InputError("it holds only numbers, so --missing must give numbers") from None
    return Contents(
        variable,
        time,
        Labels(
            tuple(dimensions), stored_times(times, variable.shape[time], notes) if times else None
        ),
        Packing(variable, missing, options.absent_chunks),
        notes,
        lambda: [container.state(), *(coordinate.state() for coordinate in used)],
        times.name if times else None,
        times,
    )
