"""Keep a number of SLURM jobs running as Dask workers, through dask-jobqueue."""

import shutil
import subprocess
from collections import Counter
from contextlib import suppress
from time import monotonic
from typing import Any

from gpu_detect.archive.processes import PRIVATE_HTTP
from gpu_detect.errors import InputError, require

# Longer than the 15 s for which Dask waits for a lost worker to return. Also spares slurmctld.
SECONDS_BETWEEN_CHECKS = 20.0
# Jobs in a row that may end without joining, for each worker. A bad node spoils only some.
MOST_TRIES = 3


class Jobs:
    """`count` jobs of one worker each. `arguments` are those of SLURMCluster."""

    def __init__(self, arguments: dict[str, Any], count: int) -> None:
        jobqueue = require("dask_jobqueue", "cluster", "a SLURM cluster")
        if not shutil.which("sbatch"):
            raise InputError("a SLURM cluster needs the sbatch command. Run this on a login node")
        try:
            scheduler = PRIVATE_HTTP | arguments.get("scheduler_options", {})
            # With several processes to a job, Dask would not notice a job that it had lost.
            self.cluster = jobqueue.SLURMCluster(
                **{"processes": 1, **arguments, "scheduler_options": scheduler}
            )
        except (ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"the slurm options are not usable: {error}") from None
        # Dask would log a refusal as a traceback, and then wait for ever.
        trial = _run("sbatch", "--test-only", input=self.cluster.job_script())
        if trial.returncode:
            self.close()
            said = " ".join(trial.stderr.split())
            raise InputError(f"SLURM refuses the jobs ({said}). Check the slurm options")
        self.threads = count * arguments.get("cores", 1)
        self._logs = arguments.get("log_directory") or "the working folder"
        self._checked = monotonic()
        self._tries: Counter[str] = Counter()  # by worker: its jobs in a row that never joined
        self._joined, self._failed = set[str](), set[str | None]()  # job numbers
        self.cluster.scale(jobs=count)

    def close(self) -> None:
        """Cancel the jobs."""
        with suppress(AssertionError):  # Dask's last step, which a refused job does not pass
            self.cluster.close()

    def tend(self) -> None:
        """Replace the jobs that were lost or never joined. Raise if none is left to hope for."""
        if monotonic() - self._checked < SECONDS_BETWEEN_CHECKS:
            return
        queued = _queued()
        with suppress(RuntimeError):  # refused just now, as by a limit on jobs: try again later
            self.cluster.sync(self._replace_missing, queued)
        self._checked = monotonic()
        ids = {job.job_id for job in list(self.cluster.workers.values())}
        tries = [self._tries[name] for name in list(self.cluster.worker_spec)]
        if min(tries) >= MOST_TRIES and ids <= self._failed and not self.cluster.observed:
            failed = ", ".join(sorted(filter(None, self._failed))) or "none was accepted"
            raise ConnectionError(
                f"the SLURM jobs ({failed}) ended without joining the scan. Read their logs in "
                f"{self._logs}: the nodes need the same Python environment, and an interface on "
                "which they reach this host"
            )

    async def _replace_missing(self, queued: set[str] | None) -> None:
        """Dask itself drops only the jobs whose workers it has seen come and go."""
        for name, job in list(self.cluster.workers.items()):
            if name in self.cluster.observed:
                self._tries[name] = 0
                self._joined.add(job.job_id)
            elif queued is not None and job.job_id not in queued | self._joined:
                self._tries[name] += 1
                self._failed.add(job.job_id)
                if self._tries[name] < MOST_TRIES:
                    await self.cluster.workers.pop(name).close()
        await self.cluster


def _queued() -> set[str] | None:
    """The user's jobs that are pending or running, or None if SLURM cannot say."""
    listed = _run("squeue", "--me", "--noheader", "--format=%i")
    return None if listed.returncode else set(listed.stdout.split())


def _run(*command: str, input: str = "") -> subprocess.CompletedProcess[str]:
    return subprocess.run(command, input=input, capture_output=True, text=True, errors="replace")
