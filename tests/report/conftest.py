import shutil

import numpy as np
import pandas as pd
import pytest

import gpu_detect as gd
from tests.report.browser import Browser


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    program = next(filter(None, map(shutil.which, ["chromium", "google-chrome"])), None)
    if program is None:
        pytest.skip("Chromium is not installed")
    browser = Browser(program, tmp_path_factory.mktemp("profile"))
    yield browser
    browser.close()


@pytest.fixture
def scanned(tmp_path):
    """Scans a table whose channel n steps by sizes[n] at 200 + 100 n. Returns the folder."""

    def scanned(sizes):
        noise = np.random.default_rng(0).normal(0, 0.1, (len(sizes), 1000))
        steps = {
            name: noise[n] + size * (np.arange(1000) >= 200 + 100 * n)
            for n, (name, size) in enumerate(sizes.items())
        }
        times = pd.date_range("2024-01-01", periods=1000, freq="h", name="time")
        pd.DataFrame(steps, times).to_parquet(tmp_path / "plant.parquet")
        settings = {"backend": "numpy", "orders": 0, "window": 64, "false_alarms": 1e-6}
        return gd.scan(tmp_path / "plant.parquet", tmp_path / "out", **settings).folder

    return scanned
