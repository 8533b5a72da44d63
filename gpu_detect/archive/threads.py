"""Run tasks on Dask's threaded scheduler, in this process."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import islice

import dask.threaded

from gpu_detect.archive.memory import Budget
from gpu_detect.archive.task import Job, Outcome, Task

# Tasks for each thread in one graph. The pause between graphs is under 1% of their time.
WAVE = 128

Save = Callable[[Task, Outcome], None]


class Threads:
    def __init__(self, budget: Budget) -> None:
        self.budget, self.threads = budget, budget.threads

    def run(self, job: Job, tasks: Iterator[Task], save: Save) -> None:
        stop = threading.Event()

        def scan(task: Task) -> None:
            save(task, job.run(task, self.budget, stop))

        with ThreadPoolExecutor(self.threads) as pool:
            try:
                while wave := list(islice(tasks, WAVE * self.threads)):
                    graph = {("scan", task.number): (partial(scan, task),) for task in wave}
                    dask.threaded.get(graph, list(graph), pool=pool)
            finally:
                stop.set()  # so that an error or Ctrl-C does not wait for whole tasks
