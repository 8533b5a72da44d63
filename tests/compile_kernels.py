"""Fill Numba's cache before the tests, so that their workers do not each compile the same code."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

import gpu_detect as gd

SIGNAL = np.random.default_rng(0).normal(size=5000) + 10 * (np.arange(5000) > 2500)


def detector():
    for dtype in (np.float64, np.float32, np.int16):
        gd.detect(SIGNAL.astype(dtype), backend="cpu")


def stream_and_filters():
    for dtype in (np.float64, np.float32):
        for trend in (1, "sin(20)"):
            gd.residual(SIGNAL.astype(dtype), trend=trend, backend="cpu")
    gd.detect(SIGNAL, method="paper", backend="cpu")
    stream = gd.Stream(backend="cpu")
    stream.push(SIGNAL)
    stream.flush()


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        for job in [pool.submit(detector), pool.submit(stream_and_filters)]:
            job.result()
