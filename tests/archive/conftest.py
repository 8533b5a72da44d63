import pytest
from zarr.codecs import Crc32cCodec

import gpu_detect as gd
from tests.archive.scans import stepped, store


@pytest.fixture(scope="session")
def samples():
    return stepped(channels=6)


@pytest.fixture(scope="session")
def expected(samples):
    return gd.detect(samples)


@pytest.fixture
def archive(tmp_path, samples, monkeypatch):
    """A store of `samples` that a test may damage. It has checksums, and makes many tasks."""
    monkeypatch.setattr("gpu_detect.archive.plan.TASK_COST", 0)
    return store(tmp_path / "a.zarr", samples, (1, 100_000), compressors=[Crc32cCodec()])


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"
