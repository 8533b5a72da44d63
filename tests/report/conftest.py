import shutil
import threading
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpu_detect as gd
from gpu_detect.archive.results import open_result
from gpu_detect.report.result import Result
from gpu_detect.report.view.answers import Answers
from gpu_detect.report.view.server import Server
from tests.report.browser import Browser

WHOLE = {name: {"chunks": (40, 4000)} for name in ("flow", "heat")}  # which opens quickly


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
        settings = {"orders": 0, "window": 64, "false_alarms": 1e-6}
        return gd.scan(tmp_path / "plant.parquet", tmp_path / "out", **settings).folder

    return scanned


@pytest.fixture(scope="session")
def plant(tmp_path_factory):
    """The scan of 40 sensors in two variables, which no test may change.

    Sensor n of `heat` steps by 2 + n at 100 + 37 n. Twelve of `flow` drop together at 3,000, and
    its sensor 30 steps up and down ten times, by far the most.
    """
    folder, at = tmp_path_factory.mktemp("plant"), np.arange(4000)
    heat, flow = np.random.default_rng(0).normal(0, 0.1, (2, 40, 4000))
    heat += (2 + np.arange(40)[:, None]) * (at >= 100 + 37 * np.arange(40)[:, None])
    flow[:12] -= 3 * (at >= 3000)
    flow[30] += 500 * (at >= 1700 + 61 * np.arange(10)[:, None] ** 1.5).sum(0) % 1000
    dims = ("sensor", "time")
    xr.Dataset(
        {"flow": (dims, flow, {"units": "l/s"}), "heat": (dims, heat, {"units": "K"})},
        {
            "sensor": [f"s{n}" for n in range(40)],
            "time": pd.date_range("2024", periods=4000, freq="h"),
        },
    ).to_zarr(folder / "plant.zarr", zarr_format=2, encoding=WHOLE)
    settings = {"variable": "flow,heat", "orders": 0, "false_alarms": 1e-6}
    return gd.scan(folder / "plant.zarr", folder / "out", **settings)


@pytest.fixture
def serve():
    """Serves a result's folder until the test ends. Returns the server."""
    pytest.importorskip("bokeh")
    with ExitStack() as stack:

        def serve(folder):
            server = stack.enter_context(Server())
            server.answers = Answers(Result(open_result(folder)))
            threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
            stack.callback(server.shutdown)
            return server

        yield serve
