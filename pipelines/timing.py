"""What a benchmark records, and how it times things."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple


class Job(NamedTuple):
    name: str
    samples: int
    run: Callable[[], Any]
    f1: Callable[[Any], float] | None = None  # of what `run` returns


class Speed(NamedTuple):
    name: str
    samples: int
    seconds: float
    f1: float | None = None

    @property
    def rate(self) -> float:
        return self.samples / self.seconds


class Figure(NamedTuple):
    """A ratio or another figure, with the bounds that are its target."""

    name: str
    value: float
    least: float | None = None
    most: float | None = None

    @property
    def target(self) -> str:
        bounds = ("at least", self.least), ("at most", self.most)
        return ", ".join(f"{words} {bound:.3g}" for words, bound in bounds if bound is not None)

    @property
    def met(self) -> bool | None:
        if not self.target:
            return None
        return bool((self.least or 0) <= self.value <= (self.most or self.value))


def race(jobs: list[Job], repeats: int) -> list[Speed]:
    """Each job's best clock time after a warm-up. They take turns, so that load hits all alike."""
    scores, best = [], [float("inf")] * len(jobs)
    for job in jobs:
        result = job.run()
        scores.append(job.f1(result) if job.f1 else None)
    for _ in range(repeats):
        for number, job in enumerate(jobs):
            start = time.perf_counter()
            job.run()
            best[number] = min(best[number], time.perf_counter() - start)
    return [Speed(j.name, j.samples, *rest) for j, *rest in zip(jobs, best, scores, strict=True)]
