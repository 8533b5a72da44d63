"""How many samples go to a GPU at once, which falls when it runs out of memory."""

import sys
from collections.abc import Callable
from typing import TypeVar

from gpu_detect.errors import InputError

Result = TypeVar("Result")

# Two thousand thread blocks: enough to fill a large card, in about 60 MB of its memory.
gpu_samples = 1 << 22

# A full card also refuses contexts, modules and pinned buffers, which bypass CuPy's pool.
_REFUSALS = ("cudaErrorMemoryAllocation", "CUDA_ERROR_OUT_OF_MEMORY")


def in_pieces(work: Callable[[slice], Result], channels: int, length: int) -> list[Result]:
    """Apply `work` to all the channels, or to runs of as many as fit in the GPU's memory."""
    global gpu_samples
    results: list[Result] = []
    start, step = 0, channels
    while start < channels:
        try:
            results.append(work(slice(start, start + step)))
            start += step
        except (MemoryError, RuntimeError) as error:
            if not _gpu_is_full(error):
                raise
            if step == 1:
                raise InputError(
                    f"the GPU has too little free memory for {length:,} samples of one channel. "
                    "Free some, use fewer workers, or choose the cpu back end"
                ) from None
            step //= 2
            gpu_samples = min(gpu_samples, step * length)
    return results


def _gpu_is_full(error: Exception) -> bool:
    cupy = sys.modules.get("cupy")
    if cupy and isinstance(error, cupy.cuda.memory.OutOfMemoryError):
        return True
    return str(error).startswith(_REFUSALS)
