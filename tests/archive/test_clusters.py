"""Scans on a real scheduler with real worker processes, all on loopback."""

import json
import os
import signal
import socket
import time
from pathlib import Path
from types import SimpleNamespace

import dask
import pytest
from distributed import Client, KilledWorker, LocalCluster, SchedulerPlugin, Status

import gpu_detect as gd
from gpu_detect.archive import clusters, processes, remote
from gpu_detect.archive.checkpoint import Checkpoint
from gpu_detect.archive.options import RunOptions
from gpu_detect.archive.scan import Scan
from gpu_detect.archive.task import Job
from gpu_detect.cli.config import read_config
from tests.archive.scans import PATIENCE, assert_same, interrupt_after
from tests.sources.reading import STEP_AT, stations

ON_LOOPBACK = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@pytest.fixture(scope="module", autouse=True)
def forked_workers(forks):
    with dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"}):
        yield


@pytest.fixture(scope="module")
def client():
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, memory_limit=0, **ON_LOOPBACK)
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client


class CountTasks(SchedulerPlugin):
    most = 0

    def __init__(self, scheduler):
        self.scheduler = scheduler

    def transition(self, *_, **__):
        unfinished = [t for t in self.scheduler.tasks.values() if t.state not in DONE]
        self.most = max(self.most, len(unfinished))


DONE = ("memory", "released", "forgotten")


def test_workers_read_the_samples_and_few_tasks_are_in_flight(
    client, archive, out, expected, monkeypatch
):
    def forbidden(*_):
        raise MemoryError("the client read samples")

    monkeypatch.setattr(type(Scan(archive, None, {}).source), "read", forbidden)
    monkeypatch.setattr(remote, "TASKS_PER_THREAD", 1)
    counter = CountTasks(client.cluster.scheduler)
    client.cluster.scheduler.add_plugin(counter, name="count")
    run = gd.scan(archive, out, client=client)
    client.cluster.scheduler.remove_plugin("count")
    assert_same(run.events, expected)
    assert 0 < counter.most <= 2 < run.summary["tasks"]["total"]
    assert (run.summary["workers"], client.status) == (2, "running")


def test_a_scan_begun_on_threads_finishes_on_a_scheduler(
    client, archive, out, expected, tmp_path, monkeypatch
):
    scheduler = tmp_path / "scheduler.json"
    scheduler.write_text(json.dumps({"type": "Scheduler", "address": client.scheduler.address}))
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        interrupt_after(patch, 1)
        gd.scan(archive, out)
    run = gd.scan(archive, out, scheduler=scheduler)
    assert run.summary["tasks"]["resumed"] == 1
    assert_same(run.events, expected)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_workers_scan_and_extend_a_folder(client, tmp_path, out):
    (folder := tmp_path / "in").mkdir()
    whole = stations()
    for start in (500, 0):  # the earlier file comes late
        whole[start:][:500].to_pandas().to_csv(folder / f"{start}.csv")
        run = gd.scan(folder, out, client=client)
    assert run.events[["channel", "index"]].values.tolist() == [["Bé", STEP_AT]]


def test_each_worker_chooses_its_back_end(client, archive, out, monkeypatch):
    monkeypatch.setattr("gpu_detect.kernels.backends.resolve", None)
    run = gd.scan(archive, out, scheduler=client.scheduler.address, stop=50_000)
    assert set(run.summary["backends"]) & {"cpu", "cuda"}


def test_a_workers_refusal_reaches_the_user(client, archive, out):
    with pytest.raises(gd.InputError, match="Raise --memory"):
        gd.scan(archive, out, client=client, memory="16MB")
    logs = str(client.get_worker_logs())
    assert "Raise --memory" in logs
    assert archive.name not in logs  # a URL in its place could hold credentials


def test_a_worker_of_another_release_is_refused(client, archive, out, monkeypatch):
    monkeypatch.setattr(remote, "__version__", "0.0.1")
    with pytest.raises(gd.InputError, match=r"the scan has 0\.0\.1"):
        gd.scan(archive, out, client=client)


def test_a_worker_without_the_package_is_named_and_survives(client, archive, out):
    swap = "import sys; n = 'gpu_detect.archive.remote'; sys.modules[n], sys.kept = {}".format
    before = client.run(os.getpid)
    client.run(exec, swap("None, __import__(n, fromlist='_')"), {})
    try:
        with pytest.raises(gd.InputError, match="a worker cannot load the scan's code"):
            gd.scan(archive, out, client=client, workers=1)
    finally:
        client.run(exec, swap("sys.kept, None"), {})
    assert client.run(os.getpid) == before


