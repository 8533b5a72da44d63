import warnings

import pytest

from tests.sources.reading import stations


@pytest.fixture(autouse=True)
def quiet_writers():
    """zarr-python warns of each feature that its specification has yet to cover."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="zarr")
        yield


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.zarr"


@pytest.fixture(scope="session")
def stored_stations(tmp_path_factory):
    """For tests that only read it."""
    path = tmp_path_factory.mktemp("stations") / "a.zarr"
    stations().to_zarr(path, consolidated=False, zarr_format=2)
    return path
