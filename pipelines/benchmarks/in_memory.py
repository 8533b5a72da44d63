"""The benchmark's sections on signals in memory: `detect`, `residual` and `Stream`, in CPU time."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.signal import oaconvolve

import gpu_detect as gd
from gpu_detect.algebra.paper_taps import paper_filters
from gpu_detect.kernels import backends
from pipelines.benchmarks.timing import Figure, Job, Results, Setup, Speed, race
from pipelines.benchmarks.workloads import Workload
from pipelines.studies import cases, peers, scoring

ONE_WINDOW = {"window": 256, "trend": 1, "orders": (0,)}
NARROW, WIDE = 32, 4096
# Some peers are faster on a signal this short, so they are also timed on one.
IN_CACHE = 1 << 18
# Each peer, with its bandwidth and the most samples that it gets through in a second or two.
PEERS = [
    (peers.FPOP, None, 1 << 30),
    (peers.MOVING_WINDOW, 128, 1 << 30),
    (peers.LINEAR_TREND, 128, 1 << 18),
    (peers.RUPTURES, 128, 1 << 18),
    (peers.RUPTURES_RS, 128, 1 << 21),
    (peers.FASTCPD, None, 1 << 18),
]


def usable_backends() -> list[str]:
    try:
        return ["cpu", "numpy", backends.resolve("cuda")]
    except gd.InputError:
        return ["cpu", "numpy"]


def _clock(backend: str) -> Callable[[], float]:
    """The host's CPU time leaves out what a GPU does."""
    return time.perf_counter if backend == "cuda" else time.process_time


def detect(setup: Setup) -> Results:
    load = Workload(1, setup.length)
    x = load.samples()[0]

    def ours(name: str, backend: str = "cpu", **settings: object) -> Job:
        part = replace(load, length=min(len(x), IN_CACHE)) if backend == "numpy" else load
        run = partial(gd.detect, x[: part.length], backend=backend, **settings)
        return Job(f"detect, {name}, {backend}", part.length, run, part.f1, _clock(backend))

    def theirs(peer: peers.Peer, bandwidth: int | None, longest: int, note: str = "") -> Job:
        part = replace(load, length=min(len(x), longest))
        samples = x[: part.length].astype(np.float64)  # their own type, so they convert nothing
        return Job(
            peer.name + (f", bandwidth {bandwidth}" if bandwidth else "") + note,
            part.length,
            lambda: peer.fit(samples, bandwidth)(1),
            lambda index: part.f1(pd.DataFrame({"channel": 0, "index": index})),
        )

    jobs = {}
    for backend in usable_backends():
        jobs["defaults", backend] = ours("defaults", backend)
        jobs[256, backend] = ours("window 256", backend, **ONE_WINDOW)
    for window in (NARROW, WIDE):
        jobs[window] = ours(f"window {window:,}", **ONE_WINDOW | {"window": window})
    jobs["paper"] = ours("paper's rule, window 256", method="paper", **ONE_WINDOW)
    for peer, bandwidth, longest in PEERS:
        if peer.installed:
            jobs[peer] = theirs(peer, bandwidth, longest)
            if longest >= len(x) > IN_CACHE:
                jobs[peer, "in cache"] = theirs(peer, bandwidth, IN_CACHE, ", in cache")

    speed = dict(zip(jobs, race(list(jobs.values()), setup.repeats), strict=True))
    yield from speed.values()
    yield from peers.absent([peer for peer, *_ in PEERS])
    for key, peer in (256, peers.MOVING_WINDOW), ("defaults", peers.FPOP):
        if peer.installed:
            one = speed[key, "cpu"]
            other = max(
                speed[peer], speed.get((peer, "in cache"), speed[peer]), key=lambda s: s.rate
            )
            yield Figure(f"Rate of {one.name}, over {other.name}", one.rate / other.rate)
    yield _cost_of_width("detect", speed[NARROW], speed[WIDE])


def residual(setup: Setup) -> Results:
    x = Workload(1, setup.length).samples()[0]
    jobs = {}
    for window in (NARROW, 256, WIDE):
        taps = paper_filters(window, 1, 0, None).v.taps[::-1].astype(np.float32)
        for backend in usable_backends() if window == 256 else ["cpu"]:
            run = partial(gd.residual, x, window=window, backend=backend)
            name = f"residual, window {window:,}, {backend}"
            jobs[window, backend] = Job(name, len(x), run, clock=_clock(backend))
        run = partial(oaconvolve, x, taps, "same")
        jobs[window, "scipy"] = Job(f"oaconvolve, {window:,} taps", len(x), run)

    speed = dict(zip(jobs, race(list(jobs.values()), setup.repeats), strict=True))
    yield from speed.values()
    for window in (NARROW, 256, WIDE):
        one, other = speed[window, "cpu"], speed[window, "scipy"]
        yield Figure(f"Rate of {one.name}, over oaconvolve", one.rate / other.rate)
    yield _cost_of_width("residual", speed[NARROW, "cpu"], speed[WIDE, "cpu"])


def _cost_of_width(work: str, narrow: Speed, wide: Speed) -> Figure:
    name = f"Time of {work}, window {WIDE:,} over window {NARROW}"
    return Figure(name, wide.seconds / narrow.seconds)


def stream(setup: Setup) -> Results:
    load, rng = Workload(1, setup.length), np.random.default_rng(0)
    sensors = [make(rng) for _ in range(setup.sensor_runs) for make in cases.SENSOR.values()]
    suites = {
        "the long signal": [cases.Case(load.samples()[0], load.steps(0), tolerance=50)],
        "the SENSOR step rows": [case for case in sensors if case.order == 0],
    }

    def job(name: str, find: scoring.Finder, made: list[cases.Case]) -> Job:
        return Job(
            name,
            sum(len(case.signal) for case in made),
            lambda: [find(case.signal, backend="cpu") for case in made],
            lambda found: scoring.score(made, found).f1,
        )

    for suite, made in suites.items():
        finders = {"detect": scoring.detected, "Stream": scoring.streamed}
        jobs = [job(f"{name}, {suite}", find, made) for name, find in finders.items()]
        whole, online = race(jobs, setup.repeats)
        yield from (whole, online)
        yield Figure(f"Rate of Stream over detect, {suite}", online.rate / whole.rate)
