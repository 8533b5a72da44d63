"""What each array format provides. The meaning of its attributes is worked out elsewhere."""

import hashlib
import math
import os
import stat
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

Region = tuple[slice, ...]  # a unit-stride slice for each axis, in stored order

# How many values of an array without chunks count as one.
NOMINAL_CHUNK = 1 << 16
# A fill value this large is a marker such as -9999. Smaller ones may be real readings.
LEAST_MARKER = 999
# A digest covers every value up to this many, and a sample of about as many beyond that.
MOST_DIGESTED = 1 << 23


class Variable:
    """An array on disk, read on demand and from any thread."""

    name: str  # its path within the file or store
    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...]
    dims: tuple[str | None, ...]
    attrs: dict[str, Any]
    fills: tuple[Any, ...] = ()  # values that the format itself takes as missing
    may_lack_chunks = False  # true of all that is stored in chunks
    index: pd.Index | None = None  # its values as times or labels, if they are decoded already

    @property
    def coordinates(self) -> list[str]:
        """The names of the arrays that are declared to describe it."""
        return str(self.attrs.get("coordinates", "")).split()

    @property
    def header(self) -> dict[str, Any]:
        """Its attributes and those of its groups, where those may state an instrument's clock."""
        return {}

    def count_chunks(self, most: int) -> int | None:
        """How many chunks may be stored, up to `most`. None if that cannot be told."""
        return None

    def check(self) -> None:
        """Refuse now what would make every read fail."""

    def read(self, region: Region) -> np.ndarray:
        """The stored values, which the caller must not change."""
        raise NotImplementedError

    def read_written(self, region: Region) -> tuple[np.ndarray, list[Region]]:
        """The stored values, and the part of them that lies in each absent chunk."""
        return self.read(region), []

    def state(self, except_in: Sequence[Region] = ()) -> Any:
        """JSON that changes with the stored values, where the container's own state does not."""
        return None

    def prefix_state(self, axis: int, length: int) -> Any:
        """JSON that changes with the first `length` samples along `axis`, but not with growth."""
        shape = resized(self.shape, axis, min(length, self.shape[axis]))
        return [list(shape), self.dtype.name, self.digest(axis, 0, shape[axis])]

    def digest(self, axis: int, start: int, stop: int) -> str:
        """Of the values in a range, or if they are many, of evenly spread blocks and the tail."""
        shape = resized(self.shape, axis, stop - start)
        if math.prod(shape) <= MOST_DIGESTED:
            block, places = shape, [(0,) * len(shape)] if math.prod(shape) else []
        else:
            block = self.chunks if self.may_lack_chunks else nominal_chunks(shape)
            grid = tuple(-(-side // step) for side, step in zip(shape, block, strict=True))
            most = max(1, MOST_DIGESTED // 2 // max(math.prod(block), NOMINAL_CHUNK // 4))
            tail = (
                resized(at, axis, grid[axis] - 1) for at in spread(resized(grid, axis, 1), most)
            )
            places = sorted({*spread(grid, most), *tail})
        corner = resized((0,) * len(shape), axis, start)
        regions = (
            tuple(
                slice(first + at * step, first + min(side, (at + 1) * step))
                for first, at, step, side in zip(corner, place, block, shape, strict=True)
            )
            for place in places
        )
        return digest_of(map(self.read, regions))

    def read_all(self) -> np.ndarray:
        return self.read(tuple(slice(0, side) for side in self.shape))


class Container:
    """A file or store of arrays. Each group is listed once, and each array opened once.

    A format with no groups gives all its `arrays`. Others override `_list` and `_open`.
    """

    def __init__(self, path: Path | None, arrays: Iterable[Variable] = ()) -> None:
        self.path = path
        self._arrays: dict[str, Variable | None] = {array.name: array for array in arrays}
        self._names = {"": list(self._arrays)} if self._arrays else {}

    def names(self, group: str = "") -> list[str]:
        """The paths of the arrays in a group and in those below it."""
        if group not in self._names:
            self._names[group] = self._list(group)
        return self._names[group]

    def get(self, name: str) -> Variable | None:
        if name not in self._arrays:
            self._arrays[name] = self._open(name)
        return self._arrays[name]

    def state(self) -> Any:
        """JSON that changes when the file does. In a store, each array has its own."""
        return file_state(self.path) if self.path else None

    def _list(self, group: str) -> list[str]:
        return []

    def _open(self, name: str) -> Variable | None:
        return None


class InMemory(Variable):
    def __init__(
        self,
        name: str,
        values: np.ndarray,
        attrs: dict[str, Any] | None = None,
        index: pd.Index | None = None,
    ) -> None:
        self.index = index
        self.name, self.values, self.shape, self.dtype = name, values, values.shape, values.dtype
        self.chunks = nominal_chunks(values.shape, fortran=not values.flags.c_contiguous)
        self.dims, self.attrs = (None,) * values.ndim, attrs or {}

    def read(self, region: Region) -> np.ndarray:
        return self.values[region]


class View(Variable):
    """Another reading of a stored array, which it resembles unless a subclass says otherwise."""

    def __init__(self, stored: Variable) -> None:
        self.stored = stored
        self.name = stored.name
        self.attrs = stored.attrs
        self.dims = stored.dims
        self.shape, self.dtype, self.chunks = stored.shape, stored.dtype, stored.chunks
        self.fills, self.may_lack_chunks = stored.fills, stored.may_lack_chunks

    @property
    def coordinates(self) -> list[str]:
        return self.stored.coordinates

    def check(self) -> None:
        self.stored.check()

    def state(self, except_in: Sequence[Region] = ()) -> Any:
        return self.stored.state(except_in)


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


def covering(edges: np.ndarray, start: int, stop: int) -> Iterator[tuple[int, slice, slice]]:
    """As `overlaps`, for blocks of any lengths that lie between these edges."""
    first, end = int(edges.searchsorted(start, "right")) - 1, int(edges.searchsorted(stop))
    for number in range(first, min(end, len(edges) - 1)):
        edge, following = edges[number : number + 2].tolist()
        low, high = max(start, edge), min(stop, following)
        yield number, slice(low - edge, high - edge), slice(low - start, high - start)


def grouped(codes: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each code, and the places that hold it."""
    order = np.argsort(codes, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1) if len(codes) else ():
        yield int(codes[rows[0]]), rows


def resized(shape: tuple[int, ...], axis: int, side: int) -> tuple[int, ...]:
    return (*shape[:axis], side, *shape[axis + 1 :])


def spread(grid: Sequence[int], most: int) -> Iterator[tuple[int, ...]]:
    """Every place in the grid, or `most` of them, from the first to the last."""
    total = math.prod(grid)
    count = min(total, most)
    for n in range(count):
        rest, place = n * (total - 1) // max(1, count - 1), []
        for side in reversed(grid):
            rest, at = divmod(rest, side)
            place.append(at)
        yield tuple(place[::-1])


def digest_of(arrays: Iterable[np.ndarray]) -> str:
    digest = hashlib.sha256()
    for values in arrays:
        if values.dtype.kind in "biufmM":
            digest.update(values.astype(values.dtype.newbyteorder("<"), copy=False).tobytes())
        else:
            digest.update(repr(values.tolist()).encode())
    return digest.hexdigest()


def file_state(path: Path) -> list[Any]:
    """The size and time of change of a file, or of each file in a folder."""
    if stat.S_ISDIR((status := os.stat(path)).st_mode):
        return [[entry.name, file_state(entry)] for entry in sorted(path.iterdir())]
    return [status.st_size, status.st_mtime_ns]


def plain(attribute: Any) -> Any:
    """An attribute with text as text, whether it was stored as bytes or in an array of one."""
    if isinstance(attribute, np.ndarray) and attribute.size == 1 and attribute.dtype.kind in "OSU":
        attribute = attribute.item()
    return attribute.decode(errors="replace") if isinstance(attribute, bytes) else attribute
