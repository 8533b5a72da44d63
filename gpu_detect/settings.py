"""The detector's settings."""

from dataclasses import dataclass
from typing import Any

from gpu_detect.options import Options, choice, integer, option, real, several

SHORTEST_SIGNAL = 15
WIDEST_WINDOW = 1 << 20


def _axis(value: Any) -> int | str:
    if isinstance(value, str) and not value.lstrip("-").isdigit():
        return value
    return integer(-64, 63)(value)


@dataclass(frozen=True)
class Settings(Options):
    window: tuple[int, ...] | None = option(
        None,
        several(integer(4, WIDEST_WINDOW)),
        "samples in a window: one length or several (default: a ladder from 8 to 4,096)",
        "N[,N...]",
    )
    trend: int | None = option(
        None, integer(0, 5), "polynomial degree to annihilate (default: chosen locally)", "MODEL"
    )
    orders: tuple[int, ...] = option(
        (0, 1),
        several(integer(0, 3)),
        "changes to find: 0 steps, 1 slope changes, n jumps in the n-th derivative (default: 0,1)",
        "N[,N...]",
    )
    false_alarms: float = option(
        0.01,
        real(1e-12, 1e6),
        "expected false events per channel over its whole length (default: 0.01)",
        "RATE",
    )
    min_size: float = option(
        0.0, real(0), "smallest change worth reporting, in the data's units (default: 0)", "SIZE"
    )
    method: str = option(
        "adaptive",
        choice("adaptive", "paper"),
        "adaptive (default), or paper for the published rule",
    )
    axis: int | str | None = option(
        None,
        _axis,
        "the time axis (default: the one named time or holding datetimes, else the last)",
        "N|NAME",
    )
    backend: str = option(
        "auto",
        choice("auto", "cuda", "cpu", "numpy"),
        "auto (default), cuda, cpu (compiled) or numpy (reference)",
    )
