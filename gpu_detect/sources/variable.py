"""What each array format provides. The meaning of its attributes is worked out elsewhere."""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np

Region = tuple[slice, ...]  # a unit-stride slice for each axis, in stored order

# How many values of an array without chunks count as one.
NOMINAL_CHUNK = 1 << 16
# A fill value this large is a marker such as -9999. Smaller ones may be real readings.
LEAST_MARKER = 999


class Variable:
    """An array on disk, read on demand and from any thread."""

    name: str  # its path within the file or store
    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...]
    dims: tuple[str | None, ...]
    attrs: dict[str, Any]
    fills: tuple[Any, ...] = ()  # values that the format itself takes as missing
    may_lack_chunks = False

    def check(self, notes: list[str]) -> None:
        """Refuse now what would make every read fail, and note what might surprise."""

    def read(self, region: Region) -> np.ndarray:
        """The stored values, which the caller must not change."""
        raise NotImplementedError

    def read_written(self, region: Region) -> tuple[np.ndarray, list[Region]]:
        """The stored values, and the parts of them that were never written."""
        return self.read(region), []

    def state(self, except_in: Sequence[Region] = ()) -> Any:
        """JSON that changes with the stored values, where the container's own state does not."""
        return None

    def read_all(self) -> np.ndarray:
        return self.read(tuple(slice(0, side) for side in self.shape))


class Container(Protocol):
    """A file or store of arrays."""

    def names(self, group: str = "") -> list[str]:
        """The paths of the arrays in a group and in those below it."""

    def get(self, name: str) -> Variable | None: ...

    def state(self) -> Any:
        """JSON that changes when the file does."""


class InMemory(Variable):
    def __init__(self, name: str, values: np.ndarray) -> None:
        self.name, self.values, self.shape, self.dtype = name, values, values.shape, values.dtype
        self.chunks = nominal_chunks(values.shape, fortran=not values.flags.c_contiguous)
        self.dims, self.attrs = (None,) * values.ndim, {}

    def read(self, region: Region) -> np.ndarray:
        return self.values[region]


def nominal_chunks(shape: tuple[int, ...], fortran: bool = False) -> tuple[int, ...]:
    """For an array in one piece: a block of values that lie together, and so are read together."""
    chunks: list[int] = []
    for side in shape if fortran else shape[::-1]:
        chunks.append(max(1, min(side, NOMINAL_CHUNK // math.prod(chunks))))
    return tuple(chunks if fortran else chunks[::-1])


def overlaps(side: slice, chunk: int) -> list[tuple[int, slice, slice]]:
    """Each chunk that `side` meets: its number, and their common part within each of them."""
    found = []
    for number in range(side.start // chunk, -(-side.stop // chunk)):
        edge = number * chunk
        low, high = max(side.start, edge), min(side.stop, edge + chunk)
        inside = slice(low - edge, high - edge)
        found.append((number, inside, slice(low - side.start, high - side.start)))
    return found


def file_state(path: Path) -> list[Any]:
    """The size and time of change of a file, or of each file in a folder."""
    if path.is_dir():
        return [[entry.name, file_state(entry)] for entry in sorted(path.iterdir())]
    status = os.stat(path)
    return [status.st_size, status.st_mtime_ns]


def plain(attribute: Any) -> Any:
    """An attribute with text as text, whether it was stored as bytes or in an array of one."""
    if isinstance(attribute, np.ndarray) and attribute.size == 1 and attribute.dtype.kind in "OSU":
        attribute = attribute.item()
    return attribute.decode(errors="replace") if isinstance(attribute, bytes) else attribute
