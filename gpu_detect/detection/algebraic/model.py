"""From settings to the changes to look for, and their windows. Sees no samples."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

from gpu_detect.algebra.filters import DelayFilters
from gpu_detect.algebra.model_taps import delay_filters
from gpu_detect.algebra.models import (
    HIGHEST_ORDER,
    USUAL_DEGREE,
    Shape,
    Trend,
    parse_shape,
    parse_trend,
    power,
)
from gpu_detect.algebra.paper_taps import shortest_window
from gpu_detect.algebra.signals import settling_time
from gpu_detect.errors import InputError
from gpu_detect.settings import WIDEST_WINDOW, Settings

PAPER_WINDOWS = (32, 64, 128, 256, 512, 1024, 2048, 4096)
# A shape's window holds this many of its time constants, half of them after the onset.
TIMES_PER_WINDOW = 8
SHORTEST_SHAPE_WINDOW = 64
# A change that lasts shows better in a window this many times as wide.
WIDER = 3
# Tiles grow to hold several of a trend's periods, up to this one.
LONGEST_TILED_PERIOD = 1 << 16
# Noise crosses z about CROSSINGS * exp(-z**2 / 2) times a window, measured for the whole rule.
CROSSINGS = 1.0


@dataclass(frozen=True, eq=False)
class Model:
    settings: Settings
    length: int  # of the whole channel
    trend: Trend
    shape: Shape | None
    changes: tuple[Shape, ...]  # each has filters of its own
    windows: tuple[int, ...]

    @property
    def is_transient(self) -> bool:
        """Whether the change is a known a/b other than a single power."""
        return not self.changes[0].is_power

    @property
    def jumps_at_once(self) -> bool:
        """Whether several derivatives may jump in one change."""
        return self.shape is not None and len(self.changes) > 1

    @property
    def cell_degree(self) -> int:
        """Of the trend's polynomial."""
        return USUAL_DEGREE if self.trend.degree is None else self.trend.degree

    @property
    def degree(self) -> int:
        """Of the polynomial in a window, on which all the changes are compared."""
        return max(self.cell_degree, *(shape.order for shape in self.changes))

    @property
    def shortest_window(self) -> int:
        """For the paper's filters."""
        return max(shortest_window(self.degree, shape.order) for shape in self.changes)

    def local_trend(self, samples: int) -> Trend:
        """For a fit to this many samples, with what subtraction may have left of fast cycles."""
        fast = tuple(period for period in self.trend.periods if 2 * period <= samples)
        return Trend(self.degree, fast if 16 * len(fast) <= samples else ())

    @property
    def reach(self) -> int:
        """The longest stretch that must be seen whole."""
        period = math.ceil(max(self.trend.periods, default=0))
        return max(*self.windows, min(period, LONGEST_TILED_PERIOD, self.length))

    @property
    def plain(self) -> Settings:
        """For the adaptive detector, once the trend's other terms are subtracted."""
        orders = self.settings.orders
        if self.shape:
            orders = tuple(shape.order for shape in self.changes)
            if self.is_transient:  # it may look like a change of a neighbouring order
                orders = tuple(range(min(orders[0] + 1, HIGHEST_ORDER) + 1))
        # A fit to a term that lasts much of the signal may leave a slope, which is no step.
        spans = *self.trend.periods, *(4 / abs(rate) for rate in self.trend.rates)
        degree = self.cell_degree if max(spans, default=0) > self.length / 8 else self.trend.degree
        return replace(self.settings, trend=degree, shape=None, orders=orders)

    def filters(self, window: int, shape: Shape) -> DelayFilters:
        return delay_filters(window, Trend(self.cell_degree), shape, self.settings.integrals)

    def threshold(self, window: int) -> float:
        """In noise deviations, so that all the filters together spend `false_alarms`."""
        filters = len(self.windows) * len(self.changes)
        chances = CROSSINGS * filters * self.length / window
        return math.sqrt(2 * math.log(max(chances / self.settings.false_alarms, math.e)))


@lru_cache(maxsize=64)
def model_for(settings: Settings, length: int) -> Model | None:
    """None if the adaptive detector needs no help. Refuses settings that cannot work."""
    trend = parse_trend(settings.trend)
    shape = parse_shape(settings.shape) if settings.shape else None
    if settings.method != "paper" and trend.is_polynomial and not shape:
        return None
    changes = shape.parts if shape else tuple(map(power, settings.orders))
    model = Model(settings, length, trend, shape, changes, ())
    model = replace(model, windows=_windows(model))
    if settings.method == "paper" or model.is_transient:
        for change in changes:
            model.filters(model.windows[0], change)
    return model


def _windows(model: Model) -> tuple[int, ...]:
    length, asked = model.length, model.settings.window
    time = settling_time(model.changes[0])
    if asked and asked[0] < time:
        raise InputError(
            f"a window of {asked[0]} is too short for a shape whose time constant is {time:,.0f} "
            f"samples. Give about {TIMES_PER_WINDOW} times that, or leave it out"
        )
    if asked:
        return tuple(window for window in asked if window <= length)
    least = model.shortest_window
    if least > length:
        raise InputError(
            f"{length} samples are too few for a trend of degree {model.degree}. "
            f"Give at least {least}, or a lower degree"
        )
    longest = max(length // 2, least)
    if not model.is_transient:
        return tuple(window for window in PAPER_WINDOWS if window <= longest) or (longest,)
    if 2 * time > min(length, WIDEST_WINDOW):
        raise InputError(
            f"the shape takes too long to settle: its time constant is {time:,.0f} samples, and "
            f"may be {min(length, WIDEST_WINDOW) // 2:,} at most here. Give its times in samples"
        )
    window = max(2 * round(TIMES_PER_WINDOW * time / 2), SHORTEST_SHAPE_WINDOW)
    window, longest = min(window, longest, WIDEST_WINDOW), min(longest, WIDEST_WINDOW)
    widens = model.settings.method != "paper" and model.changes[0].lasts
    return (window, WIDER * window) if widens and WIDER * window <= longest else (window,)
