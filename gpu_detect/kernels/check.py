"""Hold one back end to another, on made-up signals with every kind of trouble."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, ClassVar

import numpy as np

from gpu_detect.algebra.filters import Filter
from gpu_detect.algebra.paper_taps import paper_filters
from gpu_detect.kernels.contract import Found, Plan, to_host

# Sums may be reordered and fused, which moves a size or a score by this share at most.
EVENT_ROUNDING = 2e-3
# A score within rounding of its bar may fall either way, and alter the events beside it. So may a
# choice between two windows or places. This share of the events may differ for such reasons.
BORDERLINE_SHARE = 0.03
# No bar is as high as this, so a change with such a score must be found by both.
SURE_SCORE = 30
# Of the largest result of a filter, in float32 and in float64.
SINGLE_ROUNDING, DOUBLE_ROUNDING = 1e-4, 1e-8
# Several levels of the pyramid, and a whole number of nothing.
LENGTH, SHORT_LENGTH, LONG_LENGTH = 3333, 777, 50_001
# Of a few channels: enough for thread blocks to run side by side on every multiprocessor.
COPIES = 100
TYPES = ("f4", "f8", "f2", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", ">f4", "?")
SETTINGS: dict[str, dict[str, Any]] = {
    "the paper's rule": {"method": "paper", "window": 128},
    "a hum model": {"trend": "1 + sin(37.3)"},
    "a named cycle": {"trend": "cycle(50)"},
    "a decay": {"trend": "1 + exp(-1/500)"},
    "a shape": {"shape": "settle(3)"},
    "spread": {"measure": "spread"},
}


def quick_check(backend: Any, standard: Any) -> str | None:
    """What is wrong with the back end's events in one float32 batch, or None."""
    return _attempt(partial(finding_fault, backend, standard, troubled_signals(4, LENGTH, "f4")))


def full_check(backend: Any, standard: Any) -> Iterator[tuple[str, str | None]]:
    """The name of each case, and what is wrong in it or None."""
    finding = partial(finding_fault, backend, _Remembering(standard))
    cases = {str(np.dtype(dtype)): troubled_signals(2, SHORT_LENGTH, dtype) for dtype in TYPES}
    few = troubled_signals(3, SHORT_LENGTH, "f4")
    cases["many time-first channels"] = np.asfortranarray(np.tile(few, (COPIES, 1)))
    cases["a long channel"] = troubled_signals(1, LONG_LENGTH, "f4", every=5000)
    for name, samples in cases.items():
        yield f"events of {name}", _attempt(partial(finding, samples))
        yield f"filters on {name}", _attempt(partial(sliding_fault, backend, standard, samples))
    for name, settings in SETTINGS.items():
        yield f"events with {name}", _attempt(partial(finding, few, **settings))
    yield "events at uneven times", _attempt(partial(finding, few, uneven_ticks(SHORT_LENGTH)))


class _Remembering:
    """Searches a channel once, however many copies and back ends need it. The reference is slow."""

    _known: ClassVar[dict[Any, Found]] = {}

    def __init__(self, backend: Any) -> None:
        self.backend = backend

    def find(self, samples: Any, tiles: np.ndarray, ticks: np.ndarray | None, plan: Plan) -> Found:
        call = tuple(None if part is None else part.tobytes() for part in (tiles, ticks, *plan))
        events, summaries = [], []
        for channel, row in enumerate(samples):
            if (key := (self.backend, row.dtype, row.tobytes(), call)) not in self._known:
                self._known[key] = self.backend.find(row[None], tiles, ticks, plan)
            events.append(self._known[key].events.copy())
            events[-1]["channel"] = channel
            summaries.append(self._known[key].summaries)
        return Found(np.concatenate(events), np.concatenate(summaries))


def _attempt(check: Callable[[], str | None]) -> str | None:
    try:
        return check()
    except Exception as error:  # a driver or a compiler can fail in any way
        return f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"