def test_a_worker_that_cannot_reach_the_input_says_so(client, archive, out):
    scan = Scan(archive, out, {"workers": 1}, client)
    client.run(exec, "import gpu_detect.archive.remote as r; r.WAITS = (0,)", {})
    archive.rename(archive.with_name("elsewhere"))
    with pytest.raises(gd.InputError, match="Every worker must reach the input"):
        scan.run()


def test_a_killed_worker_costs_only_time(client, archive, out, expected, monkeypatch):
    victims, save = list(client.run(os.getpid).values())[:1], Checkpoint.save

    def kill_and_save(checkpoint, outcome):
        while victims:
            os.kill(victims.pop(), signal.SIGKILL)
        save(checkpoint, outcome)

    monkeypatch.setattr(Checkpoint, "save", kill_and_save)
    run = gd.scan(archive, out, client=client)
    assert run.complete and not victims
    assert_same(run.events, expected)
    client.wait_for_workers(2, timeout=PATIENCE)


@pytest.mark.filterwarnings("ignore:some parts were not scanned")
def test_a_task_that_kills_every_worker_is_named_and_left_for_a_rerun(
    archive, out, expected, monkeypatch
):
    run = Job.run

    def deadly(job, task, *rest):
        if task.number == 0:
            raise KilledWorker("task", SimpleNamespace(address="here"), 3)
        return run(job, task, *rest)

    in_process = LocalCluster(n_workers=1, processes=False, **ON_LOOPBACK)
    with in_process, Client(in_process, set_as_default=False) as client:
        with monkeypatch.context() as patch:
            patch.setattr(Job, "run", deadly)
            (entry,) = gd.scan(archive, out, client=client).summary["not_scanned"]
        assert (entry["channels"][0], entry["start"], entry["retry"]) == (0, 0, True)
        assert_same(gd.scan(archive, out, client=client).events, expected)


def test_a_scheduler_that_is_not_there_is_named(archive, out):
    with socket.socket() as closed, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(gd.InputError, match="cannot reach the scheduler"):
            gd.scan(archive, out, scheduler=f"127.0.0.1:{closed.getsockname()[1]}")


@pytest.mark.parametrize("text", ["{}", "[" * 5000], ids=["empty", "nested"])
def test_a_file_that_is_not_a_schedulers_is_named(tmp_path, text):
    (tmp_path / "s.json").write_text(text)
    options = RunOptions(scheduler=tmp_path / "s.json")
    with (
        pytest.raises(gd.InputError, match="not a scheduler file"),
        clusters.connect(options, None),
    ):
        pass


def test_a_lost_scheduler_stops_the_scan_with_its_work_kept(archive, out, expected, monkeypatch):
    cluster, save = LocalCluster(n_workers=1, processes=False, **ON_LOOPBACK), Checkpoint.save
    with cluster, Client(cluster, set_as_default=False) as client, monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "save", lambda *saved: (save(*saved), client.close()))
        with pytest.raises(ConnectionError, match="scheduler was lost"):
            gd.scan(archive, out, client=client, workers=1)
    assert_same(gd.scan(archive, out).events, expected)


def test_a_scan_says_when_its_workers_are_paused_silent_or_gone(monkeypatch, capsys):
    def wait_for(words):
        deadline = time.monotonic() + PATIENCE
        while words not in capsys.readouterr().err:
            assert time.monotonic() < deadline
            workers._limit()
            time.sleep(0.01)

    monkeypatch.setattr(remote, "SECONDS_BETWEEN_COUNTS", 0)
    cluster = LocalCluster(n_workers=1, processes=False, memory_limit=0, **ON_LOOPBACK)
    with cluster, Client(cluster, set_as_default=False) as client:
        workers = remote.Remote(client, 1, None)
        workers._limit()
        assert not capsys.readouterr().err
        monkeypatch.setattr(remote, "LONGEST_SILENCE", 0.02)  # less than a heartbeat
        wait_for("no worker has answered")
        client.run(lambda dask_worker: setattr(dask_worker, "status", Status.paused))
        wait_for("all the workers are paused")
        cluster.scale(0)
        wait_for("all the workers have gone")


