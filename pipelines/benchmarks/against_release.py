"""The benchmark's section on this checkout beside the previous release, in CPU time.

Each version works in a process of its own, on the same files, and they take turns.
"""

import resource
import subprocess
import sys
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pipelines.benchmarks import readers, release
from pipelines.benchmarks.in_memory import IN_CACHE
from pipelines.benchmarks.timing import Figure, Job, Results, Setup, Speed, race, seconds
from pipelines.benchmarks.worker import Worker, environment
from pipelines.benchmarks.workloads import STEP_EVERY, Workload
from pipelines.studies import cases, models, peers, recordings, scoring

SHORT_CHANNEL = 100
FIRST_DETECT = """
import gpu_detect, numpy
gpu_detect.detect(numpy.random.default_rng(0).normal(size=10_000), backend="cpu")
"""


class Work(NamedTuple):
    name: str
    samples: int
    request: tuple[Any, ...]  # for a worker
    f1: Callable[[pd.DataFrame], float] | None = None


def _detecting(name: str, path: Path, signals: list, f1: Callable | None, **settings: Any) -> Work:
    np.savez(path := path.with_suffix(".npz"), *signals)
    return Work(f"detect, {name}", sum(x.size for x in signals), ("detect", path, settings), f1)


def _stepped(name: str, path: Path, load: Workload, **settings: Any) -> Work:
    return _detecting(name, path, [load.samples()], load.f1, **settings)


def _of_cases(name: str, path: Path, made: list[cases.Case], **settings: Any) -> Work:
    def f1(events: pd.DataFrame) -> float:
        found = [events["index"][events["channel"] == n].to_numpy() for n in range(len(made))]
        return scoring.score(made, found).f1

    return _detecting(name, path, [np.stack([case.signal for case in made])], f1, **settings)


def _modelled(name: str, path: Path, setup: Setup, **scene: Any) -> Work:
    made = models.Scene(**scene, spacing=STEP_EVERY)
    case, _ = made.make(np.random.default_rng(0), setup.length)
    single = cases.Case(case.signal.astype(np.float32), case.index, tolerance=case.tolerance)
    return _of_cases(name, path, [single], **made.settings)


def defaults(path: Path, setup: Setup) -> Work:
    return _stepped("defaults", path, Workload(1, setup.length))


