"""The detector's settings."""

from dataclasses import dataclass
from typing import Any

from gpu_detect.algebra.durations import UNITS, is_timedelta, parse_duration, spell_duration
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


def _length(value: Any) -> int | str:
    try:
        if is_timedelta(value) or (isinstance(value, str) and not value.strip().isdigit()):
            return spell_duration(parse_duration(value))
        return integer(1, WIDEST_WINDOW)(value)
    except ValueError:
        raise ValueError(
            f"give a whole number of samples from 1 to {WIDEST_WINDOW:,}, or a duration such as "
            f"6h or 90min, in one of {UNITS}"
        ) from None


@dataclass(frozen=True)
class Settings(Options):
    """Models and durations are kept in their standard spelling, so equal ones compare equal."""

    window: tuple[int, ...] | None = option(
        None,
        several(integer(4, WIDEST_WINDOW)),
        "samples in a window: one length or several (default: a ladder up to 4,096)",
        "N[,N...]",
    )
    trend: int | str | None = option(
        None,
        _trend,
        "what to annihilate: a polynomial degree, or a sum such as '1 + sin(PERIOD) + exp(RATE) + "
        "cycle(PERIOD)'. A cycle has any shape, and with times may be cycle(1d) "
        "(default: a degree chosen locally, and any cycles that are found)",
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
        0.0,
        real(0),
        "smallest change worth reporting, in the data's units, or for spread as a ratio either "
        "way up (default: 0)",
        "SIZE",
    )
    measure: str = option(
        "level",
        choice("level", "spread"),
        "level (default), or spread for changes in noise or gain, whose size is the deviation "
        "after over that before",
        "level|spread",
    )
    min_length: int | str = option(
        SHORTEST,
        _length,
        "the shortest stretch that is a regime and not a spike: samples, or with times a duration "
        f"such as 6h (default: {SHORTEST})",
        "N|DURATION",
    )
    method: str = option(
        "adaptive",
        choice("adaptive", "paper"),
        "adaptive (default), or paper for the published rule",
        "adaptive|paper",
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
        "auto|cuda|cpu|numpy",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.shape and self.orders not in (Settings.orders, (parse_shape(self.shape).order,)):
            raise InputError("shape and orders both say what change to find. Give only one of them")
        if self.integrals and self.method != "paper":
            raise InputError("integrals belongs to method 'paper'. Choose that, or leave it out")
        if self.measure == "spread":
            self._check_spread()

    def _check_spread(self) -> None:
        clashes = {
            "shape": self.shape,
            "method 'paper'": self.method == "paper",
            f"orders {','.join(map(str, self.orders))}": self.orders not in (Settings.orders, (0,)),
        }
        if clash := next((name for name, is_given in clashes.items() if is_given), None):
            raise InputError(
                f"measure 'spread' finds sudden changes in noise or gain, of order 0, and cannot "
                f"be combined with {clash}. Leave one of them out"
            )

    @property
    def durations(self) -> list[str]:
        """The settings that need the signal's times, as a message would name them."""
        cycles = map(spell_duration, parse_trend(self.trend).timed_cycles)
        length = [f"min_length {self.min_length}"] if isinstance(self.min_length, str) else []
        return length + [f"cycle({period})" for period in cycles]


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
        trend = parse_trend(self.trend)
        if self.method != "adaptive" or self.shape or trend.periods or trend.rates:
            raise InputError(
                "a stream runs the adaptive method on polynomial trends and cycles. Leave out "
                "method, shape and a trend with sin or exp, or use detect or scan"
            )
        if self.durations:
            raise InputError(
                f"a stream or a watch counts samples, so it cannot take {self.durations[0]}. "
                "Give a number of samples in place of the duration"
            )
        if self.window and self.window[0] < NARROWEST_IN_STREAM:
            raise InputError(
                f"a stream's window cannot be {self.window[0]}. Use at least {NARROWEST_IN_STREAM}"
            )
