"""Time the cuda back end: kernels alone, with transfers, and from Zarr.

`pipelines/benchmark.py` calls `time_gpu` wherever a device works.
"""

import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import zarr

import gpu_detect as gd
from gpu_detect.kernels.contract import BLOCK
from gpu_detect.kernels.cuda import devices, launch


def time_gpu(signal: np.ndarray, archive: str | Path, repeats: int = 3) -> dict[str, Any]:
    """Time the default scan of a (channels, length) `signal`, and of a Zarr `archive`.

    Each figure is the best of `repeats` runs after a warm-up. The signal should be several times
    the size of the card's cache, and must fit on the device twice.
    """
    import cupy

    resident = cupy.asarray(signal)

    def best(measure: Callable[[], Any], key: Any = None) -> Any:
        return min([measure() for _ in range(1 + repeats)][1:], key=key)

    def scan() -> None:
        with tempfile.TemporaryDirectory() as folder:
            gd.scan(archive, Path(folder) / "result", backend="cuda")

    kernels = best(lambda: _kernel_seconds(resident), key=Counter.total)
    seconds = {
        "kernels_only": kernels.total(),
        "already_on_device": best(lambda: _seconds(lambda: gd.detect(resident, backend="cuda"))),
        "with_transfers": best(lambda: _seconds(lambda: gd.detect(signal, backend="cuda"))),
    }
    rates = {name: signal.size / spent for name, spent in seconds.items()}
    rates["from_zarr"] = zarr.open_array(archive, mode="r").size / best(lambda: _seconds(scan))
    copying = 2 * signal.nbytes / best(lambda: _between(*_bracket(resident.copy)))
    reached = least_traffic(signal.itemsize) * rates["kernels_only"]
    return {
        "device": devices()[resident.device.id].name,
        "samples_per_second": rates,
        "kernel_seconds": dict(kernels),
        "copy_bytes_per_second": copying,
        "bandwidth_share": reached / copying,
    }


def least_traffic(itemsize: int) -> float:
    """Bytes a sample that the sweep must move. Margins are left out, so as not to flatter it."""
    spike_marks, mean, roughness = 4, 8, 4
    return 2 * itemsize + (2 * spike_marks + mean + roughness) / BLOCK


def _seconds(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _bracket(work: Callable[[], Any]) -> tuple[Any, Any]:
    """Queue `work` between two CUDA events."""
    import cupy

    start, end = cupy.cuda.Event(), cupy.cuda.Event()
    start.record()
    work()
    end.record()
    return start, end


def _between(start: Any, end: Any) -> float:
    import cupy

    end.synchronize()
    return cupy.cuda.get_elapsed_time(start, end) / 1000


def _kernel_seconds(resident: Any) -> Counter:
    """The device's time in each kernel during one `detect`."""
    events, compiled = [], launch.compiled

    def timed(kernel: str, dtype: str) -> Callable[..., None]:
        function = compiled(kernel, dtype)
        return lambda *call: events.append((kernel, _bracket(lambda: function(*call))))

    with mock.patch.object(launch, "compiled", timed):
        gd.detect(resident, backend="cuda")
    seconds: Counter = Counter()
    for kernel, pair in events:
        seconds[kernel] += _between(*pair)
    return seconds