def test_the_local_cluster_config_scans_though_its_worker_dies_while_starting(
    archive, out, expected, tmp_path, monkeypatch
):
    (doomed := tmp_path / "doomed").touch()
    once = f"import os\nif os.path.exists({str(doomed)!r}): os.remove({str(doomed)!r}); os._exit(9)"
    monkeypatch.setitem(processes.WORKER, "preload", [once])
    options = read_config("local-cluster") | {"workers": 1}
    assert_same(gd.scan(archive, out, **options).events, expected)
    assert not doomed.exists()


def test_workers_that_never_start_stop_the_wait(archive, out, monkeypatch):
    monkeypatch.setitem(processes.WORKER, "preload", ["import os; os._exit(9)"])
    monkeypatch.setattr(processes, "MOST_FAILED_STARTS", 1)
    with pytest.raises(ConnectionError, match="worker processes do not start"):
        gd.scan(archive, out, cluster="local", workers=1)


def test_the_gpus_are_named_as_the_environment_names_them(emulator, monkeypatch):
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    assert processes.visible_gpus()[0] == "0"
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "5, 2")
    assert processes.visible_gpus()[0] == "5"


def test_each_gpu_gets_a_worker_that_sees_only_it(monkeypatch):
    monkeypatch.setattr(clusters, "visible_gpus", lambda: ["3", "GPU-1a"])
    with clusters.connect(RunOptions(cluster="gpu", workers=2), None) as workers:
        workers.tend()
        seen = workers.client.run(os.getenv, "CUDA_VISIBLE_DEVICES")
        assert (sorted(seen.values()), workers.threads) == (["3", "GPU-1a"], 4)
        assert all(address.startswith("tcp://127.0.0.1:") for address in seen)
        on_ctrl_c = workers.client.run(signal.getsignal, signal.SIGINT)
        assert set(on_ctrl_c.values()) == {signal.SIG_IGN}


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    """The shipped SLURM options, kept to loopback and to the test's folder."""
    monkeypatch.chdir(tmp_path)
    here = {"scheduler_options": {"host": "127.0.0.1"}, "shared_temp_directory": str(tmp_path)}
    return read_config("slurm")["slurm"] | here


@pytest.fixture
def commands(tmp_path, monkeypatch):
    """Makes shell scripts that stand in for SLURM's commands."""

    def make(**scripts):
        for name, script in scripts.items():
            (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
            (tmp_path / name).chmod(0o755)

    monkeypatch.setenv("PATH", str(tmp_path))
    return make


def test_a_job_that_slurm_refuses_is_reported(slurm, commands, archive, out):
    with pytest.raises(gd.InputError, match="needs the sbatch command"):
        gd.scan(archive, out, cluster="slurm", slurm=slurm)
    commands(sbatch="echo 'invalid partition' >&2; exit 1")
    with pytest.raises(gd.InputError, match=r"refuses the jobs \(invalid partition"):
        gd.scan(archive, out, cluster="slurm", slurm=slurm)


def test_slurm_gets_sound_jobs_and_those_that_never_join_are_replaced_a_few_times(
    slurm, commands, archive, out, monkeypatch
):
    number = "read n < last; echo $((n + 1)) > last; echo Submitted batch job $n"
    Path("last").write_text("1\n")
    sbatch = f"[ $1 = --test-only ] && exit; /bin/cp $1 job.sh; {number}"
    # The second job stays in the queue for one check, and must not be replaced until it has left.
    squeue = "read n < last; echo $n >> checks; [ $n = 3 -a ! -e seen ] && echo 2 && : > seen; :"
    commands(sbatch=sbatch, squeue=squeue, scancel="echo $1 >> cancelled")
    monkeypatch.setattr("gpu_detect.archive.slurm.SECONDS_BETWEEN_CHECKS", 0)
    monkeypatch.setattr(remote, "SECONDS_BETWEEN_COUNTS", 0.01)
    with pytest.raises(ConnectionError, match=r"\(1, 2, 3\) ended without joining.*slurm-logs"):
        gd.scan(archive, out, cluster="slurm", slurm=slurm)
    for expected in ("--cpus-per-task=8", "-t 01:00:00", "--nthreads 8", "tls://127.0.0.1:"):
        assert expected in Path("job.sh").read_text()
    assert Path("checks").read_text().split().count("3") == 2
    assert Path("cancelled").read_text().split() == ["1", "2", "3"]
