"""Check this machine's GPU against the reference, and then time it beside the cpu back end.

From the checkout: python -m pipelines.benchmarks.gpu_timing
`pipelines/benchmark.py` calls `time_gpu` too, wherever a device works.
"""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import zarr

import gpu_detect as gd
from gpu_detect.kernels import cuda, reference
from gpu_detect.kernels.check import full_check
from gpu_detect.kernels.cuda import finding
from pipelines.benchmarks.workloads import Workload

LOADS: dict[str, dict[str, Any]] = {
    "float32, a step every 50,000": {},
    "The same as int16": {"dtype": "int16"},
    "The same with 1% missing": {"missing": 0.01},
    "float32, a step every 500": {"every": 500},
}


def time_gpu(signal: np.ndarray, archive: str | Path, repeats: int = 3) -> dict[str, Any]:
    """Time the default scan of a (channels, length) `signal`, and of a Zarr `archive`.

    Each figure is the best of `repeats` runs after a warm-up. The signal should be several times
    the size of the card's cache, and must fit on the device three times. `bandwidth_share` is the
    bytes of samples that the kernel gets through a second, over what a plain copy there moves.
    """
    import cupy

    resident = cupy.asarray(signal)

    def best(measure: Callable[[], float]) -> float:
        return min([measure() for _ in range(1 + repeats)][1:])

    def scan() -> None:
        with tempfile.TemporaryDirectory() as folder:
            gd.scan(archive, Path(folder) / "result", backend="cuda")

    seconds = {
        "kernels_only": best(lambda: _kernel_seconds(resident)),
        "already_on_device": best(lambda: _seconds(lambda: gd.detect(resident, backend="cuda"))),
        "with_transfers": best(lambda: _seconds(lambda: gd.detect(signal, backend="cuda"))),
    }
    rates = {name: signal.size / spent for name, spent in seconds.items()}
    rates["from_zarr"] = _size_of(archive) / best(lambda: _seconds(scan))
    copying = 2 * signal.nbytes / best(lambda: _between(*_bracket(resident.copy, resident)))
    reached = signal.itemsize * rates["kernels_only"]
    return {
        "device": cuda.devices()[resident.device.id].name,
        "samples_per_second": rates,
        "copy_bytes_per_second": copying,
        "bandwidth_share": reached / copying,
    }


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


def _kernel_seconds(resident: Any) -> float:
    """The device's time in the kernel during one `detect`."""
    events, launch = [], finding.launch

    def timed(*call: Any) -> None:
        events.append(_bracket(lambda: launch(*call), resident))

    with mock.patch.object(finding, "launch", timed):
        gd.detect(resident, backend="cuda")
    return sum(_between(*pair) for pair in events)


def _print_row(name: str, load: Workload, repeats: int) -> None:
    signal = load.samples()
    with tempfile.TemporaryDirectory() as folder:
        timed = time_gpu(signal, load.write(Path(folder) / "archive.zarr"), repeats)
    on_cpu = min(_seconds(lambda: gd.detect(signal, backend="cpu")) for _ in range(repeats))
    rates = (*timed["samples_per_second"].values(), signal.size / on_cpu)
    scores = (f"{load.f1(gd.detect(signal, backend=backend)):.3f}" for backend in ("cuda", "cpu"))
    cells = name, *(f"{rate / 1e6:,.1f}" for rate in rates), ", ".join(scores)
    print(f"| {' | '.join(cells)} |", flush=True)


def main(channels: int = 16, length: int = 1 << 22, repeats: int = 3) -> int:
    devices = cuda.devices()  # says what is missing
    name = devices[cuda.device_for(None)].name
    print(f"Checking the {name}. The first run compiles for about a minute.", flush=True)
    results = list(full_check(cuda, reference))
    if faults := [f"  {case}: {fault}" for case, fault in results if fault]:
        print(f"It FAILS {len(faults)} of {len(results)} checks:", *faults, sep="\n")
        return 1
    print(f"It agrees with the reference in all {len(results)} checks.\n")
    print(f"Million samples a second of wall time, for {channels} channels of {length:,}:\n")
    ways = "Kernel alone | Already on the device | With transfers | From Zarr | `cpu`"
    print(f"| Signal | {ways} | F1 on `cuda`, `cpu` |\n{'|---' * 7}|")
    for label, changes in LOADS.items():
        _print_row(label, Workload(channels, length, **changes), repeats)
    return 0


if __name__ == "__main__":
    try:
        raise SystemExit(main())
    except gd.InputError as error:
        raise SystemExit(str(error)) from None
