"""Draw the pictures of the README and docs/method.md: python pipelines/studies/figures.py"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import gpu_detect as gd
from gpu_detect.algebra.least_squares import least_squares_taps

DOCS = Path(__file__).parents[2] / "docs"


def example() -> Figure:
    rng, t = np.random.default_rng(0), np.arange(60_000)
    x = rng.normal(size=len(t)) + 6 * np.sin(t / 4000)
    x += 5 * (t >= 12_000) - 3 * (t >= 31_000) + 0.004 * np.maximum(t - 52_000, 0)
    x[[7000, 24_000, 46_000]] += 25
    x[38_000:41_000] = np.nan
    figure = Figure(figsize=(9, 3), layout="constrained")
    gd.plot(x, gd.detect(x), ax=figure.subplots())
    return figure


def method(window: int = 256) -> Figure:
    rng, t = np.random.default_rng(0), np.arange(6000)
    x = rng.normal(size=len(t)) + 12 * np.sin(t / 900) + 3 * (t >= 3300)
    taps = least_squares_taps(window, degree=1, order=0, split=window // 2)
    output = np.correlate(x, taps)
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    signal, kernel, scores = figure.subplots(3, sharex=True, height_ratios=[3, 1.4, 2.4])
    signal.plot(t, x, linewidth=0.4)
    signal.set_title("A step of 3 on a drift of 24, in noise of 1", loc="left")
    for middle in (1000, 3300):
        kernel.plot(np.arange(window) + middle - window // 2, taps, color="C1")
    kernel.set_title("The annihilator at two places: zero on any straight line", loc="left")
    scores.plot(t[window // 2 : 1 - window // 2], output / (np.median(abs(output)) / 0.6745), "C2")
    for threshold in (-5, 5):
        scores.axhline(threshold, color="grey", linestyle="--", linewidth=0.8)
    scores.set_title("Its output over that output's own noise, and the threshold", loc="left")
    scores.set_xlabel("sample")
    return figure


if __name__ == "__main__":
    for draw in (example, method):
        draw().savefig(DOCS / f"{draw.__name__}.png", dpi=90, metadata={"Software": None})
