"""Telling the samples of a growing array from the blanks that its writer has yet to fill.

A writer resizes first and writes chunks later, in any order. Until then a sample reads as missing
or as the fill value, often 0, and so may a real one. Such a blank is believed when:

- its channel has a later sample in the same chunk, since a chunk is written whole;
- the array has grown again, and has samples in the new part; or
- any later sample has been there for `PATIENCE`.
"""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from gpu_detect.errors import InputError
from gpu_detect.live.feed import Notes, has_time
from gpu_detect.sources.selected import Selected

PATIENCE = 60.0  # seconds
BLOCK_VALUES, SHORTEST_BLOCK = 1 << 22, 1024
SEARCH_SHARE = 0.1  # of the time, at most, goes on looking through an array sized far ahead
MOST_LENGTHS = 1000


class Writer:
    """What has been seen of the writer's progress."""

    def __init__(self, saved: dict[str, Any]) -> None:
        self._lengths: list[int] = saved.get("lengths", [])  # those the array has had
        self._sightings: list[list[Any]] = saved.get("sightings", [])  # when, and how far written
        self._appended: int = saved.get("appended", 0)  # up to here, a later append has begun
        self._awaited: int = saved.get("awaited", 0)  # up to here, the patience has run out
        self._ends = np.zeros(1, np.int64)  # of each channel's samples
        self._next_search = 0.0

    def state(self) -> dict[str, Any]:
        names = ("lengths", "sightings", "appended", "awaited")
        return {name: getattr(self, f"_{name}") for name in names}

    def observe_length(self, length: int) -> bool:
        """Whether it is new."""
        if self._lengths[-1:] == [length]:
            return False
        self._lengths = [*self._lengths[-MOST_LENGTHS:], length]
        return True

    def observe_samples(self, source: Selected, start: int, at_once: bool = False) -> bool:
        """Find how far each channel is written beyond `start`. Whether any has got further."""
        began, before = time.monotonic(), self._ends
        if began >= self._next_search or at_once:
            self._ends = np.maximum(before, _written_ends(source, start))
            self._next_search = began + (time.monotonic() - began) / SEARCH_SHARE
        end, now = int(self._ends.max()), time.time()
        if end > (self._sightings[-1][1] if self._sightings else self._awaited):
            self._sightings.append([now, end])
        while self._sightings and now - self._sightings[0][0] >= PATIENCE:
            self._awaited = self._sightings.pop(0)[1]
        while self._lengths and self._lengths[0] < end:
            self._appended = self._lengths.pop(0)
        return bool((self._ends > before).any())

    def written(
        self, source: Selected, start: int, stop: int, is_last: bool, notes: Notes
    ) -> np.ndarray:
        """The samples from `start`, up to the first blank that is still in doubt."""
        values = _read(source, start, stop)
        doubtful = _trailing(_blank(source, values), start, source.chunks[-1])
        waiting = np.logical_or.reduce(doubtful)
        believed = max(self._appended, int(self._ends.max()) if is_last else self._awaited)
        if is_last and _unset_times(source, source.length - 1, source.length).all():
            believed_times = max(self._appended, self._awaited)
        else:
            believed_times = believed
        waiting[: max(0, believed - start)] = False
        untimed = _unset_times(source, start, stop)
        untimed[: max(0, believed_times - start)] = False
        waiting |= untimed
        count = int(np.append(waiting, True).argmax())
        values, doubtful = values[:, :count], doubtful[:, :count]
        # A channel that has only fallen behind must not seem to have dropped to the fill value.
        ends = np.maximum(self._ends, self._appended)[:, None]
        if doubtful.any() and (late := doubtful & (np.arange(start, start + count) >= ends)).any():
            notes(f"from index {start + late.any(axis=0).argmax()}, unwritten samples are a gap")
            values = np.where(late, np.nan, values)
        return values


def block_end(source: Selected, start: int) -> int:
    """On the edge of a chunk, if one is near enough."""
    size, depth = _block_size(source), source.chunks[-1]
    edge = (start + size) // depth * depth
    return min(source.length, edge if edge > start else start + size)


def read_times(source: Selected, start: int, stop: int) -> np.ndarray | None:
    times = source.contents.labels.times
    return _guarded(source, times.read, start, stop) if times and times.read else None


def _block_size(source: Selected) -> int:
    return max(SHORTEST_BLOCK, BLOCK_VALUES // math.prod(source.channel_shape))


def _read(source: Selected, start: int, stop: int) -> np.ndarray:
    box = tuple(slice(0, side) for side in source.channel_shape)
    values = _guarded(source, source.read, box, start, stop)
    # A shard takes two reads, for its index and its chunk, and may be replaced between them.
    if getattr(source.contents.variable, "sharding", None):
        again = _guarded(source, source.read, box, start, stop)
        if not np.array_equal(values, again, equal_nan=True):
            raise InputError(f"{source.location} changes faster than it can be read")
    return values


def _guarded(source: Selected, read: Callable[..., np.ndarray], *where: Any) -> np.ndarray:
    try:
        return read(*where)
    except MemoryError:
        raise
    except Exception as error:  # each codec has its own kinds for a chunk that is half written
        why = source.location.scrub(str(error) or repr(error))
        raise InputError(
            f"{source.location} cannot be read between indices {where[-2]} and {where[-1]}: {why}. "
            "Repair it, or begin further on with --start"
        ) from None


def _blank(source: Selected, values: np.ndarray) -> np.ndarray:
    variable = source.contents.variable
    fill = np.full(1, getattr(variable, "fill", 0), variable.dtype.newbyteorder("="))
    return np.isnan(values) | (values == source.contents.packing.unpack(fill)[0])


def _unset_times(source: Selected, start: int, stop: int) -> np.ndarray:
    """Times are written apart from the samples. Only the very first is likely to be 0."""
    if (times := read_times(source, start, stop)) is None:
        return np.zeros(stop - start, bool)
    counts = times.view(np.int64) if times.dtype.kind in "mM" else times
    last_missing = np.logical_and.accumulate(~has_time(counts)[::-1])[::-1]
    return last_missing | ((counts == 0) & (np.arange(start, stop) > 0))


def _trailing(blank: np.ndarray, start: int, depth: int) -> np.ndarray:
    """The blanks that no sample follows in their chunk."""
    for edge in range(-(start % depth), blank.shape[1] if blank.any() else 0, depth):
        backward = blank[:, max(0, edge) : edge + depth][:, ::-1]
        backward[:] = np.logical_and.accumulate(backward, axis=1)
    return blank


def _written_ends(source: Selected, start: int) -> np.ndarray:
    """One past each channel's last sample that is no blank, or 0 if it has none from `start`."""
    ends, stop = np.zeros(math.prod(source.channel_shape), np.int64), source.length
    while stop > start and not ends.all():
        low = max(start, stop - _block_size(source))
        filled = ~_blank(source, _read(source, low, stop))
        ends = np.maximum(ends, np.where(filled.any(1), stop - filled[:, ::-1].argmax(1), 0))
        stop = low
    return ends
