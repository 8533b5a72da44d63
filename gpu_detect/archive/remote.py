"""Run tasks on a `dask.distributed` cluster. Workers read the samples, and return only events."""

import pickle
import queue
import sys
import threading
import uuid
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from functools import cache, lru_cache, partial
from itertools import islice
from time import monotonic, sleep
from typing import Any

from distributed import Client, Future, KilledWorker, get_worker
from distributed.comm import CommClosedError

from gpu_detect import __version__
from gpu_detect.archive.memory import share_memory
from gpu_detect.archive.reader import WAITS
from gpu_detect.archive.task import Job, Outcome, Task
from gpu_detect.archive.threads import Save
from gpu_detect.errors import InputError
from gpu_detect.terminal import tell

# Enough that a thread never waits for the client to send its next task.
TASKS_PER_THREAD = 3
# Dask gives up on a task after a few of its workers die, even if something else killed them.
SUBMISSIONS = 3
SECONDS_BETWEEN_COUNTS = 2.0
LONGEST_SILENCE = 30.0  # seconds. Dask itself waits five minutes for a heartbeat
GONE = "all the workers have gone: waiting for workers to join the cluster"
PAUSED = (
    "all the workers are paused, which Dask does when they near their memory limit. "
    "Waiting: raise that limit, or lower --memory and run the scan again"
)
SILENT = f"no worker has answered for {LONGEST_SILENCE:g} s. Waiting: are they suspended?"
LOST = "the connection to the scheduler was lost, or it cancelled the scan"


class Remote:
    def __init__(
        self,
        client: Client,
        expected: int,
        memory: int | None,
        most: int | None = None,
        tend: Callable[[], None] | None = None,
    ) -> None:
        """`expected` threads may join later. At most `most` tasks are in flight, if given.

        `tend` is called every few seconds, to look after the cluster.
        """
        self.client, self.memory, self.most, self.tend = client, memory, most, tend
        self.threads = min(max(expected, self._count_threads()), most or sys.maxsize)
        self._told: str | None = None
        self._had_workers = self._count_threads() > 0
        self._progressed, self._heartbeat = monotonic(), (0.0, monotonic())

    def run(self, job: Job, tasks: Iterator[Task], save: Save) -> None:
        # Each task carries the job, so that no worker's death can lose the only copy.
        pickled, scan = pickle.dumps((job, job.source.describe())), uuid.uuid4().hex[:12]
        running: dict[Future, Task] = {}
        finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        submissions: Counter[int] = Counter()

        def submit(task: Task) -> None:
            key = (f"scan-{scan}", task.number, submissions[task.number])
            submissions[task.number] += 1
            call = pickle.dumps(_Call(__version__, pickled, task, self.memory))
            # Not as an argument, which Dask would log: the input's URL may hold credentials.
            future = self.client.submit(partial(pickle.loads, call), key=key)
            running[future] = task
            future.add_done_callback(finished.put)

        def collect(future: Future) -> None:
            task = running.pop(future)
            try:
                outcome = future.result()
            except KilledWorker:
                if submissions[task.number] < SUBMISSIONS:
                    return submit(task)
                outcome = job.abandon(task, "every worker that tried it died")
            finally:
                future.release()
            del submissions[task.number]
            save(task, outcome)
            self._progressed = monotonic()

        try:
            limit, counted = self._limit(), monotonic()
            while True:
                for task in islice(tasks, max(0, limit - len(running))):
                    submit(task)
                if not running:
                    return
                try:
                    future = finished.get(timeout=SECONDS_BETWEEN_COUNTS)
                except queue.Empty:
                    pass
                else:
                    collect(future)
                if monotonic() - counted >= SECONDS_BETWEEN_COUNTS:
                    limit, counted = self._limit(), monotonic()
        except Exception as error:
            raise self._explained(error) from None
        finally:
            for future in running:
                future.release()

    def _explained(self, error: Exception) -> Exception:
        if self.client.status != "running" or isinstance(error, CancelledError | CommClosedError):
            return ConnectionError(LOST)
        if isinstance(error, ImportError):
            return InputError(
                f"a worker cannot load the scan's code ({error}). "
                f"Install gpu-detect {__version__} for every worker"
            )
        return error

    def _limit(self) -> int:
        if self.tend:
            self.tend()
        threads = self._count_threads()
        self.threads = min(max(self.threads, threads), self.most or sys.maxsize)
        if (reason := self._reason_to_wait(threads)) and reason != self._told:
            tell(reason)
        self._told, self._had_workers = reason, self._had_workers or threads > 0
        return min(TASKS_PER_THREAD * max(1, threads), self.most or sys.maxsize)

    def _reason_to_wait(self, threads: int) -> str | None:
        if not threads:
            return GONE if self._had_workers else "waiting for workers to join the cluster"
        if monotonic() - self._progressed < SECONDS_BETWEEN_COUNTS:
            return None
        workers = self.client.sync(self.client.scheduler.identity)["workers"].values()
        # Only compared with itself, since it is by the scheduler's clock.
        heartbeat = max((worker["last_seen"] for worker in workers), default=0)
        if heartbeat != self._heartbeat[0]:
            self._heartbeat = heartbeat, monotonic()
        if workers and all(worker["status"] == "paused" for worker in workers):
            return PAUSED
        return SILENT if monotonic() - self._heartbeat[1] > LONGEST_SILENCE else None

    def _count_threads(self) -> int:
        if self.client.status != "running":
            raise ConnectionError(LOST)
        return sum(self.client.nthreads().values())


class _Call:
    """Unpickling this calls `_work`, so Dask sees only bytes and the standard library.

    The scheduler then needs no gpu-detect, and a worker that lacks it fails the task. Given the
    function itself, that worker would crash, and the next one after it.
    """

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return _work, self.arguments


def _work(version: str, pickled: bytes, task: Task, memory: int | None) -> Outcome:
    worker = get_worker()
    if version != __version__:
        raise InputError(
            f"the worker {worker.address} has gpu-detect {__version__}, and the scan has "
            f"{version}. Install the same release on both"
        )
    job = _opened(pickled)
    ceiling = worker.memory_manager.memory_limit
    budget = share_memory(job.source, job.detector.grid, memory, worker.state.nthreads, ceiling)
    with _gate(budget.threads):
        return job.run(task, budget, threading.Event())


@lru_cache(maxsize=1)
def _opened(pickled: bytes) -> Job:
    """Keeps the source open from one task to the next."""
    job, described = pickle.loads(pickled)
    for wait in (0, *WAITS):
        sleep(wait)
        try:
            same = job.source.describe() == described
        except InputError as error:
            fault = f"cannot open the input ({error})"
        else:
            if same:
                return job
            fault = f"finds other data at {described['location']}"
    raise InputError(
        f"the worker {get_worker().address} {fault}. Every worker must reach the input at that "
        "path or URL"
    )


@cache
def _gate(threads: int) -> Any:
    """Holds back the worker's threads for which its memory limit has no room."""
    return threading.Semaphore(threads)
