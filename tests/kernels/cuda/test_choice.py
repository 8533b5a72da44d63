"""Choosing a back end, saying why, and `gpu-detect info`."""

import os
import subprocess
import sys

import dask.array as da
import numpy as np
import pytest

from gpu_detect import InputError
from gpu_detect.cli.main import main
from gpu_detect.kernels import backends, check
from gpu_detect.kernels.cuda import finding, launch


@pytest.fixture
def driver(emulator, monkeypatch):
    monkeypatch.setattr(backends, "has_driver", lambda: True)
    return emulator


@pytest.fixture
def miscompiled(monkeypatch):
    """A kernel that skips the last channel."""

    def wrong(kernel, blocks, batch):
        batch.channels -= 1
        launch.launch(kernel, blocks, batch)

    monkeypatch.setattr(finding, "launch", wrong)


@pytest.fixture
def few_cases(monkeypatch):
    monkeypatch.setattr(check, "TYPES", ("f4",))
    monkeypatch.setattr(check, "SETTINGS", {"spread": check.SETTINGS["spread"]})
    monkeypatch.setattr(check, "SHORT_LENGTH", 300)
    monkeypatch.setattr(check, "COPIES", 2)
    monkeypatch.setattr(check, "LONG_LENGTH", 3000)


def raising(error):
    def call(*args, **kwargs):
        raise error

    return call


def test_auto_checks_a_gpu_once_and_only_if_it_would_use_it(driver):
    driver.devices = 3
    with sys.modules["cupy"].cuda.Device(2):
        resident = sys.modules["cupy"].zeros(20)
    assert backends.choose("auto") == ("cuda", "the GPU passed a quick check")
    assert {run.device for run in driver.launches} == {0}
    driver.launches.clear()
    assert backends.resolve("auto") == "cuda" and not driver.launches
    assert backends.resolve("auto", resident) == "cuda"
    assert {run.device for run in driver.launches} == {2}


def test_a_card_too_old_for_the_compiler_names_the_other_extra(driver, monkeypatch):
    monkeypatch.setattr("cupy.cuda.nvrtc.getVersion", lambda: (13, 0))
    with pytest.raises(InputError, match=r"as old as the Emulator.*cuda12"):
        backends.load("cuda")


def test_auto_distrusts_a_gpu_that_computes_wrongly(driver, miscompiled):
    name, reason = backends.choose("auto")
    assert (
        name == "cpu"
        and "GPU 0 (Emulator) failed a quick check: the counts of present samples differ" in reason
    )
    with pytest.raises(InputError, match="the counts of present samples differ"):
        backends.choose("auto", sys.modules["cupy"].zeros(20))


def test_auto_survives_a_compiler_that_fails(driver, monkeypatch):
    monkeypatch.setattr(sys.modules["cupy"], "RawModule", raising(RuntimeError("bad arch")))
    name, reason = backends.choose("auto")
    assert name == "cpu" and "bad arch" in reason


@pytest.mark.parametrize(
    ("call", "error", "missing"),
    [
        ("runtime.getDeviceCount", "cudaErrorInsufficientDriver", "needs an NVIDIA driver"),
        ("runtime.getDeviceCount", "cudaErrorNoDevice", "needs a GPU"),
        ("runtime.getDeviceCount", "cudaErrorUnknown", "does not start .cudaErrorUnknown"),
        ("nvrtc.getVersion", "CuPy failed to load libnvrtc.so", "needs NVRTC.*cuda13"),
    ],
)
def test_what_is_missing_is_named(driver, monkeypatch, call, error, missing):
    monkeypatch.setattr(f"cupy.cuda.{call}", raising(RuntimeError(error)))
    with pytest.raises(InputError, match=missing) as refusal:
        backends.load("cuda")
    assert backends.choose("auto") == ("cpu", str(refusal.value))


def test_absent_cupy_names_the_extras(driver, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(InputError, match=r"CuPy, which is not installed.*cuda13.*cuda12"):
        backends.load("cuda")
    assert backends.resolve("auto") == "cpu"


def test_the_real_cupy_with_no_device_and_no_import_without_a_driver():
    script = """if True:
        import sys
        from gpu_detect.kernels import backends
        if not backends.has_driver():
            assert backends.load("auto").__name__.endswith("cpu") and "cupy" not in sys.modules
        backends.load("cuda")
    """
    hidden = os.environ | {"CUDA_VISIBLE_DEVICES": ""}
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, env=hidden
    )
    assert "InputError: the cuda back end needs a" in done.stderr.splitlines()[-1]


def test_device_input_means_cuda(cupy):
    x = cupy.asarray(np.zeros(20))
    for samples in (x, da.from_array(x, chunks=5, asarray=False, name=False)):
        assert backends.resolve("auto", samples) == "cuda"
        with pytest.raises(InputError, match="on a GPU, and backend 'cpu' runs on the host"):
            backends.load("cpu", samples)


def test_info_without_a_gpu(emulator, capsys):
    emulator.devices = 0
    assert main(["info"]) == 0
    printed = capsys.readouterr().out
    assert "cuda   not available: the cuda back end needs a GPU" in printed
    assert "auto   uses cpu (no NVIDIA driver was found)" in printed


def test_info_checks_every_back_end(cupy, few_cases, capsys):
    assert main(["info", "--check"]) == 0
    printed = capsys.readouterr().out
    assert "cuda on GPU 0 agrees" in printed and "cpu agrees" in printed


def test_info_fails_a_gpu_that_computes_wrongly(driver, miscompiled, few_cases, capsys):
    assert main(["info", "--check"]) == 1
    printed = capsys.readouterr().out
    assert (
        "cuda on GPU 0 FAILS" in printed
        and "float32 and 4 more: the counts of present samples differ" in printed
    )
