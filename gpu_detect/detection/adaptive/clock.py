"""Positions count present samples only. These map them back to indices and times."""

import numpy as np

from gpu_detect.detection.adaptive.trace import POSITION, SHIFT, SUMMED


def _keys(channel: np.ndarray, position: np.ndarray) -> np.ndarray:
    return channel.astype(np.int64) << 32 | position


def indices(gaps: np.ndarray, channel: np.ndarray, position: np.ndarray) -> np.ndarray:
    if len(gaps) == 0:
        return position
    keys = _keys(gaps["channel"], gaps["position"])
    missing = np.concatenate([[0], np.cumsum(gaps["missing"], dtype=np.int64)])
    own = missing[np.searchsorted(keys, _keys(channel, position), "right")]
    return position + own - missing[np.searchsorted(keys, channel << 32)]


def clocks(
    gaps: np.ndarray, ticks: np.ndarray | None, channels: int
) -> tuple[np.ndarray, np.ndarray]:
    """The clock rows of every channel, and where each channel's begin."""
    if len(gaps) == 0 and ticks is None:
        return np.empty((0, 3), np.int64), np.zeros(channels + 1, np.int64)
    channel, position, skipped = (gaps[name].astype(np.int64) for name in gaps.dtype.names or ())
    if ticks is not None:
        holes = _holes(gaps, ticks, channels)
        channel, position, skipped = np.concatenate([[channel, position, skipped], holes], axis=1)
        order = np.argsort(_keys(channel, position), kind="stable")
        channel, position, skipped = channel[order], position[order], skipped[order]
    starts = np.searchsorted(channel, np.arange(channels + 1))

    def running(values: np.ndarray) -> np.ndarray:
        totals = np.concatenate([[0], np.cumsum(values)])
        return totals[1:] - totals[starts[channel]]

    clock = np.empty((len(channel), 3), np.int64)
    clock[:, POSITION], clock[:, SHIFT] = position, running(skipped)
    clock[:, SUMMED] = clock[:, SHIFT] * position - running(skipped * position)
    return clock, starts


def _holes(gaps: np.ndarray, ticks: np.ndarray, channels: int) -> np.ndarray:
    """Channel, position and length of each run of absent records, for every channel."""
    absent = np.diff(ticks).astype(np.int64) - 1
    after = np.flatnonzero(absent > 0) + 1
    channel, index = np.repeat(np.arange(channels), len(after)), np.tile(after, channels)
    # The position of an index is that of the first present sample from there on.
    ends = indices(gaps, gaps["channel"].astype(np.int64), gaps["position"].astype(np.int64))
    before = np.searchsorted(_keys(gaps["channel"], ends - gaps["missing"]), _keys(channel, index))
    position = index.copy()
    if len(gaps):
        last = np.maximum(before - 1, 0)
        follows = (before > 0) & (gaps["channel"][last] == channel)
        position[follows] = (gaps["position"][last] + np.maximum(index - ends[last], 0))[follows]
    return np.stack([channel, position, np.tile(absent[after - 1], channels)])
