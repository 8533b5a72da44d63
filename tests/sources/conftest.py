import shutil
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
def written():
    return {}


@pytest.fixture
def save_stations(path, written, tmp_path_factory):
    """Puts the stations at `path`. Each layout is written once, since a copy is far quicker."""

    def save(**layout):
        if (key := repr(layout)) not in written:
            written[key] = tmp_path_factory.mktemp("stations") / "a.zarr"
            stations().to_zarr(written[key], **layout)
        return shutil.copytree(written[key], path)

    return save
