"""A script for test_real_cupy.py. Each worker imports it, and so starts CUDA too early."""

from tests.mock_gpu import driver  # before CuPy

# isort: split
import cupy

from gpu_detect.archive import clusters
from gpu_detect.archive.options import RunOptions
from gpu_detect.kernels.cuda.device import working_on

cupy.cuda.runtime.getDeviceCount()


def cards_opened():
    with working_on(None):
        cupy.empty(1)
    return sorted(driver.opened)


if __name__ == "__main__":
    for cluster in ("local", "gpu"):
        with clusters.connect(RunOptions(cluster=cluster, workers=2), None) as workers:
            workers.tend()
            client = workers.client
            tasks = [
                client.submit(cards_opened, workers=[w], pure=False) for w in client.nthreads()
            ]
            print(cluster, sorted(client.gather(tasks)))
