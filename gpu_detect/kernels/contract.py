"""What every back end computes. `reference` is the exact statement of it.

The records here are also the compiled core's: its structs are written from them.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

from gpu_detect.algebra.filters import Filter
from gpu_detect.kernels.records import RECORDS

EVENT, SUMMARY, SCOUT, PLAN = (np.dtype(fields, align=True) for fields in RECORDS.values())


class Plan(NamedTuple):
    """What to look for. `detection.plan` makes it from the settings."""

    record: np.ndarray  # one PLAN
    paper_taps: np.ndarray | None  # float32: the paper's v on differences, for each rung and kind


class Found(NamedTuple):
    events: np.ndarray  # EVENT rows in any order; `channel` is the row, and `tile` the tile's place
    summaries: np.ndarray  # SUMMARY (channels, tiles)


class Backend(Protocol):
    """`samples` is (channels, length), of any real type, byte order and strides, and on the host or
    the back end's device. NaN and infinities are missing."""

    def batch_samples(self, plan: Plan) -> int:
        """About how many samples `find` should get in a call."""

    def find(self, samples: Any, tiles: np.ndarray, ticks: np.ndarray | None, plan: Plan) -> Found:
        """The changes in each tile of each channel, none of which depends on another.

        `tiles` has a row of first sample and length for each. `ticks` gives each sample's time in
        sampling intervals, where that is not its index.
        """

    def slide(self, samples: Any, filter: Filter) -> Any:
        """out[i] = gain * x[i] + the sum over j of taps[j] * (x[i - lead + j] - x[i]).

        Summed in float64, and returned as `output_type` on the side that the samples came from. It
        is NaN where the window does not fit or the result is not finite, so wherever the window
        holds a missing sample. No sample outside a window may affect its result, even by rounding.
        Any other sample of the window may stand for x[i], because the taps sum to `gain`.
        """


def output_type(stored: np.dtype) -> np.dtype:
    """float32 for the types that it holds exactly, and otherwise float64."""
    return np.dtype(np.float32 if np.can_cast(stored, np.float32) else np.float64)


def to_host(array: Any) -> np.ndarray:
    return array if isinstance(array, np.ndarray) else array.get()


def even_runs(whole: range, count: int) -> list[range]:
    """So many runs of about equal length, or one for each item if those are fewer."""
    count = min(count, len(whole))
    return [whole[len(whole) * k // count : len(whole) * (k + 1) // count] for k in range(count)]


def move(events: np.ndarray, samples: int, tiles: int) -> None:
    """Renumber, in place, the events of a batch that starts this far into a longer one."""
    for column in ("index", "index_low", "index_high", "position"):
        events[column] += samples
    events["tile"] += tiles
