"""Copies to and from the device, and what to do when it is full."""

from collections import deque
from contextlib import suppress
from typing import Any

import numpy as np

from gpu_detect.errors import InputError
from gpu_detect.kernels.core.calls import readable_type
from gpu_detect.kernels.cuda.device import working_on

# A full card also refuses contexts, modules and pinned buffers, which bypass CuPy's pool.
_REFUSALS = ("cudaErrorMemoryAllocation", "CUDA_ERROR_OUT_OF_MEMORY")


class Copies:
    """Copies on the current stream that do not hold up the host. Keep this until they are done."""

    def __init__(self) -> None:
        self._sent: deque[tuple[Any, np.ndarray]] = deque()
        self._fetched: list[np.ndarray] = []

    def up(self, array: np.ndarray) -> Any:
        """The array on the device, in its own width and memory order, as the core reads it."""
        import cupy
        import cupyx

        # A buffer that has been sent goes back to CuPy's pool, so a few serve any number of copies.
        while self._sent and self._sent[0][0].done:
            self._sent.popleft()
        by_columns = array.ndim == 2 and len(array) > 1 and np.less(*np.abs(array.strides))
        source = array.T if by_columns else array
        dtype = readable_type(source.dtype)
        target, staged = cupy.empty(source.shape, dtype), cupyx.empty_pinned(source.shape, dtype)
        with np.errstate(over="ignore"):
            np.copyto(staged, source)
        target.set(staged)
        sent = cupy.cuda.Event(disable_timing=True)
        sent.record()
        self._sent.append((sent, staged))
        return target.T if by_columns else target

    def down(self, array: Any) -> np.ndarray:
        """A host array that holds this one once the stream has been waited for."""
        import cupyx

        self._fetched.append(cupyx.empty_pinned(array.shape, array.dtype))
        return array.get(out=self._fetched[-1], blocking=False)

    def resident(self, samples: Any) -> Any:
        """The samples on the device. Those that are there already are not copied."""
        if isinstance(samples, np.ndarray):
            return self.up(samples)
        if not samples.dtype.isnative:
            raise InputError(
                "a CuPy array must be in native byte order. Convert it before the upload"
            )
        return samples


def spare_bytes() -> int:
    """What one call may take: half of what is free, which leaves room for other threads."""
    import cupy

    pool = cupy.get_default_memory_pool()
    free = cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
    if limit := pool.get_limit():
        free = min(free, limit - pool.used_bytes())
    return free // 2


def is_full(error: Exception) -> bool:
    import cupy

    return isinstance(error, cupy.cuda.memory.OutOfMemoryError) or str(error).startswith(_REFUSALS)


def release(samples: Any) -> None:
    """Give back what CuPy's pool has kept. The driver needs memory too, for threads' stacks."""
    import cupy

    with suppress(RuntimeError), working_on(samples):  # a full card may refuse even a context
        cupy.get_default_memory_pool().free_all_blocks()


def too_full(length: int) -> InputError:
    return InputError(
        f"the GPU has too little free memory for {length:,} samples of one channel. "
        "Free some, use fewer workers, or choose the cpu back end"
    )
