"""What real sensors do that `cases.py` lacks, and how a detector is scored on it.

Synthetic suites, each a dict of name -> function(rng) -> Case:

EDGES    large steps that are not ideal: slow, overshooting, or with wild samples on the edge.
CROWDED  steps so close that most windows hold one.
CYCLES   steps on a cycle whose period is not given.
SPARSE   steps in channels whose samples are far apart, or unevenly spaced.
SHORT    one change in about 200 samples.
CALM     lively signals with no change: every event is false.
SPREAD   changes in noise or gain, for `measure="spread"`.

For real data, `plant` adds known steps to a recording.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from pipelines.studies.cases import Case, Rng, f1, match, normal, wander

N = 1 << 16
T = np.arange(N)


def _red(phi: float, shocks: np.ndarray) -> np.ndarray:
    return lfilter([1], [1, -phi], shocks)


def _places(rng: Rng, gap: int, n: int = N) -> np.ndarray:
    """Half to one and a half times `gap` apart."""
    index = np.cumsum(rng.integers(gap - gap // 2, gap + gap // 2 + 1, 2 * n // gap + 1))
    return index[index < n - gap // 2]


def _levels(rng: Rng, index: np.ndarray, size: float | np.ndarray, n: int = N) -> np.ndarray:
    jumps = np.zeros(n)
    jumps[index] = size * rng.choice([-1, 1], len(index))
    return np.cumsum(jumps)


def _sun(rng: Rng, period: float) -> np.ndarray:
    return np.maximum(np.sin(2 * np.pi * (T / period + rng.random())), 0)


def _daily(rng: Rng) -> np.ndarray:
    """A smooth daily swing of about 30, never the same twice, with noise of 0.3."""
    swing = 30 * np.exp(_red(0.995, 0.02 * normal(rng, N)))
    return swing * np.sin(2 * np.pi * (T / 96 + rng.random())) + 0.3 * normal(rng, N)


def _walk(rng: Rng) -> np.ndarray:
    return np.cumsum(normal(rng, N))


# --- EDGES ---


def _slow(background: Callable[[Rng], np.ndarray], size: float, rng: Rng) -> Case:
    """Steps of 1 to 100 times `size` that take 2 to 30 samples."""
    index, signal = _places(rng, 3000), background(rng)
    for at in index:
        width = rng.integers(2, 31)
        edge = np.clip((T - at + 0.5) / width + 0.5, 0, 1)
        signal = signal + rng.choice([-size, size]) * 100 ** rng.random() * edge
    return Case(signal, index, tolerance=20)


def _serviced(rng: Rng) -> Case:
    """The probe is lifted out for a few samples, and reads with another offset afterwards."""
    index = _places(rng, 3000)
    signal = _daily(rng) + _levels(rng, index, 25)
    for at in index:
        signal[at - rng.integers(1, 5) : at] = rng.choice([np.nan, signal[at] - 500])
    return Case(signal, index, tolerance=8)


def _ringing(rng: Rng) -> Case:
    """Steps of 20 to 2,000 through an underdamped sensor."""
    index = _places(rng, 3000)
    levels = _levels(rng, index, 20 * 100 ** rng.random(len(index)))
    return Case(lfilter([0.34], [1, -1.3, 0.64], levels) + normal(rng, N), index, tolerance=8)


EDGES = {
    "slow on white": partial(_slow, partial(normal, n=N), 10),
    "slow on a walk": partial(_slow, _walk, 50),
    "slow on a cycle": partial(_slow, _daily, 200),
    "serviced": _serviced,
    "ringing": _ringing,
}


# --- CROWDED ---


def _crowd(size: float, gap: int, rng: Rng) -> Case:
    index = _places(rng, gap)
    return Case(normal(rng, N) + _levels(rng, index, size), index, tolerance=min(gap // 5, 10))


def _telegraph(rng: Rng) -> Case:
    index = np.cumsum(8 + rng.geometric(1 / 40, N // 8))
    index = index[index < N - 8]
    return Case(normal(rng, N) + 4 * (np.searchsorted(index, T, "right") % 2), index, tolerance=3)


def _square(rng: Rng) -> Case:
    """Regular, as a newcomer's first test is. Its edges are still steps."""
    return Case(normal(rng, N) + 3 * (T // 128 % 2), T[128::128], tolerance=10)


def _staircase(rng: Rng) -> Case:
    """Dyes bleaching one by one: a few early steps, and noise that grows with the level."""
    index = np.cumsum(rng.integers(10, 60, 5))
    left = 5 - np.searchsorted(index, T[:1000], "right")
    signal = lfilter([0.5, 0.5], [1], np.r_[5, left] * 400.0)[1:]
    return Case(signal + normal(rng, 1000) * (5 + 25 * left**0.5), index, tolerance=3)


CROWDED = {
    "2 every 100": partial(_crowd, 2, 100),
    "3 every 50": partial(_crowd, 3, 50),
    "10 every 20": partial(_crowd, 10, 20),
    "100 every 16": partial(_crowd, 100, 16),
    "telegraph": _telegraph,
    "square wave": _square,
    "staircase": _staircase,
}


# --- CYCLES ---


def _on(cycle: Callable[[Rng], np.ndarray], size: float, rng: Rng) -> Case:
    index = _places(rng, 2000)
    return Case(cycle(rng) + normal(rng, N) + _levels(rng, index, size), index, tolerance=20)


def _sine(rng: Rng) -> np.ndarray:
    return 50 * np.sin(2 * np.pi * (T / rng.uniform(30, 400) + rng.random()))


def _hum(rng: Rng) -> np.ndarray:
    """Three harmonics of a frequency that strays by 0.1%."""
    phase = np.cumsum(2 * np.pi / rng.uniform(15, 45) * (1 + 1e-3 * np.sin(T / 5000)))
    return sum(100 / k * np.sin(k * phase + rng.uniform(0, 7)) for k in (1, 2, 3))


def _tides(rng: Rng) -> np.ndarray:
    """Four constituents, every six minutes."""
    hours = {12.4206: 100, 12.0: 35, 23.9345: 40, 25.8193: 25}
    return sum(a * np.sin(2 * np.pi * (T / 10 / h + rng.random())) for h, a in hours.items())


def _clear_days(rng: Rng) -> np.ndarray:
    """A corner at each sunrise and sunset."""
    return 200 * _sun(rng, rng.choice([96, 288, 1440]))


CYCLES = {c.__name__[1:]: partial(_on, c, 2) for c in (_sine, _hum, _tides, _clear_days)}


# --- SPARSE ---


def _timed(seconds: np.ndarray, size: float, drift: float, rng: Rng) -> Case:
    """`drift` is per second. The signal is a pandas Series indexed by time."""
    n = len(seconds)
    index = _places(rng, 500, n)
    values = normal(rng, n) + drift * seconds + _levels(rng, index, size, n)
    times = pd.Timestamp("2024") + pd.to_timedelta(seconds, unit="s")
    return Case(pd.Series(values, times), index, tolerance=5)


def _slow_column(rng: Rng) -> Case:
    """One reading in 60 rows."""
    index, signal = _places(rng, 200, 2000), np.full(120_000, np.nan)
    signal[::60] = normal(rng, 2000) + _levels(rng, index, 30, 2000)
    return Case(signal, 60 * index, tolerance=60)


SPARSE = {
    "slow column": _slow_column,
    "hourly bursts": partial(_timed, T[:8000] // 20 * 3600 + T[:8000] % 20, 30, 0),
    "logger sped up": partial(_timed, np.cumsum(np.repeat([900, 600, 60], 3000)), 10, 2e-3),
    "random times": lambda r: _timed(np.cumsum(1 + r.geometric(1 / 60, 8000)), 10, 0.1, r),
}


# --- SHORT ---


def _season(rng: Rng) -> Case:
    """Sixteen years by the month."""
    t, at = T[:192], rng.integers(30, 170)
    signal = normal(rng, 192) + 1.5 * np.sin(np.pi * t / 6) - 4 * (t >= at)
    return Case(signal, np.array([at]), tolerance=2)


def _growth(rng: Rng) -> Case:
    """A total whose increments rise."""
    at = rng.integers(50, 150)
    return Case(np.cumsum(normal(rng, 200) + 2 * (T[:200] >= at)), np.array([at]), 1, 5)


def _crash(rng: Rng) -> Case:
    """A price that falls for three samples, overshoots and settles."""
    at, fall = rng.integers(50, 190), np.zeros(240)
    fall[at - 1 : at + 5] = [-8, -12, -10, 0, 5, 3]
    return Case(np.cumsum(normal(rng, 240) + fall), np.array([at]), tolerance=5)


SHORT = {"season": _season, "growth": _growth, "crash": _crash}


# --- CALM ---


def _clouds(rng: Rng) -> np.ndarray:
    sky = np.clip(0.8 + _red(0.9, 0.06 * rng.standard_t(2, N)), 0.1, 1)
    return 1000 * _sun(rng, 96) * sky + normal(rng, N)


def _wave_trains(rng: Rng) -> np.ndarray:
    signal = normal(rng, N)
    for at in _places(rng, 15_000):
        signal += 100 * np.exp(-(((T - at) / 300) ** 2)) * np.sin(T / rng.uniform(2, 8))
    return signal


def _beats(rng: Rng) -> np.ndarray:
    kicks = np.zeros(N + 1000)
    kicks[np.cumsum(rng.integers(270, 311, N // 290 - 2))] = 250
    return np.convolve(kicks[:N], np.bartlett(17), "same") + 2 * normal(rng, N)


def _storms(rng: Rng) -> np.ndarray:
    """Red noise whose loudness comes and goes."""
    return _red(0.99, normal(rng, N) * np.exp(_red(0.995, 0.1 * normal(rng, N))))


def _short_wander(rng: Rng) -> np.ndarray:
    return wander(rng, 1000)


def _calm(make: Callable[[Rng], np.ndarray], rng: Rng) -> Case:
    return Case(make(rng))


CALM = {
    make.__name__[1:]: partial(_calm, make)
    for make in (_clouds, _wave_trains, _beats, _storms, _daily, _short_wander)
}


# --- SPREAD ---


def _scaled(make: Callable[[Rng], np.ndarray], ratio: float, tolerance: int, rng: Rng) -> Case:
    """The spread switches by `ratio`. The steps in level are not to be reported."""
    index = _places(rng, 6000)
    scale = np.where(np.searchsorted(index, T, "right") % 2, ratio, 1)
    return Case(scale * make(rng) + _levels(rng, _places(rng, 9000), 10), index, 0, tolerance)


SPREAD = {
    "white x1.5": partial(_scaled, partial(normal, n=N), 1.5, 100),
    "heavy-tailed x3": partial(_scaled, lambda r: r.standard_t(3, N), 3, 50),
    "red x2": partial(_scaled, lambda r: _red(0.9, normal(r, N)), 2, 50),
    "gain x2": partial(_scaled, lambda r: 1000 * _sun(r, 96) + 10 * normal(r, N), 2, 100),
}


# --- real recordings ---


def plant(x: np.ndarray, width: int | None, rng: Rng) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A recording with up to 20 steps added, their middles, and their signs.

    A *plain* step takes `width` samples, and is three times as large as all but one in a thousand
    of the recording's own moves over that span. With no width it is *faint*: sharp, and ten times
    the sample-to-sample noise around it.
    """
    present = np.flatnonzero(np.isfinite(x))
    y, count = x[present].astype(float), min(20, len(present) // 2000)
    places = (np.arange(1, count + 1) + rng.uniform(-0.25, 0.25, count)) * len(y) / (count + 1)
    places, signs = places.astype(int), rng.choice([-1, 1], count)
    if width:
        sizes = np.full(count, 3 * np.quantile(np.abs(y[width:] - y[:-width]), 0.999))
    else:
        sizes = np.array([10 * np.std(np.diff(y[p - 100 : p + 100])) / 2**0.5 for p in places])
    index, signs, sizes = (v[sizes > 0] for v in (present[places], signs, sizes))
    jumps, width = np.zeros(len(x)), width or 1
    for k in range(width):
        jumps[index + k] += signs * sizes / width
    return x + np.cumsum(jumps), index + width // 2, signs


def planted_recall(detect: Callable, x: np.ndarray, width: int | None, seed: int) -> float:
    """The share of about 40 planted steps that give a step of the right sign in the right place."""
    hits: list[bool] = []
    while len(hits) < 40:
        signal, index, signs = plant(x, width, np.random.default_rng([seed, len(hits)]))
        steps = detect(signal).query("order == 0")
        for at, sign in zip(index, signs, strict=True):
            near = abs(steps["index"] - at) <= 5 + (width or 1) // 2
            hits.append(bool((near & (steps["size"] * sign > 0)).any()))
    return float(np.mean(hits))


def jumps_found(index: np.ndarray, jumps: np.ndarray) -> int:
    """How many of a river channel's (first, last) spans have an event within four samples."""
    return sum(bool(((index >= first - 4) & (index <= last + 4)).any()) for first, last in jumps)


def suite_score(detect: Callable, make: Callable[[Rng], Case], runs: int, seed: int) -> float:
    """F1, or false events a signal where there is no change. Events of any order count."""
    made = [make(np.random.default_rng([seed, run])) for run in range(runs)]
    found = [detect(case.signal)["index"].to_numpy() for case in made]
    events, true = sum(map(len, found)), sum(len(case.index) for case in made)
    return f1(sum(map(match, found, made)), events, true) if true else events / runs


SUITES = {"EDGES": EDGES, "CROWDED": CROWDED, "CYCLES": CYCLES, "SPARSE": SPARSE, "SHORT": SHORT}
WIDTHS = (None, 1, 3, 10, 30)


def runs_for(name: str) -> int:
    return 100 if name in (*SHORT, "staircase", "short_wander") else 10