def troubled_signals(
    channels: int, length: int, dtype: Any, seed: int = 0, every: int = 300
) -> np.ndarray:
    """Noise with steps, slopes, spikes and bursts, and gaps too where the type can hold them.
    Every third channel has a cycle, and all grow louder near the end."""
    rng, t = np.random.default_rng(seed), np.arange(length)
    shape, dtype = (channels, length), np.dtype(dtype)

    def rare(apart: int) -> np.ndarray:
        return (rng.random(shape) < 1 / apart) * rng.normal(size=shape)

    bursts = 30 * rare(3 * every)
    x = rng.normal(size=shape) * np.where(t < 0.85 * length, 1, 3)
    x += 8 * rare(every).cumsum(axis=1) + 30 * rare(every)
    x += bursts + np.roll(bursts, 1, axis=1) + np.roll(bursts, 2, axis=1)
    x += np.clip((t - length // 2) / 4, 0, 50)
    x[2::3] += 4 * np.sin(t * (2 * np.pi / 50)) ** 3
    if dtype.kind == "b":
        return x > np.median(x)
    if dtype.kind != "f":
        return (2 * (x - x.min() if dtype.kind == "u" else x)).astype(np.int64).astype(dtype)
    x[1::2][rare(50)[1::2] != 0] = np.nan
    x[1::4, length // 4 : length // 3] = np.inf
    return x.astype(dtype)


def uneven_ticks(length: int) -> np.ndarray:
    """Times with a pause now and then."""
    return np.cumsum(np.where(np.arange(length) % 300 == 299, 40.0, 1.0))


def trial(length: int, **settings: Any) -> tuple[np.ndarray, Plan]:
    """Two tiles that overlap, and the plan for these settings."""
    # Only here does this layer look up: a real plan is the only one worth checking.
    from gpu_detect.detection.plan import make_plan
    from gpu_detect.settings import Settings

    tiles = np.array([(0, length), (length // 3, length - length // 3)])
    return tiles, make_plan(Settings.only(settings), length)


def finding_fault(
    backend: Any, standard: Any, samples: Any, ticks: np.ndarray | None = None, **settings: Any
) -> str | None:
    tiles, plan = trial(samples.shape[1], **settings)
    expected = standard.find(to_host(samples), tiles, ticks, plan)
    return events_fault(backend.find(samples, tiles, ticks, plan), expected)


def events_fault(found: Found, expected: Found) -> str | None:
    """The first way in which events depart from those expected by more than rounding explains."""
    if not np.array_equal(found.summaries["present"], expected.summaries["present"]):
        return "the counts of present samples differ"
    periods = found.summaries["periods"], expected.summaries["periods"]
    if (~np.isclose(*periods, rtol=EVENT_ROUNDING)).any(axis=-1).mean() > BORDERLINE_SHARE:
        return "the periods of the cycles differ"
    ours, theirs = _by_place(found.events), _by_place(expected.events)
    if len(ours) < len(found.events) and len(theirs) == len(expected.events):
        return "an event is repeated"
    for events, others in ((found.events, expected.events), (expected.events, found.events)):
        for event in events[events["score"] > SURE_SCORE]:
            beside = (others["channel"] == event["channel"]) & (others["tile"] == event["tile"])
            if not (beside & (abs(others["index"] - event["index"]) <= event["window"])).any():
                return f"only one of the two finds the clear change at {event['index']}"
    places = ours.keys() | theirs.keys()
    alike = sum(_alike(ours[place], theirs[place]) for place in ours.keys() & theirs.keys())
    # One that moves counts twice. Among few events that would exceed any share.
    if len(places) - alike > min(2, alike) + BORDERLINE_SHARE * len(places):
        return f"{len(places) - alike} of {len(places)} events differ"
    return None


def _by_place(events: np.ndarray) -> dict[tuple[int, ...], np.void]:
    return dict(zip(events[["channel", "tile", "index", "order"]].tolist(), events, strict=True))


def _alike(a: np.void, b: np.void) -> bool:
    return (
        a["window"] == b["window"]
        and all(abs(a[end] - b[end]) <= 1 for end in ("index_low", "index_high", "position"))
        and all(
            abs(a[name] - b[name]) <= EVENT_ROUNDING * abs(b[name]) for name in ("size", "score")
        )
    )


def sliding_fault(backend: Any, standard: Any, samples: Any, window: int = 50) -> str | None:
    """Which way of filtering departs from the standard's by more than rounding, if any."""
    taps = np.random.default_rng(0).normal(size=window)
    filters = {
        "sums": paper_filters(window, 1, 0, None).v,
        "taps": Filter(taps, window // 3, taps.sum()),
    }
    for name, filter in filters.items():
        ours = to_host(backend.slide(samples, filter))
        theirs = standard.slide(to_host(samples), filter)
        rounding = SINGLE_ROUNDING if theirs.dtype == np.float32 else DOUBLE_ROUNDING
        slack = rounding * np.abs(np.nan_to_num(theirs)).max()
        alike = (ours.dtype, ours.shape) == (theirs.dtype, theirs.shape)
        if not (alike and np.allclose(ours, theirs, 0, slack, equal_nan=True)):
            return f"a filter by {name} differs"
    return None
