"""What a benchmark records, and how it times things."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple


@dataclass(frozen=True)
class Setup:
    """How much a benchmark measures, and with what."""

    length: int = 1 << 22
    channels: int = 32
    short_channels: int = 100_000
    gigabyte: int = 10**9
    sensor_runs: int = 4
    repeats: int = 5
    rows: tuple[str, ...] = ()  # of the `release` section; none means all
    release: str | None = None  # an interpreter that has the previous release
    data: Path | None = None


class Job(NamedTuple):
    name: str
    samples: int
    run: Callable[[], Any]
    f1: Callable[[Any], float] | None = None  # of what `run` returns
    clock: Callable[[], float] = time.process_time


class Speed(NamedTuple):
    name: str
    samples: int
    seconds: float
    f1: float | None = None
    release: "Speed | None" = None  # the previous release on the same work

    @property
    def rate(self) -> float:
        return self.samples / self.seconds


class Figure(NamedTuple):
    """A ratio or another figure, and the previous release's where that was measured."""

    name: str
    value: float
    release: float | None = None


Results = Iterator[Speed | Figure | str]


def race(jobs: list[Job], repeats: int) -> list[Speed]:
    """Each job's best time after a warm-up. They take turns, so that load hits all alike."""
    scores, best = [], [float("inf")] * len(jobs)
    for job in jobs:
        result = job.run()
        scores.append(job.f1(result) if job.f1 else None)
    for _ in range(repeats):
        for number, job in enumerate(jobs):
            best[number] = min(best[number], seconds(job))
    return [Speed(j.name, j.samples, *rest) for j, *rest in zip(jobs, best, scores, strict=True)]


def seconds(job: Job) -> float:
    start = job.clock()
    job.run()
    return job.clock() - start
