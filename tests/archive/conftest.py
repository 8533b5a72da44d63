import gc
import shutil

import dask
import pytest
from distributed.utils import get_mp_context
from zarr.codecs import Crc32cCodec

import gpu_detect as gd
from tests.archive.scans import stepped, store


@pytest.fixture(scope="session")
def samples():
    return stepped(channels=6)


@pytest.fixture(scope="session")
def expected(samples):
    return gd.detect(samples)


@pytest.fixture(scope="session")
def original(tmp_path_factory, samples):
    path = tmp_path_factory.mktemp("original") / "a.zarr"
    return store(path, samples, (1, 100_000), compressors=[Crc32cCodec()])


@pytest.fixture
def archive(tmp_path, original, monkeypatch):
    """A store of `samples` that a test may damage. It has checksums, and makes many tasks."""
    monkeypatch.setattr("gpu_detect.archive.plan.TASK_COST", 0)
    return shutil.copytree(original, tmp_path / "a.zarr")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture(scope="session")
def forks():
    """Starts processes that have imported the scan already, which is most of what one costs."""
    with dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"}):
        context = get_mp_context()
    context.set_forkserver_preload(["gpu_detect.archive.clusters", "gpu_detect.archive.scan"])
    return context


@pytest.fixture(scope="session", autouse=True)
def quick_collections():
    """Spares the garbage collector from walking all that is imported, time after time."""
    gc.freeze()
