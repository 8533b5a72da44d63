"""Time `group`, the report and `view` on five million events and 10 GB, and `plot` in memory.

    python -m pipelines.benchmarks.report

The view is the real command, clicked through in headless Chromium. An action's time runs from the
click until its last answer is drawn.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import zarr

import gpu_detect as gd
from gpu_detect.sources.open import open_source
from gpu_detect.sources.options import ReadOptions
from tests.report.browser import Browser

EVENTS, PLANTED_GROUPS, PLOTTED = 5_000_000, 50, 10**8
# The shape and chunks of two archives of 10 GB of float32.
MANY_CHANNELS = (10_000, 250_000), (16, 62_500)
LONG_CHANNELS = (25, 100_000_000), (1, 1_000_000)
COMMAND = [sys.executable, "-m", "gpu_detect"]
Figures = Iterator[tuple[str, str]]


def write_archive(path: Path, shape: tuple[int, int], chunks: tuple[int, int]) -> None:
    """Every chunk is a hard link to the first. It decodes as usual, with no wait for a disk."""
    group = zarr.create_group(path)
    layout = {"shape": shape, "chunks": chunks, "dimension_names": ("sensor", "time")}
    signal = group.create_array("signal", dtype="f4", **layout)
    signal[: chunks[0], : chunks[1]] = np.random.default_rng(0).standard_normal(chunks, np.float32)
    for row, column in list(np.ndindex(*signal.cdata_shape))[1:]:
        (path / f"signal/c/{row}").mkdir(exist_ok=True)
        os.link(path / "signal/c/0/0", path / f"signal/c/{row}/{column}")
    group.create_array(
        "time",
        data=np.arange(shape[1], dtype=np.int32),
        chunks=chunks[1:],
        dimension_names=("time",),
        attributes={"units": "seconds since 2020-01-01"},
    )
    names = group.create_array("sensor", shape=shape[0], dtype=str, dimension_names=("sensor",))
    names[:] = np.array([f"sensor-{number}" for number in range(shape[0])])


def made_up_events(channels: int, length: int) -> pd.DataFrame:
    """At random places, but for some groups of half of the channels. A third are vague."""
    rng = np.random.default_rng(0)
    channel, index = rng.integers(channels, size=EVENTS), rng.integers(length, size=EVENTS)
    shared = PLANTED_GROUPS * (channels // 2)
    index[:shared] = np.repeat(rng.integers(length, size=PLANTED_GROUPS), channels // 2)
    channel, index = np.divmod(np.sort(channel * length + index), length)
    reach = (rng.lognormal(1, 1.5, EVENTS) * (rng.random(EVENTS) < 1 / 3)).astype(int)
    names = pd.Index([f"sensor-{number}" for number in range(channels)])
    return pd.DataFrame(
        {
            "channel": names.take(channel),
            "index": index,
            "time": np.datetime64("2020-01-01", "s") + index,
            "order": (reach > 10).astype(int),
            "size": rng.normal(size=EVENTS),
            "score": 5 + rng.lognormal(1, 1, EVENTS),
            "window": 32 << rng.integers(8, size=EVENTS),
            "index_low": np.maximum(index - reach, 0),
            "index_high": np.minimum(index + reach, length - 1),
        }
    )


def write_result(folder: Path, shape: tuple[int, int], chunks: tuple[int, int]) -> pd.DataFrame:
    """A scan of a corner of the archive, rewritten as if it had been of the whole."""
    write_archive(folder / "archive.zarr", shape, chunks)
    run = gd.scan(folder / "archive.zarr", folder / "out", channels="0:1", stop=1000)
    events = made_up_events(*shape)
    events.to_parquet(run.events_path, index=False)
    whole = open_source(folder / "archive.zarr", ReadOptions())
    summary = run.summary | {"channels": shape[0], "length": shape[1], "events": EVENTS}
    summary |= {"input": whole.describe(), "fingerprint": whole.fingerprint()}
    del summary["state"]  # of the corner
    (run.folder / "run.json").write_text(json.dumps(summary))
    return events


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def explore(browser: Browser, folder: Path) -> Figures:
    start, command = time.perf_counter(), [*COMMAND, "view", folder]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            url = server.stdout.readline().decode().strip()
            yield "view: start", f"{time.perf_counter() - start:.1f} s"
            yield (
                "view: load the page",
                f"{seconds(lambda: (browser.open(url), browser.settle())):.1f} s",
            )
            for name, action in actions(browser).items():
                yield f"view: {name}", f"{seconds(action):.2f} s"
            assert not browser.problems() and not browser.texts("#failure")[0]
        finally:
            server.terminate()


def actions(browser: Browser) -> dict[str, Callable[[], object]]:
    """In turn, so that each finds what the ones before have left in the caches, and no more."""
    place = browser.place
    return {
        "open an event from the map": lambda: browser.click(place("#map", 0.7, 0.6)),
        "step to the next event": lambda: browser.press("j"),
        "sort by time": lambda: browser.click("#headings th:nth-child(2) button"),
        "move the size limit": lambda: browser.click(place("#size-slider", 0.3)),
        "filter by name": lambda: browser.type("#search", "r-1"),
        "clear the filters": lambda: browser.click("#reset"),
        "open a group": lambda: browser.click("#groups tr"),
        "zoom the map": lambda: browser.scroll(place("#map"), -100),
        "first view of a whole channel": lambda: browser.click("#channels tr"),
        "zoom that channel": lambda: browser.scroll(place("#signal"), -300),
    }


def measure(browser: Browser, shape: tuple[int, int], chunks: tuple[int, int]) -> Figures:
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "out")
        events = write_result(out.parent, shape, chunks)
        yield "gd.group", f"{seconds(lambda: gd.group(events)):.1f} s"
        report = seconds(lambda: subprocess.check_output([*COMMAND, "report", out]))
        yield "report", f"{report:.1f} s"
        yield "report: size", f"{(out / 'report.html').stat().st_size / 1e6:.1f} MB"
        yield from explore(browser, out)


def plot() -> float:
    rng = np.random.default_rng(0)
    x = rng.standard_normal(PLOTTED, np.float32)
    events = pd.DataFrame({"index": rng.integers(PLOTTED, size=100)})
    plt.switch_backend("agg")
    return seconds(lambda: gd.plot(x, events).figure.canvas.draw())


def main() -> None:
    program = shutil.which("chromium") or shutil.which("google-chrome")
    if program is None:
        sys.exit("This benchmark needs Chromium on the path")
    with tempfile.TemporaryDirectory() as profile, closing(Browser(program, profile)) as browser:
        many, long = (dict(measure(browser, *layout)) for layout in (MANY_CHANNELS, LONG_CHANNELS))
    print("| Work | 10,000 channels of 250,000 | 25 channels of 100 million |\n|---|---|---|")
    for name in many:
        print(f"| {name} | {many[name]} | {long[name]} |")
    print(f"\nPlotting {PLOTTED:,} samples: {plot():.1f} s")


if __name__ == "__main__":
    main()
