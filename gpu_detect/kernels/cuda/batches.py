"""How many samples go to the device at once."""

from collections.abc import Callable
from typing import TypeVar

from gpu_detect.errors import InputError

Result = TypeVar("Result")

# Two thousand thread blocks: enough to fill a large card, in about 50 MB of its memory.
samples = 1 << 22


def in_pieces(work: Callable[[slice], Result], channels: int, length: int) -> list[Result]:
    """Apply `work` to all the channels, or to runs of as many as fit in the device's memory."""
    import cupy

    global samples
    results: list[Result] = []
    start, step = 0, channels
    while start < channels:
        try:
            results.append(work(slice(start, start + step)))
            start += step
        except cupy.cuda.memory.OutOfMemoryError:
            if step == 1:
                raise InputError(
                    f"the GPU has too little free memory for {length:,} samples of one channel. "
                    "Free some, use fewer workers, or choose the cpu back end"
                ) from None
            step //= 2
            samples = min(samples, step * length)
    return results
