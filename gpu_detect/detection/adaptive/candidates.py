"""A queue of candidates, strongest first.

Each is one integer, so that ties always break the same way. queue[0] is how many there are.
"""

import numpy as np

from gpu_detect.kernels.compiled import inner


@inner
def pack(score: float, position: int, rung: int, order: int) -> int:
    """Rung 0 stands for a candidate that no filter nominated."""
    # Scores are rounded coarsely, so that the back ends' rounding seldom changes the order.
    grade = int(64 * np.log2(min(max(score, 1.0), 1e30)))
    return grade << 48 | position << 8 | rung << 2 | order


@inner
def push(queue: np.ndarray, score: float, position: int, rung: int, order: int) -> None:
    """Add a candidate. Past the queue's end it is only counted, and the caller must retry."""
    queue[0] += 1
    if queue[0] < len(queue):
        queue[queue[0]] = pack(score, position, rung, order)


@inner
def unpack(candidate: int) -> tuple[int, int, int]:
    """Its position, the rung that nominated it, and its order."""
    return candidate >> 8 & 0xFFFFFFFF, candidate >> 2 & 63, candidate & 3


@inner
def sort(values: np.ndarray) -> None:
    """Descending Shell sort, since Numba's own needs to allocate."""
    gap = 1
    while gap < len(values) // 3:
        gap = 3 * gap + 1
    while gap:
        for i in range(gap, len(values)):
            value, j = values[i], i
            while j >= gap and values[j - gap] < value:
                values[j] = values[j - gap]
                j -= gap
            values[j] = value
        gap //= 3
