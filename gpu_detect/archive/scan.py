"""`scan`: the events of an archive of any size, saved as they are found."""

import math
import sys
import time
import warnings
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import replace
from datetime import UTC, datetime
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from dask.system import CPU_COUNT

from gpu_detect import __version__
from gpu_detect.archive import inherited, output, resume, words
from gpu_detect.archive.checkpoint import Checkpoint
from gpu_detect.archive.memory import Budget, share_memory
from gpu_detect.archive.options import RunOptions
from gpu_detect.archive.plan import Plan, decodings, make_plan
from gpu_detect.archive.progress import progress
from gpu_detect.archive.results import CHECKPOINT, Run, open_result
from gpu_detect.archive.task import Job, Outcome, Task
from gpu_detect.archive.threads import Threads
from gpu_detect.archive.unscanned import not_scanned
from gpu_detect.detection.cycles import Cycles, names_a_cycle
from gpu_detect.detection.detector import Detector
from gpu_detect.errors import InputError, require
from gpu_detect.kernels import backends
from gpu_detect.options import refuse_unknown
from gpu_detect.settings import Settings
from gpu_detect.sources.open import open_source
from gpu_detect.sources.options import ReadOptions

if TYPE_CHECKING:
    from gpu_detect.archive.remote import Remote

Location = str | PathLike[str]
LONG_SCAN = 1 << 30  # samples
# From here on, the layout of the chunks is what makes a scan slow.
MANY_DECODINGS = 8


def scan(source: Location, output: Location, *, client: Any = None, **options: Any) -> Run:
    """Find the changes in the archive or file at `source`, and save them in the folder `output`.

    `options` are the settings of `detect`, and the flags of `gpu-detect scan` that choose the
    input and the workers, as keywords. `client` is a `dask.distributed` client to run on.
    The same call resumes an interrupted scan, and returns a finished one at once.
    The result has `events` (the table), `summary` (run.json) and `complete`.
    """
    run = Scan(source, options, client).run(output)
    for note in run.summary["notes"]:
        if not names_a_cycle(note):
            warnings.warn(note, stacklevel=2)
    if not run.complete:
        first = words.not_scanned_line(run.summary["not_scanned"][0])
        warnings.warn(f"some parts were not scanned, starting with {first}", stacklevel=2)
    return run


class Scan:
    """A scan whose input and options have been checked. Nothing is written before `run`."""

    def __init__(self, location: Location, values: dict[str, Any], client: Any = None) -> None:
        self.started, self._clock = datetime.now(UTC), time.perf_counter()
        refuse_unknown(values, [Settings, ReadOptions, RunOptions])
        settings, self.options = Settings.pick(values), RunOptions.pick(values)
        if client is not None and (self.options.scheduler or self.options.cluster):
            raise InputError("give only one of client, scheduler and cluster")
        self.client = client
        self.source = open_source(location, ReadOptions.pick(values), settings.axis)
        self.detector = Detector(settings, self.source.length, self.source.interval)
        self.job = Job(self.source, self.detector)
        make_plan(self.source, self.detector.grid, 1)  # refuses absurd sizes
        self.is_local = client is None and not (self.options.scheduler or self.options.cluster)
        self.notes = list(self.source.notes)
        self.was_finished = False  # whether `run` found nothing left to do

    def budget(self) -> Budget:
        """The threads and memory of a scan in this process."""
        threads = self.options.workers or CPU_COUNT
        return share_memory(self.source, self.detector.grid, self.options.memory, threads)

    def run(self, location: Location) -> Run:
        folder = Path(location).expanduser()
        if self.is_local:  # refuse these before the folder is made
            self.budget()
            self._choose_backend()
        identity = resume.identify(self.source, self.detector)
        output.check_folder(folder, identity["input"]["location"])
        with output.locked(folder), ExitStack() as stack:
            earlier = resume.earlier_work(folder, self.source, identity, self.options.overwrite)
            if isinstance(earlier, Run):
                self.was_finished = True
                return earlier
            if earlier:
                stack.callback(earlier.close)
                if inherited.had_another_detector(earlier.header["version"]):
                    earlier.inherit()
                    wider = replace(self.detector, overlap=inherited.DISAGREEMENT)
                    self.job = Job(self.source, wider)
            try:
                with self._workers() as workers:
                    plan = make_plan(self.source, self.detector.grid, workers.threads)
                    checkpoint = earlier or Checkpoint(folder / CHECKPOINT, identity, plan)
                    stack.callback(checkpoint.close)
                    work = self._scan_the_rest(checkpoint, workers)
                return self._publish(folder, checkpoint, identity | work)
            except (OSError, MemoryError, KeyboardInterrupt) as error:
                error.add_note(f"Finished work is kept in {folder}. The same command resumes it.")
                raise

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
        resumed, scanned = checkpoint.plan.count - len(left), []
        started = time.perf_counter()
        self._advise(checkpoint.plan)
        with progress(resumed, checkpoint.plan.count) as advance:

            def save(task: Task, outcome: Outcome) -> None:
                checkpoint.save(outcome)
                scanned.append(self.job.samples_in(task))
                advance()

            workers.run(self.job, (checkpoint.task(int(number)) for number in left), save)
        return {
            "workers": workers.threads,
            "tasks": {"total": checkpoint.plan.count, "resumed": resumed},
            "timings": {
                "started": self.started.isoformat(timespec="seconds"),
                "samples_scanned": sum(scanned),
                "samples_per_second": round(sum(scanned) / (time.perf_counter() - started)),
            },
        }

    def _advise(self, plan: Plan) -> None:
        """Say now what the user of a long scan would not want to learn at its end."""
        if math.prod(self.source.channel_shape) * self.source.length < LONG_SCAN:
            return
        advice = list(self.notes)
        if (times := decodings(plan, self.source, self.detector.grid)) >= MANY_DECODINGS:
            advice.append(
                f"each chunk will be decoded about {times:.0f} times. "
                "Chunks of fewer channels and more time would scan faster"
            )
        for line in advice:
            print(f"gpu-detect: note: {line}", file=sys.stderr)

    def _publish(self, folder: Path, checkpoint: Checkpoint, summary: dict[str, Any]) -> Run:
        counts = output.draft_events(folder, checkpoint, self.source, self.detector)
        missed = not_scanned(self.source, checkpoint)
        complete = not any(entry["retry"] for entry in missed)
        channels, names = math.prod(self.source.channel_shape), self.source.channel_names
        cycles = Cycles(checkpoint.cycles())
        notes = self.notes + cycles.notes(self.source.interval, names, channels)
        if checkpoint.header["version"] != __version__:
            notes.append(f"this scan was begun by version {checkpoint.header['version']}")
        if self.source.fingerprint() != summary["fingerprint"]:
            notes.append("the input changed during the scan, so events may come from either state")
        elif not complete:
            resume.allow_repair(self.source, checkpoint)
        summary["timings"] |= {
            "finished": datetime.now(UTC).isoformat(timespec="seconds"),
            "seconds": round(time.perf_counter() - self._clock, 3),
        }
        summary |= {
            "backends": checkpoint.backends(),
            "channels": channels,
            "length": int(self.source.length),
            "events": counts.total(),
            "events_by_order": {str(order): counts[order] for order in sorted(counts)},
            "complete": complete,
            "cycles": list(cycles.channels),
            "notes": notes,
            "not_scanned": missed,
        }
        output.publish(folder, summary)
        if complete:
            checkpoint.delete()
        return open_result(folder)
