"""`scan`: the events of an archive of any size, saved as they are found."""

import math
import sys
import time
import warnings
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from dask.system import CPU_COUNT
from tqdm import tqdm

from gpu_detect.archive import inherited, output, resume, words
from gpu_detect.archive.checkpoint import FORMAT, Checkpoint, Kept
from gpu_detect.archive.memory import Budget, share_memory
from gpu_detect.archive.options import RunOptions
from gpu_detect.archive.plan import Plan, decodings, make_plan
from gpu_detect.archive.results import CHECKPOINT, Run, open_result
from gpu_detect.archive.summary import findings, largest_groups
from gpu_detect.archive.task import Job, Outcome, Task
from gpu_detect.archive.threads import Threads
from gpu_detect.detection.cycles import names_a_cycle
from gpu_detect.detection.detector import Detector
from gpu_detect.errors import InputError, require
from gpu_detect.kernels import backends
from gpu_detect.options import explaining_keywords, refuse_unknown
from gpu_detect.settings import Settings
from gpu_detect.sources.open import as_before, has_changed, open_source
from gpu_detect.sources.options import ReadOptions
from gpu_detect.terminal import printable, tell

if TYPE_CHECKING:
    from gpu_detect.archive.remote import Remote

OPTIONS = (Settings, ReadOptions, RunOptions)
Location = str | PathLike[str]
LONG_SCAN = 1 << 30  # samples
# From here on, the layout of the chunks is what makes a scan slow.
MANY_DECODINGS = 8


@explaining_keywords()
def scan(
    source: Location | Sequence[Location],
    output: Location,
    *,
    # What to find
    window: int | Sequence[int] | None = None,
    trend: int | str | None = None,
    shape: str | None = None,
    orders: int | Sequence[int] = Settings.orders,
    false_alarms: float = Settings.false_alarms,
    min_size: float = Settings.min_size,
    measure: str = Settings.measure,
    min_length: int | str | timedelta = Settings.min_length,
    method: str = Settings.method,
    integrals: int | None = None,
    axis: int | str | None = None,
    backend: str = Settings.backend,
    # What to read
    variable: str | Sequence[str] | None = None,
    channels: str | int | slice | Sequence[Any] | None = None,
    start: int | float | str | date | None = None,
    stop: int | float | str | date | None = None,
    missing: float | str | Sequence[float | str] = (),
    absent_chunks: Literal["missing", "fill"] | None = None,
    id_column: str | None = None,
    bad_rows: Literal["refuse", "skip"] | None = None,
    time_column: str | int | None = None,
    time_zone: str | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    decimal: Literal[".", ","] | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    # How to run
    workers: int | None = None,
    memory: int | str | None = None,
    scheduler: Location | None = None,
    cluster: Literal["local", "gpu", "slurm"] | None = None,
    slurm: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    client: Any = None,
) -> Run:
    """Find the changes in an archive of any size, and save them in the folder `output`.

    `source` is a file, a Zarr store, or many of them: a folder, a glob or a list. The keywords are
    the settings of `detect` and the other flags of `gpu-detect scan`, whose `--help` explains each.
    `client` is a `dask.distributed` client to run on.

    The same call resumes an interrupted scan, returns a finished one at once, and extends it if the
    input has grown. The result has `events` (the table), `summary` (run.json) and `complete`.

    >>> import gpu_detect as gd, numpy as np
    >>> np.save("level.npy", np.random.default_rng(0).normal(np.repeat([0, 9], 500)))
    >>> gd.scan("level.npy", "result", min_size=1).events["index"].tolist()
    [500]
    """
    options = dict(locals())
    del options["source"], options["output"], options["client"]
    run = Scan(source, output, options, client).run()
    told = [note for note in run.summary["notes"] if not names_a_cycle(note)]
    if not run.complete:
        first = words.not_scanned_line(run.summary["not_scanned"][0])
        told.append(f"some parts were not scanned, starting with {first}")
    for note in told:
        warnings.warn(printable(note), stacklevel=3)
    return run


