"""Measure the signal models and the published rule: tables for docs/accuracy.md.

python -m pipelines.studies.models [--runs N] [--seed N] [TABLE ...]
"""

import argparse
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import gpu_detect as gd
from pipelines.studies import cases
from pipelines.studies.cases import Case, Noise, Rng

LENGTH = 1 << 16
SPACING = 500
HUM = 37.3
TIDES = (12.4206, 12.0, 12.6583, 23.9345, 25.8193)  # M2, S2, N2, K1 and O1, in hours

Curve = Callable[[np.ndarray], np.ndarray]
Row = tuple[Any, ...]


def step(since: np.ndarray) -> np.ndarray:
    """As a converter that averages sees it: the nearest sample holds its share."""
    return np.clip(since + 0.5, 0, 1)


def ramp(since: np.ndarray) -> np.ndarray:
    return np.maximum(since, 0)


def settle(time_constant: float) -> Curve:
    return lambda since: -np.expm1(-ramp(since) / time_constant)


def ring(period: float, time_constant: float) -> Curve:
    def curve(since: np.ndarray) -> np.ndarray:
        angle, decay = 2 * np.pi * ramp(since) / period, np.exp(-ramp(since) / time_constant)
        return 1 - decay * (np.cos(angle) + np.sin(angle) * period / (2 * np.pi * time_constant))

    return curve


def waves(*periods: float, wander: float = 0.0) -> Noise:
    """Sinusoids, the n-th of amplitude 100 / n, whose frequency strays by the share `wander`."""

    def make(rng: Rng, n: int) -> np.ndarray:
        t = np.arange(n)
        t = t + wander * 20_000 / (2 * np.pi) * np.sin(2 * np.pi * (t / 20_000 + rng.random()))
        turns = t[:, None] / np.array(periods) + rng.random(len(periods))
        return np.sin(2 * np.pi * turns) @ (100 / np.arange(1, len(periods) + 1))

    return make


def warm_up(rng: Rng, n: int) -> np.ndarray:
    return -1000 * np.exp(-np.arange(n) / 300)


def nothing(rng: Rng, n: int) -> np.ndarray:
    return np.zeros(n)


