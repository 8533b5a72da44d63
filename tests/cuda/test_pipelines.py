"""The GPU branch of the benchmark, and the count of device traffic."""

import json

import numpy as np
import pytest

from pipelines import gpu_timing
from pipelines.gpu_resources import host_seconds, traffic_of
from pipelines.gpu_timing import least_traffic
from pipelines.workloads import stepped_noise


def test_the_timings_fit_together(cupy, capsys):
    gpu_timing.main(channels=2, length=10_000)
    timed = json.loads(capsys.readouterr().out)
    rates, kernels = timed["samples_per_second"], timed["kernel_seconds"]
    assert rates.keys() == {"kernels_only", "already_on_device", "with_transfers", "from_zarr"}
    assert kernels.keys() == {"find_spikes", "nominate", "gather"}
    assert min(*rates.values(), *kernels.values()) > 0
    assert rates["kernels_only"] * sum(kernels.values()) == pytest.approx(20_000)
    reached = timed["bandwidth_share"] * timed["copy_bytes_per_second"]
    assert reached == pytest.approx(least_traffic(4) * rates["kernels_only"])


def test_the_default_scan_moves_at_most_four_times_its_input():
    moved = traffic_of(stepped_noise(1, 1 << 19))
    assert moved.kernels >= least_traffic(4) and moved.uploaded >= 4
    assert sum(moved) <= 4 * np.dtype(np.float32).itemsize


def test_each_part_of_the_hosts_work_is_reached():
    seconds = host_seconds(stepped_noise(1, 20_000), repeats=1)
    assert len(seconds) == 3 and min(seconds.values()) > 0
