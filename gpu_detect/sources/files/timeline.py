"""The times of many files, each once and in order, without holding them all."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gpu_detect.sources.files.pieces import Piece
from gpu_detect.sources.variable import covering, grouped

# Times in two files are one time if they are nearer than the least step over this. Each file may
# round them in its own way.
SAME_TIME = 100


class Span(NamedTuple):
    piece: Piece
    rows: slice  # of the piece's keys
    at: slice | np.ndarray  # where those lie in the range that was asked for


class Timeline:
    """Time is cut into *blocks* at the starts of files. Most blocks are one whole file."""

    def __init__(
        self, pieces: list[Piece], keys: Callable[[Piece], np.ndarray], dtype: np.dtype
    ) -> None:
        """`pieces` are in the order of their first times."""
        self._keys, self.dtype = keys, dtype
        step = min((piece.step for piece in pieces if piece.step), default=0)
        self.tolerance = step / SAME_TIME if dtype.kind == "f" else step // SAME_TIME
        self._blocks: list[list[Piece]] = []
        lows, middle = [], -np.inf
        for piece in pieces:
            # Files that cover much the same time, as one for each sensor do, share a block.
            if (low := piece.first - self.tolerance) > middle:
                before = self._blocks[-1] if self._blocks else []
                self._blocks.append([other for other in before if other.last >= low])
                lows.append(low)
                middle = piece.first + (piece.last - piece.first) // 2
            self._blocks[-1].append(piece)
        self._lows = np.array(lows, dtype)
        following = zip(self._blocks, [*lows[1:], np.inf], strict=True)
        self._is_whole = [len(block) == 1 and block[0].last < low for block, low in following]
        counts = [
            block[0].length if self._is_whole[number] else len(self._times(number))
            for number, block in enumerate(self._blocks)
        ]
        self._starts = np.cumsum([0, *counts])
        self.length = int(self._starts[-1])

    def _times(self, number: int) -> np.ndarray:
        if self._is_whole[number]:
            return self._keys(self._blocks[number][0]).astype(self.dtype, copy=False)
        shares = [keys[rows] for _, keys, rows in self._shares(number)]
        times = np.sort(np.concatenate(shares, dtype=self.dtype), kind="stable")
        return times[np.append(True, np.diff(times) > self.tolerance)]

    def _shares(self, number: int) -> Iterator[tuple[Piece, np.ndarray, slice]]:
        """Each file of a block, its keys, and which of them lie in the block."""
        for piece in self._blocks[number]:
            keys = self._keys(piece)
            start, stop, *_ = *keys.searchsorted(self._lows[number : number + 2]), len(keys)
            yield piece, keys, slice(int(start), int(stop))

    def keys(self, start: int, stop: int) -> np.ndarray:
        parts = [self._times(n)[inside] for n, inside, _ in covering(self._starts, start, stop)]
        return np.concatenate([np.empty(0, self.dtype), *parts])

    def take(self, indices: np.ndarray) -> np.ndarray:
        keys = np.empty(len(indices), self.dtype)
        for number, rows in grouped(self._starts.searchsorted(indices, "right") - 1):
            keys[rows] = self._times(number)[indices[rows] - self._starts[number]]
        return keys

    def index_of(self, key: float) -> int:
        """Of the first time that is not before this one."""
        number = max(0, int(self._lows.searchsorted(key, "right")) - 1)
        return int(self._starts[number] + self._times(number).searchsorted(key - self.tolerance))

    def spans(self, start: int, stop: int) -> Iterator[Span]:
        """What each file has of a range. Where they overlap, the one that began first is first."""
        for number, inside, at in covering(self._starts, start, stop):
            if self._is_whole[number]:
                yield Span(self._blocks[number][0], inside, at)
                continue
            times = self._times(number)
            for piece, keys, rows in self._shares(number):
                places = times.searchsorted(keys[rows], "right") - 1
                first, end = places.searchsorted([inside.start, inside.stop]).tolist()
                if first < end:
                    places = places[first:end] + (at.start - inside.start)
                    is_run = places[-1] - places[0] + 1 == len(places)
                    where = slice(int(places[0]), int(places[-1]) + 1) if is_run else places
                    yield Span(piece, slice(rows.start + first, rows.start + end), where)

    def edges(self, start: int, stop: int) -> list[int]:
        """Where files meet inside a range, or if it lies in one file, where its chunks do."""
        first, end = self._starts.searchsorted([start + 1, stop])
        if first < end or not self._is_whole[first - 1]:
            return self._starts[first:end].tolist()
        depth = self._blocks[first - 1][0].depth
        return list(range(start + depth - (start - self._starts[first - 1]) % depth, stop, depth))

    def files_under(self, start: int, stop: int) -> set[str]:
        under = covering(self._starts, start, stop)
        return {piece.path for number, *_ in under for piece in self._blocks[number]}