@dataclass(frozen=True)
class Scene:
    """Changes of one size and random sign, evenly spaced, on a trend and a noise."""

    settings: dict[str, Any] = field(default_factory=dict)
    trend: Noise = nothing
    noise: Noise = cases.normal
    curve: Curve = lambda since: since > 0
    size: float = 2
    spacing: int = SPACING

    def make(self, rng: Rng, length: int = LENGTH) -> tuple[Case, np.ndarray]:
        """The case, and the true onsets."""
        starts = np.arange(self.spacing, length - self.spacing // 2, self.spacing)
        onsets = starts - rng.random(len(starts))
        signal = self.trend(rng, length) + self.noise(rng, length)
        for onset in onsets:
            signal += rng.choice([-1, 1]) * self.size * self.curve(np.arange(length) - onset)
        return Case(signal, starts, tolerance=50), onsets


def sines(*periods: float) -> dict[str, str]:
    return {"trend": " + ".join(f"sin({period})" for period in periods)}


TRENDS = {
    "hum, period 37.3": Scene(sines(HUM), waves(HUM)),
    "period 3.1": Scene(sines(3.1), waves(3.1)),
    "period 365.25": Scene(sines(365.25), waves(365.25)),
    "period 1,440": Scene(sines(1440), waves(1440)),
    "period 20, 5 harmonics": Scene({"trend": "sin(20, 5)"}, waves(*20 / np.arange(1, 6))),
    "five tides, hourly": Scene(sines(*TIDES), waves(*TIDES)),
    "hum that strays by 0.2%": Scene(sines(HUM), waves(HUM, wander=0.002)),
    "hum, gaps": Scene(sines(HUM), waves(HUM), cases.gappy),
    "hum, spikes": Scene(sines(HUM), waves(HUM), cases.spiky),
    "hum, steps of 1,000": Scene(sines(HUM), waves(HUM), size=1000),
    "hum, AR(1) noise, steps of 8": Scene(sines(HUM), waves(HUM), cases.autoregressive, size=8),
    "warm-up of 1,000, time constant 300": Scene({"trend": "exp(-1/300)"}, warm_up),
}
SLOW = {"settings": {"shape": "settle(40)"}, "curve": settle(40), "size": 10}
SHAPES = {
    "settle(40)": Scene(**SLOW, spacing=2000),
    "settle(40), 500 apart": Scene(**SLOW),
    "settle(40), size 1,000": Scene(**SLOW | {"size": 1000}),
    "settle(40), size 2": Scene(**SLOW | {"size": 2}, spacing=2000),
    "settle(40), really 50": Scene(**SLOW | {"curve": settle(50)}, spacing=2000),
    "settle(40), gaps": Scene(**SLOW, noise=cases.gappy, spacing=2000),
    "settle(40), spikes": Scene(**SLOW, noise=cases.spiky, spacing=2000),
    "settle(40), AR(1) noise": Scene(**SLOW, noise=cases.autoregressive, spacing=2000),
    "settle(40), slow cycle": Scene(**SLOW, noise=cases.cyclic, spacing=2000),
    "settle(40), hum": Scene(
        **SLOW | {"settings": SLOW["settings"] | sines(HUM)}, trend=waves(HUM)
    ),
    "settle(5)": Scene({"shape": "settle(5)"}, curve=settle(5), size=10),
    "settle(400)": Scene({"shape": "settle(400)"}, curve=settle(400), size=10, spacing=5000),
    "ring(25, 60)": Scene({"shape": "ring(25, 60)"}, curve=ring(25, 60), size=10, spacing=2000),
    "1/(20*s + 1)^2, a pulse": Scene(
        {"shape": "1/(20*s + 1)^2"},
        curve=lambda since: ramp(since) / 400 * np.exp(-ramp(since) / 20),
        size=500,
    ),
}
EXAMPLES: dict[str, tuple[str, Curve]] = {
    "1: slope and curvature jump": ("poly(2)", lambda u: 0.3 * ramp(u) + 0.01 * ramp(u) ** 2),
    "1: level, slope and curvature jump": (
        "poly(2)",
        lambda u: 3 * step(u) + 0.3 * ramp(u) + 0.01 * ramp(u) ** 2,
    ),
    "2: step": ("1/s", step),
    "2: ramp": ("1/s^2", ramp),
    "2: parabola": ("1/s^3", lambda u: ramp(u) ** 2),
    "3: settling step": ("settle(40)", settle(40)),
    "3: ring": ("ring(25, 60)", ring(25, 60)),
    "3: two lags": ("1/(s*(10*s + 1)^2)", lambda u: 1 - (1 + ramp(u) / 10) * np.exp(-ramp(u) / 10)),
}


def score(scene: Scene, rng: Rng, runs: int, **settings: Any) -> tuple[float, float, float]:
    """F1, events for each change, and the median distance from an onset to the nearest event."""
    hits = found = true = 0
    errors = []
    for _ in range(runs):
        case, onsets = scene.make(rng)
        events = gd.detect(case.signal, **settings)
        hits += cases.match(events["index"].to_numpy(), case)
        found, true = found + len(events), true + len(onsets)
        at = events.get("position", events["index"] - 0.5).to_numpy()
        errors += list(np.abs(onsets[:, None] - at).min(axis=1, initial=np.inf))
    return cases.f1(hits, found, true), found / true, float(np.median(errors))


def delay_error(shape: str, curve: Curve, delay: float, method: str) -> float:
    t = np.arange(2000.0)
    events = gd.detect(5 + 0.01 * t + curve(t - delay), shape=shape, method=method)
    return abs(events["position"].item() - delay) if len(events) == 1 else np.inf


def delays(rng: Rng, runs: int) -> Iterator[Row]:
    yield "Example", "`shape`", "Largest error, `paper`", "`adaptive`"
    for name, (shape, curve) in EXAMPLES.items():
        tried = rng.uniform(700, 1300, 5 * runs)
        worst = (max(delay_error(shape, curve, d, m) for d in tried) for m in ("paper", "adaptive"))
        yield name, f"`{shape}`", *(f"{error:.4f}" for error in worst)


def trends(rng: Rng, runs: int) -> Iterator[Row]:
    yield "Trend", "F1 with the model", "Without"
    for name, scene in TRENDS.items():
        yield name, *(f"{score(scene, rng, runs, **s)[0]:.3f}" for s in (scene.settings, {}))


def shapes(rng: Rng, runs: int) -> Iterator[Row]:
    yield "Change", "F1", "Events a change", "Onset error", "Without: events", "Onset error"
    for name, scene in SHAPES.items():
        f1, *modelled = score(scene, rng, runs, **scene.settings)
        _, *plain = score(scene, rng, runs)
        yield name, f"{f1:.3f}", *(f"{figure:.2f}" for figure in (*modelled, *plain))


def quiet(rng: Rng, runs: int) -> Iterator[Row]:
    yield "False events a channel", "Hum", "`settle(40)`", "`ring(25, 60)`", "`paper`"
    for name, make in cases.QUIET.items():
        x = np.stack([make(rng).signal for _ in range(2 * runs)])
        found = (
            gd.detect(x + waves(HUM)(rng, x.shape[1]), **sines(HUM)),
            gd.detect(x, shape="settle(40)"),
            gd.detect(x, shape="ring(25, 60)"),
            gd.detect(x, method="paper"),
        )
        yield name, *(f"{len(events) / len(x):.2f}" for events in found)


def published(rng: Rng, runs: int) -> Iterator[Row]:
    yield "Signal and noise", "In the paper", "`paper`", "With `trend=0, orders=0`"
    for name, make in cases.PAPER.items():
        made = [make(rng) for _ in range(10 * runs)]
        told = [{}, {"trend": 0, "orders": 0}][: 1 + name.startswith("constant")]
        right = [np.mean([is_right(c, method="paper", **more) for c in made]) for more in told]
        yield name, str(cases.PUBLISHED[name]), *[*(f"{100 * r:.0f}" for r in right), ""][:2]


def is_right(case: Case, **settings: Any) -> bool:
    index = gd.detect(case.signal, **settings)["index"].to_numpy()
    return len(index) == len(case.index) == cases.match(index, case)


def speed(rng: Rng, runs: int) -> Iterator[Row]:
    yield "Settings", "Million samples a second", "Time over the defaults'"
    length, rare = 1 << 21, {"spacing": 50_000}
    scenes = {
        "defaults": Scene(**rare),
        "hum": Scene(sines(HUM), waves(HUM), **rare),
        "five tides": Scene(sines(*TIDES), waves(*TIDES), **rare),
        "settle(40)": Scene(**SLOW, **rare),
        "paper": Scene({"method": "paper"}, **rare),
        "paper, window 256, steps": Scene({"method": "paper", "window": 256, "orders": 0}, **rare),
        "paper, window 4,096, steps": Scene(
            {"method": "paper", "window": 4096, "orders": 0}, **rare
        ),
    }
    costs = {}
    for name, scene in scenes.items():
        x = scene.make(rng, length)[0].signal.astype(np.float32)
        costs[name] = min(seconds(gd.detect, x, **scene.settings) for _ in range(runs + 1))
        yield name, f"{length / costs[name] / 1e6:.0f}", f"{costs[name] / costs['defaults']:.1f}"


def seconds(function: Callable[..., Any], *args: Any, **kwargs: Any) -> float:
    start = time.process_time()
    function(*args, **kwargs)
    return time.process_time() - start


TABLES = {table.__name__: table for table in (delays, trends, shapes, quiet, published, speed)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"of {', '.join(TABLES)}")
    parser.add_argument("--runs", type=int, default=10, help="signals for each row (default: 10)")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    if unknown := set(args.tables) - set(TABLES):
        parser.error(f"no table {unknown.pop()!r}: choose from {', '.join(TABLES)}")
    for name in args.tables or TABLES:
        for number, row in enumerate(TABLES[name](np.random.default_rng(args.seed), args.runs)):
            print("| " + " | ".join(row) + " |", flush=True)
            if number == 0:
                print("|---" * len(row) + "|")
        print()


if __name__ == "__main__":
    main()
