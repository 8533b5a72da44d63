"""What opening a file yields, whatever its format."""

from collections.abc import Callable
from typing import Any, NamedTuple

from gpu_detect.sources.labels import Labels
from gpu_detect.sources.packing import Packing
from gpu_detect.sources.variable import Variable


class Contents(NamedTuple):
    variable: Variable
    axis: int  # of time
    labels: Labels
    packing: Packing
    notes: list[str]
    surroundings: Callable[[], Any]  # the state of the file, and of the variable's coordinates
    times_name: str | None = None
