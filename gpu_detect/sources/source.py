"""What a scan needs from its input, whatever the format."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd

Box = tuple[slice, ...]  # a unit-stride slice for each non-time dimension
Stretch = tuple[Box, int, int]  # samples [start, stop) of a box


def shape_of(box: Box) -> tuple[int, ...]:
    return tuple(side.stop - side.start for side in box)


class Source(Protocol):
    """The selected variables, channels and time range of an input, with time as the last dimension.

    A source pickles small, without samples or open handles, and may be read from many threads.
    Channels are numbered in C order over `channel_shape`, one variable after another, and samples
    from 0, within the selection.
    """

    channel_shape: tuple[int, ...]  # () for a single signal
    length: int
    chunks: tuple[int, ...]  # what is decoded at once, along channel_shape and then time
    itemsize: int  # bytes a sample, at most, of what `read` returns
    interval: float | None  # the usual time between samples in seconds, if it is known
    notes: list[str]  # what the user should be told: skipped columns, uneven sampling
    unread: dict[str, str]  # the files that could not be opened, and why

    def read(
        self, box: Box, start: int, stop: int, absent: list[np.ndarray] | None = None
    ) -> np.ndarray:
        """Samples shaped (channels in the box, stop - start): physical units, NaN if missing.

        `absent` collects a row for each chunk that was never written, if its first selected channel
        is in the box: that channel, the start and stop of what was read of the chunk, and whether
        the chunk begins there.
        """

    def edges(self, region: Box) -> list[Sequence[int]]:
        """Where chunks or files meet inside a box, with time as its last axis, along each axis."""

    def ticks(self, start: int, stop: int) -> np.ndarray | None:
        """Each sample's time in sampling intervals, or None if each step in the range is one."""

    def circles(self, channels: np.ndarray) -> np.ndarray:
        """360 or 2 pi for each channel of directions, else 0.

        `read` leaves them to be unwrapped, since counting turns would read all that lies before.
        """

    def around(self, margin: int) -> "Source":
        """The same channels, with at least `margin` more samples at each end, where there are."""

    def table(self, events: np.ndarray, position: bool) -> pd.DataFrame:
        """The public table for EVENT rows: labels, times, and indices into the stored array."""

    def channel_names(self, channels: np.ndarray) -> list[Any]:
        """The `channel` column, fit for JSON. With several variables, `variable/channel`."""

    def units(self, channel: int) -> str | None:
        """What a channel's samples are measured in, if the input says."""

    def stored_index(self, index: int) -> int:
        """The table's `index` for a sample of the selection."""

    def channel_numbers(self, table: pd.DataFrame) -> np.ndarray:
        """The channel number of each row of a table that `table` made."""

    def describe(self) -> dict[str, Any]:
        """JSON for run.json, without credentials. `location` and the read options reopen it."""

    def fingerprint(self, except_in: Sequence[Stretch] = ()) -> str:
        """Changes when the stored data does. Quick, whatever the size of the archive.

        Where the format allows, it leaves out the chunks under each stretch given.
        """

    def state(self, unreadable: Sequence[Stretch] = ()) -> dict[str, Any]:
        """JSON by which `unchanged` can later tell growth from other changes."""

    def unchanged(self, state: dict[str, Any]) -> int | None:
        """The stored index at which new data begins. None unless the input has only grown."""
