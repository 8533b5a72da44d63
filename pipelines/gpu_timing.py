"""Time the cuda back end: kernels alone, with transfers, and from Zarr.

`pipelines/benchmark.py` calls `time_gpu` wherever a device works. For these figures alone, run
from the checkout: python -m pipelines.gpu_timing
"""

import json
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
from pipelines.workloads import Workload


def time_gpu(signal: np.ndarray, archive: str | Path, repeats: int = 3) -> dict[str, Any]:
    """Time the default scan of a (channels, length) `signal`, and of a Zarr `archive`.

    Each figure is the best of `repeats` runs after a warm-up. The signal should be several times
    the size of the card's cache, and must fit on the device three times. `bandwidth_share` is the
    kernels' least traffic a second, over what a plain copy on the same card moves.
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
    rates["from_zarr"] = _size_of(archive) / best(lambda: _seconds(scan))
    copying = 2 * signal.nbytes / best(lambda: _between(*_bracket(resident.copy, resident)))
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


def _size_of(archive: str | Path) -> int:
    """The samples in an array, or in a group's largest."""
    node = zarr.open(str(archive), mode="r")
    return node.size if isinstance(node, zarr.Array) else max(a.size for a in node.array_values())


def _seconds(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _bracket(work: Callable[[], Any], ballast: Any) -> tuple[Any, Any]:
    """Queue `work` between two CUDA events.

    A copy of `ballast` goes first. It empties the cache, and keeps the device busy while Python
    queues the work, which would otherwise count as the work's own time.
    """
    import cupy

    start, end = cupy.cuda.Event(), cupy.cuda.Event()
    ballast.copy()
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
        return lambda *call: events.append((kernel, _bracket(lambda: function(*call), resident)))

    with mock.patch.object(launch, "compiled", timed):
        gd.detect(resident, backend="cuda")
    seconds: Counter = Counter()
    for kernel, pair in events:
        seconds[kernel] += _between(*pair)
    return seconds


def main(channels: int = 32, length: int = 1 << 22) -> None:
    devices()  # says what is missing, before the archive is written
    load = Workload(channels, length)
    with tempfile.TemporaryDirectory() as folder:
        archive = load.write(Path(folder) / "archive.zarr")
        print(json.dumps(time_gpu(load.samples(), archive), indent=2))


if __name__ == "__main__":
    try:
        main()
    except gd.InputError as error:
        raise SystemExit(str(error)) from None
