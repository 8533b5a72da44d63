"""Draw the pictures of the tutorial and docs/method.md: python -m pipelines.studies.figures"""

import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from tests.test_docs import run_examples

DOCS = Path(__file__).parents[2] / "docs"


def tutorial() -> None:
    """Its pictures are those that its own code saves."""
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        run_examples(DOCS / "tutorial.md")
        for picture in Path().glob("*.png"):
            shutil.copy(picture, DOCS)


def method(window: int = 256) -> Figure:
    rng, t = np.random.default_rng(0), np.arange(6000)
    x = rng.normal(size=len(t)) + 12 * np.sin(t / 900) + 3 * (t >= 3300)
    places = np.arange(window)
    step = places >= window // 2
    taps = step - np.polyval(np.polyfit(places, step, 1), places)  # what a line leaves of a step
    output = np.correlate(x, taps)
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    signal, kernel, scores = figure.subplots(3, sharex=True, height_ratios=[3, 1.4, 2.4])
    signal.plot(t, x, linewidth=0.4)
    signal.set_title("A step of 3 on a drift of 24, in noise of 1", loc="left")
    for middle in (1000, 3300):
        kernel.plot(places + middle - window // 2, taps, color="C1")
    kernel.set_title("The annihilator at two places: zero on any straight line", loc="left")
    scores.plot(t[window // 2 : 1 - window // 2], output / (np.median(abs(output)) / 0.6745), "C2")
    for threshold in (-5, 5):
        scores.axhline(threshold, color="grey", linestyle="--", linewidth=0.8)
    scores.set_title("Its output over that output's own noise, and the threshold", loc="left")
    scores.set_xlabel("sample")
    return figure


if __name__ == "__main__":
    tutorial()
    method().savefig(DOCS / "method.png", dpi=90, metadata={"Software": None})
