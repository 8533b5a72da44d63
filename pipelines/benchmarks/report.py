"""Time the table reader, `gd.plot` and the report, each beside a plain read of the same data."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import gpu_detect as gd
from gpu_detect.report.page import write_report
from gpu_detect.sources.options import ReadOptions
from gpu_detect.sources.tables import read_table

ROWS, SAMPLES, EVENTS, CHANNELS = 10**6, 10**8, 10**6, 1000
REPEATS = 3


def cpu_seconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(REPEATS):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def compare(name: str, work: Callable[[], object], peer: str, plain: Callable[[], object]) -> None:
    ours, theirs = cpu_seconds(work), cpu_seconds(plain)
    print(f"{name}: {ours:.2f} s of CPU, {ours / theirs:.1f} times {peer}")


def table(folder: Path, rng: np.random.Generator) -> None:
    path = folder / "table.csv"
    times = pd.date_range("2020", periods=ROWS, freq="min", name="time")
    pd.DataFrame(rng.normal(size=(ROWS, 4)).round(4), times, list("abcd")).to_csv(path)
    compare(
        f"read {ROWS:,} rows of CSV",
        lambda: read_table(path, ReadOptions()),
        "pandas.read_csv",
        lambda: pd.read_csv(path, parse_dates=["time"]),
    )


def plot(folder: Path, rng: np.random.Generator) -> None:
    x = rng.standard_normal(SAMPLES, np.float32)
    events = pd.DataFrame({"index": rng.integers(SAMPLES, size=100)})
    compare(
        f"plot and save {SAMPLES:,} samples",
        lambda: gd.plot(x, events).figure.savefig(folder / "plot.png"),
        "numpy.ptp",
        lambda: np.ptp(x),
    )


def report(folder: Path, rng: np.random.Generator) -> None:
    """A real scan's result, with its events replaced by a million at random places."""
    x = rng.standard_normal((CHANNELS, 5000), np.float32)
    x[:, 2500:] += 10
    np.save(folder / "x.npy", x)
    run = gd.scan(folder / "x.npy", folder / "out")
    index = rng.integers(x.shape[1], size=EVENTS)
    events = run.events.sample(EVENTS, replace=True, random_state=rng).assign(
        index=index,
        index_low=index,
        index_high=index,
        size=rng.normal(size=EVENTS),
        score=5 + rng.exponential(5, EVENTS),
    )
    events.sort_values(["channel", "index"]).to_parquet(run.events_path, index=False)
    compare(
        f"report on {EVENTS:,} events",
        lambda: write_report(run.folder),
        "pandas.read_parquet",
        lambda: pd.read_parquet(run.events_path),
    )
    print(f"its page: {(run.folder / 'report.html').stat().st_size / 1e6:.1f} MB")


if __name__ == "__main__":
    plt.switch_backend("agg")
    with tempfile.TemporaryDirectory() as scratch:
        for benchmark in (table, plot, report):
            benchmark(Path(scratch), np.random.default_rng(0))
