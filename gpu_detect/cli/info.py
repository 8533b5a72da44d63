"""`gpu-detect info`: which back ends work here, and whether they agree with the reference."""

import argparse
import platform
from contextlib import AbstractContextManager, nullcontext
from importlib.metadata import version
from typing import Any

from gpu_detect import __version__
from gpu_detect.errors import InputError
from gpu_detect.kernels import backends
from gpu_detect.kernels.cpu import build, passes

CHECK_FAILED = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--check",
        action="store_true",
        help="run each available back end against the reference; exit 1 if any disagrees",
    )


def run(args: argparse.Namespace) -> int:
    print(f"gpu-detect {__version__}, Python {platform.python_version()}, {platform.machine()}")
    try:
        cuda = backends.load("cuda")
        gpus = cuda.devices()
    except InputError as error:
        gpus = ()
        print(f"cuda   not available: {error}")
    for gpu in gpus:
        about = f"compute capability {gpu.capability}, {gpu.memory / 2**30:.0f} GiB"
        print(f"cuda   available: GPU {gpu.number}, {gpu.name}, {about}")
    variant = build.variants()[passes.library().vector_level()]
    print(f"cpu    available: compiled for {variant}")
    print(f"numpy  available: the reference, on NumPy {version('numpy')}")
    print("auto   uses {} ({})".format(*backends.choose("auto")), flush=True)
    if not args.check:
        return 0
    print()
    passed = [_check(f"cuda on GPU {gpu.number}", cuda, cuda.using(gpu.number)) for gpu in gpus]
    passed.append(_check("cpu", backends.load("cpu"), nullcontext()))
    return 0 if all(passed) else CHECK_FAILED


def _check(label: str, backend: Any, place: AbstractContextManager[None]) -> bool:
    from gpu_detect.kernels.check import full_check

    with place:
        results = list(full_check(backend, backends.load("numpy")))
    faults: dict[str, list[str]] = {}
    for case, fault in results:
        if fault:
            faults.setdefault(fault, []).append(case)
    if faults:
        print(f"{label} FAILS {sum(map(len, faults.values()))} of {len(results)} checks:")
        for fault, (case, *others) in faults.items():
            print(f"  {case}{f' and {len(others)} more' if others else ''}: {fault}", flush=True)
    else:
        print(f"{label} agrees with the reference in all {len(results)} checks", flush=True)
    return not faults
