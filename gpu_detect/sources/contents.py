"""What opening a file yields, whatever its format."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from gpu_detect.errors import InputError
from gpu_detect.sources.labels import Labels
from gpu_detect.sources.packing import Packing
from gpu_detect.sources.variable import Variable, digest_of


class NoReadings(InputError):
    """A sound file with nothing in it. Among others, it is only a gap."""


class Ambiguous(InputError):
    """A file that reads differently under two values of `option`. Other files may settle it."""

    def __init__(self, message: str, option: str = "") -> None:
        super().__init__(message)
        self.option = option


class TableFacts(NamedTuple):
    """What else must be known of a table to join it to others, or to see that it has grown."""

    text: Path | None = None  # its file, unless that is Parquet
    id_column: str | None = None  # of a long table, as that option would give it
    columns: Sequence[str] = ()  # of a long table's readings
    # Channel, value and whether it was taken as missing, for each value that looks like a code.
    codes: Sequence[tuple[int, float, bool]] = ()


class Contents(NamedTuple):
    variable: Variable
    axis: int  # of time
    labels: Labels
    packing: Packing
    notes: list[str]
    surroundings: Callable[[], Any]  # the state of the file, and of the variable's coordinates
    times_name: str | None = None
    times_variable: Variable | None = None
    doubts: Callable[[], list[str]] = list  # more notes, for which some samples must be read
    table: TableFacts | None = None

    def prefix_state(self, length: int) -> Any:
        """JSON that changes with the first `length` samples, their times, labels or packing.

        Growth along time leaves it as it is.
        """
        names = [
            [name, size, None if labels is None else digest_of([labels.to_numpy()])]
            for name, size, labels in self.labels.dimensions
        ]
        samples = self.variable.prefix_state(self.axis, length)
        times = None  # a table's samples have their times with them
        if stored := self.times_variable:
            meaning = [str(stored.attrs.get(key)) for key in ("units", "calendar")]
            times = [stored.prefix_state(0, length), meaning]
        return [samples, times, names, self.packing.state()]
