"""What a stream remembers of each channel.

Positions count present samples from the start of the history, which moves on an epoch at a time.
"""

from typing import Any, NamedTuple

import numpy as np

from gpu_detect.detection.adaptive.changes import CHANGE, SHORTEST
from gpu_detect.detection.adaptive.trace import POSITION, SHIFT, SUMMED, rows_before
from gpu_detect.kernels.compiled import inner
from gpu_detect.kernels.contract import BLOCK, BURST, LOOKBACK

# A block is cleaned for good once LAG more samples have come, given CONTEXT samples before it.
LAG, CONTEXT = 2 * BURST, (LOOKBACK + 2) * BLOCK
TAIL = CONTEXT + BLOCK + LAG
# The first blocks are cleaned together, and the noise is first measured on them.
WARM_UP = LOOKBACK * BLOCK
# At most this many promising candidates wait for a wider window.
MOST_WAITING = 128

CHANNEL = np.dtype(
    [
        ("scale", np.float64),  # working units over the data's
        ("origin", np.int64),  # the index of position 0, but for the gaps in the clock
        ("missing", np.int64),  # samples since the last present one
        ("received", np.int64),  # the positions that have come...
        ("stored", np.int64),  # ...that are cleaned and in the history...
        ("now", np.int64),  # ...and that the last decision saw
        ("next_survey", np.int64),
        ("epochs", np.int64),  # that have been forgotten
        ("gaps", np.int64),  # how many rows of the clock, the changes and the agenda are in use
        ("changes", np.int64),
        ("waiting", np.int64),
        ("agenda", np.int64, (2, MOST_WAITING)),
        ("tail", np.float64, TAIL),  # the last samples as they came, after NaN to fill it
    ],
    align=True,
)


class History(NamedTuple):
    """Arrays with a row for each channel, or one channel's rows."""

    samples: np.ndarray
    means: np.ndarray
    roughness: np.ndarray
    variance: np.ndarray  # as `loudness` measures it, on all that the last decision saw
    trailing: np.ndarray  # a guess at the same from earlier blocks alone, for nominating
    clock: np.ndarray
    changes: np.ndarray


def empty_history(channels: int) -> History:
    return History(
        np.empty((channels, 0)),
        np.empty((channels, 0)),
        np.empty((channels, 0), np.float32),
        np.empty((channels, 0, 3), np.float32),
        np.empty((channels, 0, 3), np.float32),
        np.empty((channels, 0, 3), np.int64),
        np.empty((channels, 0), CHANGE),
    )


def in_use(positions: Any, gaps: Any, changes: Any) -> list[Any]:
    """How much of each array of a history holds this many positions, gaps and changes."""
    blocks = -(-positions // BLOCK)
    return [blocks * BLOCK, blocks, blocks, blocks, blocks, gaps, changes]


def with_room(history: History, sizes: list[int]) -> History:
    """The same history, in larger arrays where these are shorter than `sizes`."""
    arrays = []
    for array, size in zip(history, sizes, strict=True):
        if size > array.shape[1]:
            larger = np.empty((len(array), 2 * size, *array.shape[2:]), array.dtype)
            larger[:, : array.shape[1]] = array
            array = larger
        arrays.append(array)
    return History(*arrays)


@inner
def note_gaps(channel: Any, clock: np.ndarray, samples: np.ndarray, present: int) -> None:
    """Count new samples, of which `present` are not missing, and put their gaps on the clock."""
    if present == len(samples) and not channel.missing:
        channel.received += present
        return
    for sample in samples:
        if not np.isfinite(sample):
            channel.missing += 1
            continue
        if channel.missing:
            add_gap(clock, channel.gaps, channel.received, channel.missing)
            channel.gaps, channel.missing = channel.gaps + 1, 0
        channel.received += 1


@inner
def add_gap(clock: np.ndarray, row: int, position: int, missing: int) -> None:
    shift = summed = 0
    if row:
        shift = clock[row - 1, SHIFT]
        summed = clock[row - 1, SUMMED] + shift * (position - clock[row - 1, POSITION])
    clock[row, POSITION], clock[row, SHIFT], clock[row, SUMMED] = position, shift + missing, summed


@inner
def index_of(channel: Any, clock: np.ndarray, position: int) -> int:
    row = rows_before(clock[: channel.gaps], position + 1)
    return channel.origin + position + (clock[row - 1, SHIFT] if row else 0)


@inner
def keep_tail(channel: Any, samples: np.ndarray) -> None:
    """Keep those of the last present samples that the next sweep needs."""
    wanted, i = channel.received - max(channel.stored - CONTEXT, 0), len(samples)
    for k in range(TAIL):
        channel.tail[TAIL - 1 - k] = np.nan
        while k < wanted and not np.isfinite(channel.tail[TAIL - 1 - k]):
            i -= 1
            channel.tail[TAIL - 1 - k] = samples[i]


@inner
def forget(channel: Any, history: History, epoch: int) -> None:
    """Drop the oldest `epoch` positions, and count from there."""
    later, blocks = history.samples[epoch : channel.stored], epoch // BLOCK
    for i in range(len(later)):
        history.samples[i] = later[i]
    for block in range(len(later) // BLOCK):
        history.means[block] = history.means[block + blocks]
        history.roughness[block] = history.roughness[block + blocks]
        for column in range(3):
            history.variance[block, column] = history.variance[block + blocks, column]
            history.trailing[block, column] = history.trailing[block + blocks, column]

    clock = history.clock
    dropped = rows_before(clock[: channel.gaps], epoch + 1)
    channel.origin = index_of(channel, clock, epoch)
    shift = clock[dropped - 1, SHIFT] if dropped else 0
    for row in range(dropped, channel.gaps):
        missing, shift = clock[row, SHIFT] - shift, clock[row, SHIFT]
        add_gap(clock, row - dropped, clock[row, POSITION] - epoch, missing)
    channel.gaps -= dropped

    kept = 0
    for k in range(channel.changes):
        change = history.changes[k]
        change.at, change.low, change.high = (
            change.at - epoch,
            change.low - epoch,
            change.high - epoch,
        )
        if change.at >= SHORTEST:
            history.changes[kept] = change
            kept += 1
    channel.changes = kept
    for k in range(channel.waiting):  # a turn and a candidate both hold a position from bit 8
        channel.agenda[0, k] -= epoch << 8
        channel.agenda[1, k] -= epoch << 8
    channel.received -= epoch
    channel.stored -= epoch
    channel.now -= epoch
    channel.epochs += 1