def flicker(path: Path, setup: Setup) -> Work:
    rng, count = np.random.default_rng(0), max(1, setup.length // cases.SENSOR_LENGTH)
    return _of_cases("SENSOR flicker", path, [cases.SENSOR["flicker"](rng) for _ in range(count)])


def crowded(path: Path, setup: Setup) -> Work:
    return _stepped("a step every 500 samples", path, Workload(1, setup.length, every=500))


def short(path: Path, setup: Setup) -> Work:
    load = Workload(setup.length // 4 // SHORT_CHANNEL, SHORT_CHANNEL)
    return _stepped(f"channels of {SHORT_CHANNEL} samples", path, load)


def hum(path: Path, setup: Setup) -> Work:
    settings, trend = models.sines(models.HUM), models.waves(models.HUM)
    return _modelled("a hum model", path, setup, settings=settings, trend=trend)


def settle(path: Path, setup: Setup) -> Work:
    return _modelled("settle(40)", path, setup, **models.SLOW)


def paper(path: Path, setup: Setup) -> Work:
    return _stepped('method="paper"', path, Workload(1, setup.length), method="paper")


def real(path: Path, setup: Setup) -> Work:
    signals = list(recordings.unmarked(setup.data).values())
    return _detecting(f"{len(signals)} real recordings", path, signals, None)


def stream(path: Path, setup: Setup) -> Work:
    load, block = Workload(1, setup.length), scoring.STREAM_BLOCK
    np.savez(path := path.with_suffix(".npz"), load.samples()[0])
    return Work(f"Stream, blocks of {block:,}", load.size, ("stream", path, block), load.f1)


def scan(path: Path, setup: Setup) -> Work:
    load = Workload(setup.channels // 2, setup.length)
    request = "scan", load.write(path.with_suffix(".zarr")), path.parent
    return Work("scan, zstd", load.size, request, load.f1)


IN_MEMORY = (defaults, flicker, crowded, short, hum, settle, paper, real, stream)
WORKS = {work.__name__: work for work in (*IN_MEMORY, scan)}
ROWS = (*WORKS, "fastcpd", "first-detect")


def _job(work: Work, worker: Worker) -> Job:
    def f1(_: None) -> float:
        return work.f1(pd.DataFrame(worker.ask("events"), columns=["channel", "index"]))

    run = partial(worker.ask, *work.request)
    return Job(work.name, work.samples, run, work.f1 and f1, worker.cpu_seconds)


def _fastcpd(setup: Setup) -> Job:
    """On a signal short enough to stay in the cache, and in its own type: it is fastest so."""
    load = Workload(1, min(setup.length, IN_CACHE))
    x = load.samples()[0].astype(np.float64)
    return Job(
        peers.FASTCPD.name,
        load.size,
        lambda: peers.FASTCPD.fit(x, None)(1),
        lambda index: load.f1(pd.DataFrame({"channel": 0, "index": index})),
    )


def _tensorstore(scanning: Work, setup: Setup) -> Job:
    _, archive, _ = scanning.request
    read = partial(readers.read_all, readers.tensorstore(archive), scanning.samples // setup.length)
    return Job("TensorStore, reading only", scanning.samples, read)


def _first_detect(folder: Path, setup: Setup, old_python: str | None) -> Figure:
    def children_seconds() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    def job(python: str, variables: dict[str, str]) -> Job:
        run = partial(subprocess.run, [python, "-c", FIRST_DETECT], env=variables, check=True)
        return Job(python, 1, run, clock=children_seconds)

    # An installed package has its bytecode. Here the warm-up writes it, and keeps nothing else.
    bytecode = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(folder / "bytecode")}
    (now,) = race([job(sys.executable, environment() | bytecode)], setup.repeats)
    # The release compiles at its first call, and keeps the result in this folder.
    new = environment(checkout=False) | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    before = seconds(job(old_python, new)) if old_python else None
    return Figure("Seconds to import and first detect, in a new environment", now.seconds, before)


def _figure(name: str, speed: Speed, over: Speed, invert: bool = False) -> Figure:
    """The ratio of two rates, for each version. A peer's rate serves for both."""
    power = -1 if invert else 1
    before = speed.release and (speed.release.rate / (over.release or over).rate) ** power
    return Figure(name, (speed.rate / over.rate) ** power, before)


def _figures(speed: dict[str, Speed]) -> Results:
    if "fastcpd" in speed:
        yield _figure("Rate of the defaults over fastcpd's", speed["defaults"], speed["fastcpd"])
    for row, one in speed.items():
        if WORKS.get(row) in IN_MEMORY[1:]:
            yield _figure(f"Share of the defaults' rate: {one.name}", one, speed["defaults"])
    if "tensorstore" in speed:
        name = "Time of a scan over TensorStore's read"
        yield _figure(name, speed["scan"], speed["tensorstore"], invert=True)


def _speeds(
    rows: list[str], folder: Path, setup: Setup, old_python: str | None
) -> dict[str, Speed]:
    works = {row: make(folder / row, setup) for row, make in WORKS.items() if row in rows}
    with ExitStack() as stack:
        versions = {"now": (sys.executable, environment())}
        if old_python:
            versions["before"] = old_python, environment(checkout=False)
        workers = {name: stack.enter_context(closing(Worker(*v))) for name, v in versions.items()}
        jobs = {
            (row, version): _job(work, worker)
            for row, work in works.items()
            for version, worker in workers.items()
        }
        if "fastcpd" in rows:
            jobs["fastcpd", "now"] = _fastcpd(setup)
        if "scan" in rows and find_spec("tensorstore"):
            jobs["tensorstore", "now"] = _tensorstore(works["scan"], setup)
        speeds = dict(zip(jobs, race(list(jobs.values()), setup.repeats), strict=True))
    return {
        row: speed._replace(release=speeds.get((row, "before")))
        for (row, version), speed in speeds.items()
        if version == "now"
    }


def against_release(setup: Setup) -> Results:
    rows = list(setup.rows or ROWS)
    if set(rows) - {"scan", "first-detect"}:
        rows.append("defaults")  # which the others are compared with
    if "real" in rows and not setup.data:
        yield "No real recordings were timed. Give the folder of the public data with --data."
        rows = [row for row in rows if row != "real"]
    if "fastcpd" in rows and not peers.FASTCPD.installed:
        yield from peers.absent([peers.FASTCPD])
        rows = [row for row in rows if row != "fastcpd"]
    if "scan" in rows and not find_spec("tensorstore"):
        yield "TensorStore is not installed, so it was left out. It is in the 'peers' extra."
    try:
        old_python = release.interpreter(setup.release)
    except release.Unavailable as reason:
        yield f"Release {release.VERSION} was left out: {reason}."
        old_python = None

    with TemporaryDirectory(prefix="gpu-detect-benchmark-") as scratch:
        speeds = _speeds(rows, Path(scratch), setup, old_python)
        yield from speeds.values()
        yield from _figures(speeds)
        if "first-detect" in rows:
            yield _first_detect(Path(scratch), setup, old_python)
