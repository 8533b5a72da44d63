"""The real CuPy and NVRTC's own PTX, on the mock driver. Each script runs in a child process."""

import os
import platform
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(
    (sys.platform, platform.machine()) != ("linux", "x86_64") or not find_spec("cupy"),
    reason="the mock driver needs CuPy, on x86-64 Linux",
)

HERE = Path(__file__).parent


def run(script, *arguments):
    env = os.environ | {"MOCK_GPUS": "2", "PYTHONPATH": str(HERE.parents[2])}
    env.pop("CUDA_VISIBLE_DEVICES", None)
    command = [sys.executable, HERE / script, *arguments]
    done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=1800)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_results_waits_devices_and_streams():
    assert run("on_the_mock.py") == "passed\n"


def test_each_worker_of_a_cluster_opens_a_card_of_its_own():
    assert run("cluster_on_the_mock.py").splitlines() == ["local [[0], [1]]", "gpu [[0], [1]]"]