class Scan:
    """A scan whose input and options have been checked. Nothing is written before `run`."""

    def __init__(
        self,
        location: Location | Sequence[Location],
        folder: Location | None,
        values: dict[str, Any],
        client: Any = None,
        is_dry: bool = False,
    ) -> None:
        """Earlier work in `folder` bears on how the input is opened. A dry run needs no folder."""
        self.started, self._clock = datetime.now(UTC), time.perf_counter()
        refuse_unknown(values, OPTIONS)
        self.options, self.reading = RunOptions.pick(values), ReadOptions.pick(values)
        settings = Settings.pick(values)
        if client is not None and (self.options.scheduler or self.options.cluster):
            raise InputError("give only one of client, scheduler and cluster")
        self.client, self.folder = client, Path(folder or "").expanduser()
        self._earlier = resume.Earlier()
        if folder is not None:
            self._earlier = resume.glance(self.folder, self.options.overwrite)
        self._chosen = open_source(
            location, self.reading, settings.axis, self._earlier.state, is_dry
        )
        if self._earlier.described:
            self._chosen = as_before(self._chosen, self._earlier.described)
        self._aim(settings, self._earlier.has_margins)
        self.plan(1)  # refuses absurd sizes
        self.is_local = client is None and not (self.options.scheduler or self.options.cluster)
        self.notes = list(self.source.notes)
        self.was_finished = False  # whether `run` found nothing left to do

    def _aim(self, settings: Settings, has_margins: bool) -> None:
        """A change at either end of a range can only be seen with the samples beyond it."""
        chosen = self._chosen
        margin = Detector(settings, chosen.length, chosen.interval).grid.margin
        self.source = chosen.around(margin) if has_margins else chosen
        self.detector = Detector(settings, self.source.length, self.source.interval)
        first = chosen.stored_index(0) - self.source.stored_index(0)
        self.job = Job(self.source, self.detector, range(first, first + chosen.length))

    def plan(self, threads: int, first: int = 0) -> Plan:
        files = self.source.describe().get("files", 0)
        return make_plan(self.source, self.detector.grid, threads, first, files)

    def budget(self) -> Budget:
        """The threads and memory of a scan in this process."""
        threads = self.options.workers or CPU_COUNT
        return share_memory(self.source, self.detector.grid, self.options.memory, threads)

    def outline(self) -> dict[str, Any]:
        """What a dry run prints."""
        source, grid, threads = self.source, self.detector.grid, self.budget().threads
        plan, channels = self.plan(threads), math.prod(source.channel_shape)
        return {
            "input": source.describe(),
            "channels": channels,
            "length": len(self.job.reported),
            "bytes": channels * len(self.job.reported) * source.itemsize,
            "chunks": list(source.chunks),
            "workers": threads,
            "tasks": plan.count,
            "task_channels": math.prod(plan.box_shape),
            "task_length": min(source.length, plan.run * grid.step),
            "decodings": round(decodings(plan, source, grid), 2),
            "notes": [*source.notes, *(f"{path}: {why}" for path, why in source.unread.items())],
        }

    def run(self) -> Run:
        folder = self.folder
        if self.is_local:  # refuse these before the folder is made
            self.budget()
            self._choose_backend()
        identity = resume.identify(self.job, self.reading.variable)
        output.check_folder(folder, identity["state"]["input"])
        with output.locked(folder), ExitStack() as opened:
            earlier = resume.earlier_work(
                folder, self.job, identity, self.options.overwrite, opened
            )
            if isinstance(earlier, Run):
                self.was_finished = True
                return earlier
            if earlier is None and not self._earlier.has_margins:
                self._aim(self.detector.settings, has_margins=True)
                identity = resume.identify(self.job, self.reading.variable)
            try:
                with self._workers() as workers:
                    checkpoint = self._checkpoint(earlier, identity, workers.threads, opened)
                    work = self._scan_the_rest(checkpoint, workers)
                return self._publish(checkpoint, identity | work)
            except (OSError, MemoryError, KeyboardInterrupt) as error:
                error.add_note(f"Finished work is kept in {folder}. The same command resumes it.")
                raise

    def _checkpoint(
        self,
        earlier: Checkpoint | Kept | None,
        identity: dict[str, Any],
        threads: int,
        opened: ExitStack,
    ) -> Checkpoint:
        if isinstance(earlier, Checkpoint):
            if inherited.had_another_detector(earlier.header["version"]):
                earlier.inherit()
                wider = replace(self.detector, overlap=inherited.DISAGREEMENT)
                self.job = replace(self.job, detector=wider)
            return earlier
        path, header = self.folder / CHECKPOINT, identity | {"format": FORMAT}
        plan = self.plan(threads, earlier.tiles if earlier else 0)
        if earlier:
            checkpoint = Checkpoint.extending(path, header, plan, earlier)
            opened.close()
            checkpoint.take_place(path)
        else:
            checkpoint = Checkpoint(path, header, plan)
        opened.callback(checkpoint.close)
        return checkpoint

    def _choose_backend(self) -> None:
        asked = self.detector.settings.backend
        name, reason = backends.choose(asked)
        if (asked, name) == ("auto", "cpu") and backends.has_driver():
            self.notes.append(f"the GPU was not used: {reason}")

    def _workers(self) -> AbstractContextManager["Threads | Remote"]:
        if self.is_local:
            return nullcontext(Threads(self.budget()))
        require("distributed", "cluster", "a cluster")
        from gpu_detect.archive.clusters import connect

        return connect(self.options, self.client)

    def _scan_the_rest(self, checkpoint: Checkpoint, workers: "Threads | Remote") -> dict[str, Any]:
        left = np.flatnonzero(~checkpoint.finished())
        resumed, scanned = checkpoint.count - len(left), []
        started = time.perf_counter()
        self._advise(checkpoint.plan)
        is_hidden = not (sys.stderr and sys.stderr.isatty())
        bar = {"unit": "task", "leave": False, "smoothing": 0, "disable": is_hidden}
        with tqdm(total=checkpoint.count, initial=resumed, **bar) as progress:

            def save(task: Task, outcome: Outcome) -> None:
                checkpoint.save(outcome)
                scanned.append(self.job.samples_in(task))
                progress.update()

            workers.run(self.job, (checkpoint.task(int(number)) for number in left), save)
        return {
            "workers": workers.threads,
            "tasks": {"total": checkpoint.count, "resumed": resumed},
            "timings": {
                "started": self.started.isoformat(timespec="seconds"),
                "samples_scanned": sum(scanned),
                "samples_per_second": round(sum(scanned) / (time.perf_counter() - started)),
            },
        }

    def _advise(self, plan: Plan) -> None:
        """Say now what the user of a long scan would not want to learn at its end."""
        length = self.source.length - plan.first * self.detector.grid.step
        if math.prod(self.source.channel_shape) * length < LONG_SCAN:
            return
        advice = list(self.notes)
        if (times := decodings(plan, self.source, self.detector.grid)) >= MANY_DECODINGS:
            advice.append(
                f"each chunk will be decoded about {times:.0f} times. "
                "Chunks of fewer channels and more time would scan faster"
            )
        for line in advice:
            tell(f"note: {line}")

    def _publish(self, checkpoint: Checkpoint, summary: dict[str, Any]) -> Run:
        counts = output.draft_events(self.folder, checkpoint, self.job)
        summary["groups"] = largest_groups(self.folder / output.EVENTS_DRAFT, counts.total())
        summary |= findings(self.job, checkpoint, counts, self.notes, summary)
        axis, state = self.detector.settings.axis, summary["state"]["input"]
        # Looking again would be much of an extension's cost, and the next scan looks anyway.
        may_skip = checkpoint.plan.first and summary["complete"]
        if not may_skip and has_changed(self.source, axis, state, summary["fingerprint"]):
            summary["notes"].append(
                "the input changed during the scan, so events may come from either state"
            )
        elif not summary["complete"]:
            resume.allow_repair(self.source, checkpoint)
        summary["timings"] |= {
            "finished": datetime.now(UTC).isoformat(timespec="seconds"),
            "seconds": round(time.perf_counter() - self._clock, 3),
        }
        output.publish(self.folder, summary)
        if summary["complete"]:
            checkpoint.delete()
        return open_result(self.folder)
