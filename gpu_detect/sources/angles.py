"""Directions, which wrap at north, as a signal that does not."""

import math
import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np

from gpu_detect.sources.names import words_in

Circle = float | list[float]  # 360 or 2 pi: for all channels, or for each with 0 for others

DEGREES = re.compile(r"(°|(arc|angular_|decimal.)?deg(rees?|s)?)[ _]?(t|true|m|mag\w*|n|north)?")
RADIANS = re.compile(r"rad(ians?)?")
DIRECTION = re.compile(
    r"\b(direction|heading|azimuth|bearing|yaw|wd|mwd|drct|(w|wi?nd|wave|curr(ent)?) ?dir\w*)\b"
)
# Without a unit of angle, these more often mean something else, such as direct sunlight.
DIRECTION_IN_DEGREES = re.compile(r"\b(\w*dir|dd|course|cog|hdg|orientation)\b")
# As in bearing_load or yaw_rate, which are no directions.
OTHER_QUANTITY = re.compile(r"\b(rate|speed|temp\w*|load|force|torque|pressure|vib\w*)\b")
RATE_OF_TURNING = re.compile(r"(deg\w*|°|rad) ?/")
# A direction is steady once this many samples in a row have each turned by under this share of a
# circle. Random directions, as in a calm, do so once in 700 samples.
STEADY_SAMPLES, STEADY_TURN = 6, 1 / 6
PIECE = 1 << 17  # values unwrapped at once, which bounds the temporary arrays


def full_circle(name: Any, units: Any = None) -> float | None:
    """360 or 2 pi, if a channel of this name or CF standard name holds directions. Else None."""
    return _full_circle(name, str(units or "").strip().lower()) if isinstance(name, str) else None


@lru_cache(maxsize=1024)
def _full_circle(name: str, unit: str) -> float | None:
    if not unit:  # it may be in the name, as in "Wind dir (rad)"
        if RATE_OF_TURNING.search(name):
            return None
        parts = re.split(r"[\s_(\[\]),/]+", name.lower())
        unit = next((p for p in parts if DEGREES.fullmatch(p) or RADIANS.fullmatch(p)), "")
    words = " ".join(words_in(name))
    circle = 360.0 if DEGREES.fullmatch(unit) else math.tau if RADIANS.fullmatch(unit) else None
    if DIRECTION.search(words):
        return circle if unit or OTHER_QUANTITY.search(words) else 360.0
    is_compass = re.search(r"(true|degt|mag\w*)$", unit)
    return circle if is_compass or DIRECTION_IN_DEGREES.search(words) else None


class Unwrapper:
    """Adds whole circles to each sample, to bring it nearest to the last steady direction.

    `numpy.unwrap` follows every sample, so one wild one can leave a lasting step of a circle.
    Call this with successive blocks shaped (channels, samples). How they are cut changes nothing.
    """

    def __init__(self, circle: Circle, channels: int = 1, state: Any = None) -> None:
        self.circle = circle
        self._full = np.where(circle, circle, -1.0).reshape(-1, 1)  # no value is within -1
        # For each channel: its last sample, how many in a row were calm, the last steady sample,
        # and the circles added to that. A later Unwrapper carries on from a copy.
        fresh = np.tile([np.nan, 0, np.nan, 0], (channels, 1))
        self.state = fresh if state is None else np.array(state, np.float64)

    def __call__(self, block: np.ndarray) -> np.ndarray:
        values = block.astype(np.float64)
        step = max(1, PIECE // max(1, len(values)))
        for start in range(0, values.shape[1], step):
            piece = values[:, start : start + step]
            piece += self._full * self._circles(piece)
        return values

    def _circles(self, values: np.ndarray) -> np.ndarray:
        last, calm, anchor, added = self.state.T[..., None]
        # A larger value is a code such as 999, or has been unwrapped already.
        present = np.abs(values) <= self._full * (1 + 1e-6)
        values = np.where(present, values, np.nan)
        latest = _carried_forward(last, values)
        turn = (values - latest[:, :-1]) / self._full
        jumps = present & ~(np.abs(turn - np.rint(turn)) < STEADY_TURN)
        counts = calm + present.cumsum(axis=1)
        calm = counts - np.maximum.accumulate(np.where(jumps, counts, 0), axis=1)
        steady = present & ((calm >= STEADY_SAMPLES) | np.isnan(latest[:, :-1]))
        anchors = _carried_forward(anchor, np.where(steady, values, np.nan))
        nearest = np.nan_to_num(np.rint((anchors[:, :-1] - values) / self._full))
        added = added + (nearest * steady).cumsum(axis=1)
        self.state = np.stack([part[:, -1] for part in (latest, calm, anchors, added)], axis=1)
        return (added + nearest * ~steady) * present


def unwrap(values: np.ndarray, circle: Circle | np.ndarray) -> np.ndarray:
    """A copy in float64 of a stretch of signal, with time as its last axis."""
    rows = values.reshape(math.prod(values.shape[:-1]), values.shape[-1])
    circles = np.broadcast_to(circle, len(rows))
    if circles.all():
        return Unwrapper(circles.tolist(), len(rows))(rows).reshape(values.shape)
    rows = rows.astype(np.float64)
    for row in np.flatnonzero(circles):  # one at a time, to make no second copy of them all
        rows[row] = unwrap(rows[row], circles[row])
    return rows.reshape(values.shape)


def for_each(circles: Iterable[float | None]) -> Circle | None:
    """The circle of some channels, or None if none of them is a direction."""
    listed = [float(circle or 0) for circle in circles]
    return listed if any(listed) else None


def _carried_forward(first: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`first` and then `values`, with each NaN replaced by the last number before it."""
    values = np.concatenate([first, values], axis=1)
    places = np.where(np.isnan(values), 0, np.arange(values.shape[1]))
    return np.take_along_axis(values, np.maximum.accumulate(places, axis=1), axis=1)
