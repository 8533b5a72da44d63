"""Rectangular sets of channels, and stretches of them."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gpu_detect.sources.source import Box, shape_of

Shape = tuple[int, ...]


class Part(NamedTuple):
    """The tiles numbered [first, stop) of a box of channels."""

    box: Box
    first: int
    stop: int


class Hole(NamedTuple):
    """Samples [start, stop) of a box of channels, which could not be read."""

    box: Box
    start: int
    stop: int
    reason: str

    @classmethod
    def at(cls, region: Box, reason: str) -> "Hole":
        return cls(region[:-1], region[-1].start, region[-1].stop, reason)

    @property
    def region(self) -> Box:
        """The box, with time as one more axis."""
        return (*self.box, slice(self.start, self.stop))


def corners(box: Box) -> tuple[tuple[int, int], ...]:
    """The box in a form that can be hashed, sorted and stored."""
    return tuple((side.start, side.stop) for side in box)


def width(box: Box) -> int:
    return math.prod(shape_of(box))


def channels_in(box: Box, channel_shape: Shape) -> np.ndarray:
    """The numbers of the box's channels, in increasing order."""
    numbers = np.zeros(1, np.int64)
    for side, extent in zip(box, channel_shape, strict=True):
        numbers = np.add.outer(numbers * extent, np.arange(side.start, side.stop)).ravel()
    return numbers


def bounding(boxes: Iterable[Box]) -> Box:
    return tuple(
        slice(min(side.start for side in sides), max(side.stop for side in sides))
        for sides in zip(*boxes, strict=True)
    )


def cut(box: Box, shape: Shape) -> Iterator[Box]:
    """Cover `box` with boxes of `shape`, smaller at its far edges."""
    return itertools.product(
        *(
            [slice(at, min(at + step, side.stop)) for at in range(side.start, side.stop, step)]
            for side, step in zip(box, shape, strict=True)
        )
    )


def fitting_shape(extent: Shape, chunks: Shape, most: int) -> Shape:
    """A box within `extent` of at most `most` channels: whole chunks, or a share of one."""
    shape = list(map(min, chunks, extent))
    for axis in range(len(shape)):
        room = max(1, most // (math.prod(shape) // shape[axis]))
        shares = -(-shape[axis] // room)
        shape[axis] = -(-shape[axis] // shares)
    for axis in reversed(range(len(shape))):
        shape[axis] = min(extent[axis], shape[axis] * max(1, most // math.prod(shape)))
    return tuple(shape)
