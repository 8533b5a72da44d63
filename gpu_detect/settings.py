"""The detector's settings."""

from dataclasses import dataclass
from typing import Any

from gpu_detect.algebra.models import HIGHEST_ORDER, parse_shape, parse_trend
from gpu_detect.errors import InputError
from gpu_detect.kernels.constants import SHORTEST, SHORTEST_SIGNAL
from gpu_detect.options import Options, choice, integer, option, real, several

__all__ = ["SHORTEST_SIGNAL", "WIDEST_WINDOW", "Settings", "StreamSettings"]

WIDEST_WINDOW = 1 << 20
MOST_INTEGRALS = 12
# A stream decides once in 32 samples, which is too seldom to report in two narrower windows.
NARROWEST_IN_STREAM = 64


def _axis(value: Any) -> int | str:
    if isinstance(value, str) and not value.lstrip("-").isdigit():
        return value
    return integer(-64, 63)(value)


def _trend(value: Any) -> int | str | None:
    trend = parse_trend(value)
    return trend.degree if trend.is_polynomial else str(trend)


@dataclass(frozen=True)
class Settings(Options):
    """Signal models are kept in their standard spelling, so that equal ones compare equal."""

    window: tuple[int, ...] | None = option(
        None,
        several(integer(4, WIDEST_WINDOW)),
        "samples in a window: one length or several (default: a ladder from 8 to 4,096)",
        "N[,N...]",
    )
    trend: int | str | None = option(
        None,
        _trend,
        "what to annihilate: a polynomial degree, or a sum such as '1 + sin(PERIOD) + exp(RATE)' "
        "(default: a degree chosen locally)",
        "MODEL",
    )
    shape: str | None = option(
        None,
        lambda value: str(parse_shape(value)),
        "the change to find, in place of orders: settle(TIME), ring(PERIOD, TIME), poly(DEGREE) "
        "or a transform such as '1/(s*(40*s + 1))'",
        "MODEL",
    )
    orders: tuple[int, ...] = option(
        (0, 1),
        several(integer(0, HIGHEST_ORDER)),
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
    measure: str = option(
        "level",
        choice("level", "spread"),
        "level (default), or spread for changes in noise or gain",
    )
    min_length: int = option(
        SHORTEST,
        integer(1, WIDEST_WINDOW),
        "the shortest stretch that is a regime (default: 8)",
        "N",
    )
    method: str = option(
        "adaptive",
        choice("adaptive", "paper"),
        "adaptive (default), or paper for the published rule",
    )
    integrals: int | None = option(
        None,
        integer(2, MOST_INTEGRALS),
        "iterated integrals in the paper's filter (default: the fewest that work)",
        "N",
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

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.shape and self.orders not in (Settings.orders, (parse_shape(self.shape).order,)):
            raise InputError("shape and orders both say what change to find. Give only one of them")
        if self.integrals and self.method != "paper":
            raise InputError("integrals belongs to method 'paper'. Choose that, or leave it out")


@dataclass(frozen=True)
class StreamSettings(Settings):
    horizon: int = option(
        250_000,
        integer(1_000, 10**15),
        "samples of a channel in which false_alarms are expected (default: 250,000)",
        "N",
    )

    def __post_init__(self) -> None:
        if isinstance(self.horizon, float) and self.horizon % 1 == 0:  # such as 1e6
            object.__setattr__(self, "horizon", int(self.horizon))
        super().__post_init__()
        if self.method != "adaptive" or self.shape or isinstance(self.trend, str):
            raise InputError(
                "a stream runs the adaptive method on polynomial trends. Leave out method, shape "
                "and a trend with sin or exp, or use detect or scan"
            )
        if self.window and self.window[0] < NARROWEST_IN_STREAM:
            raise InputError(
                f"a stream's window cannot be {self.window[0]}. Use at least {NARROWEST_IN_STREAM}"
            )
