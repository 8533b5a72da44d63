import gc
from pathlib import Path

import pytest
from hypothesis import settings

from gpu_detect import InputError
from gpu_detect.kernels import backends

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

CUDA = ["emulator", pytest.param("device", marks=pytest.mark.gpu)]


def pytest_collection_modifyitems(config, items):
    """Tests on a real device run only when asked for. They then fail, not skip, without one."""
    if "gpu" not in config.option.markexpr:
        config.hook.pytest_deselected(items=[i for i in items if i.get_closest_marker("gpu")])
        items[:] = [item for item in items if not item.get_closest_marker("gpu")]


@pytest.fixture(scope="session", autouse=True)
def libraries_are_no_garbage():
    """Each full collection would otherwise go through all that has been imported."""
    gc.freeze()


@pytest.fixture
def emulator():
    """Makes `import cupy` give the stand-in, in this process, and yields its `Machine`."""
    from tests.emulator.stand_in import emulated

    with emulated() as machine:
        yield machine


def _provide(request):
    if request.param == "emulator":
        request.getfixturevalue("emulator")
    elif request.param == "device":
        try:
            backends.load("cuda")
        except InputError as error:
            pytest.fail(str(error), pytrace=False)
    return request.param if request.param in backends.PACKAGES else "cuda"


@pytest.fixture(params=["numpy", "cpu", *CUDA])
def backend(request):
    """Runs a test once on each back end, and gives its name."""
    return _provide(request)


@pytest.fixture(params=CUDA)
def cupy(request):
    """Runs a test on the emulator, or on a real device, and gives the `cupy` to use."""
    _provide(request)
    import cupy

    return cupy


@pytest.fixture(scope="session")
def public_data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data files are not beside the checkout")
    return folder
