"""What is known of one tile while it is searched.

A *position* counts present samples. Level k of the *pyramid* has bins of 2**k positions, and holds
the differences of their means: difference j leads from bin j - 1 to bin j. So a step is an impulse,
and no offset costs any precision. A *cell* is CELL bins.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gpu_detect.kernels.records import CELL

ORDER = CELL - 1  # of the autoregression, and the differences in a full window
NONE, EXCURSION = -1, -2  # in place of a kind of change


@dataclass
class Change:
    kind: int
    fit: int
    level: int  # where it was measured
    edge: int  # how many differences it takes there
    onset: float  # in positions; a step before position p is at p - 0.5
    first: int  # the differences of level 0 that no other window may hold
    stop: int
    size: float
    deviation: float
    bar: float
    merit: float = 0.0  # how strongly it claims its window
    rung: int = 0  # where it was found
    round: int = 0  # of its rung, from 1; 0 once that is over; NONE for one of a crowd
    low: int = 0  # the 95% interval of the first new position
    high: int = 0

    @property
    def score(self) -> float:
        return abs(self.size) / self.deviation

    def place(self, level: int) -> int:
        return int(self.onset + 1) >> level


class Window(NamedTuple):
    """Some differences of a level. A closed side ends at a change, or at the signal's end."""

    first: int
    stop: int
    closed_left: bool
    closed_right: bool

    @property
    def size(self) -> int:
        return self.stop - self.first


class Model(NamedTuple):
    """A level's noise, and the filters for it. They take the differences to have variance 1."""

    order: int
    is_white: bool
    variance: float  # of the differences, over the loudness
    slope_variance: float  # over that
    whiten: list[np.ndarray]  # for each degree of trend: a window's differences to its innovations
    templates: list[np.ndarray]  # for each fit: (innovation, place of the change)
    taps: list[np.ndarray]  # for each kind: the sliding filter
    footprint: list[float]  # its outputs per degree of freedom


@dataclass
class Output:
    """One sliding filter on one level. Squares are over the loudness."""

    energy: np.ndarray  # per cell, the mean square; negative if unknown
    peaks: np.ndarray  # per cell, the largest square, and its place
    places: np.ndarray
    density: float = 1.0  # the usual energy
    freedom: float = 1.0  # the degrees of freedom behind that
    tails: float = 1.0  # how far heavy tails raise the bar
    busy: bool = False  # most cells hold a peak


@dataclass
class Level:
    differences: np.ndarray
    floor: float = field(init=False)  # the least variance that a bin can have
    stuck: float = field(init=False)  # a cell no louder than this says nothing of the noise
    loudness: np.ndarray = field(init=False)  # per cell, the variance of white noise this rough
    fine: np.ndarray = field(init=False)  # per cell, the mean loudness of level 0
    share: float = field(init=False)  # the usual ratio of the two
    model: Model = field(init=False)
    outputs: dict[int, Output] = field(default_factory=dict)  # by kind

    @property
    def bins(self) -> int:
        return len(self.differences)

    @property
    def cells(self) -> int:
        return -(-self.bins // CELL)

    def cell_of(self, place: int) -> int:
        return min(place // CELL, self.cells - 1)


@dataclass
class Tile:
    plan: Any  # the fields of a PLAN, as attributes
    length: int  # with the missing samples
    times: np.ndarray  # of each position
    interval: float = 1.0  # the usual time between them
    uneven: bool = False
    no_crowd_on: int = NONE  # a level, since the one below it is plainly red noise
    unsteady: bool = False  # its loudness varies
    has_baseline: bool = False  # a wave has been subtracted
    min_length: int = 1  # in positions
    values: np.ndarray = field(init=False)  # in working units, less any cycles
    rounding: float = 0.0
    quantum: float = 0.0  # the last digit of a coarse sensor
    moving: float = 1.0  # the share of its samples that move
    levels: list[Level] = field(default_factory=list)
    top_level: int = 0  # the highest that has been searched
    changes: list[Change] = field(default_factory=list)  # in order
    sure_count: int = 0

    @property
    def count(self) -> int:
        return len(self.times)

    @property
    def trend_degree(self) -> int:
        """The highest that any filter annihilates, and at least a line."""
        return self.plan.smooth_degree - 2

    @property
    def is_exact(self) -> bool:
        """Whether so much is known of the change that its onset within a bin matters to the fit."""
        return bool(self.plan.fractional) or self.plan.kinds > 2


def by_cell(values: np.ndarray, fill: Any = 0) -> np.ndarray:
    return np.pad(values, (0, -len(values) % CELL), constant_values=fill).reshape(-1, CELL)


def probes(parts: int, count: int) -> np.ndarray:
    """The middles of this many equal parts of `count`."""
    return (2 * np.arange(parts) + 1) * count // (2 * parts)


def ranked(values: Any, rank: int) -> float:
    return float(np.partition(values, rank)[rank])


def median(values: Any) -> Any:
    """Along the last axis. Of an even count it is the upper one, which needs no arithmetic."""
    return np.sort(values)[..., np.shape(values)[-1] // 2]


def widened(marks: np.ndarray, before: int, after: int) -> np.ndarray:
    """Each mark, and so many places before and after it."""
    return np.convolve(marks, np.ones(before + after + 1))[before : before + len(marks)] > 0
