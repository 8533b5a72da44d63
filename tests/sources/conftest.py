import warnings

import pytest


@pytest.fixture(autouse=True)
def quiet_writers():
    """zarr-python warns of each feature that its specification has yet to cover."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="zarr")
        yield


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.zarr"
