"""Draw docs/view.png: `gpu-detect view` on a year of simulated temperatures, in Chromium.

python -m pipelines.studies.view_picture
"""

import io
import shutil
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from PIL import Image

import gpu_detect as gd
from tests.report.browser import Browser

PICTURE = Path(__file__).parents[2] / "docs" / "view.png"
HALLS, SENSORS, HOURS = 6, 40, 8760


def temperatures() -> xr.DataArray:
    """Each sensor has a few faults of its own. Two halls lose their cooling for ten days, and a
    firmware update shifts every fifth sensor."""
    rng, hours, count = np.random.default_rng(0), np.arange(HOURS), HALLS * SENSORS
    x = rng.normal(21, 1, (count, 1)) + rng.normal(0, 0.15, (count, HOURS))
    x += 0.3 * np.sin(2 * np.pi * hours / 24) - np.cos(2 * np.pi * hours / HOURS)
    for sensor in rng.integers(count, size=500):
        x[sensor, rng.integers(HOURS) :] += rng.normal(0, 0.6)
    for sensor in rng.integers(count, size=40):
        x[sensor] += rng.normal(0, 0.01) * np.clip(hours - rng.integers(HOURS), 0, 300)
    x[SENSORS : 3 * SENSORS, 4500:4740] += rng.uniform(1, 2, (2 * SENSORS, 1))
    x[::5, 2000:] -= 0.8
    names = [f"hall{n // SENSORS + 1}-T{n % SENSORS + 1:02}" for n in range(count)]
    coordinates = {"sensor": names, "time": pd.date_range("2025", periods=HOURS, freq="h")}
    return xr.DataArray(x, coordinates, name="temperature", attrs={"units": "°C"})


def screenshot(result: Path, browser: Browser) -> bytes:
    command = [sys.executable, "-m", "gpu_detect", "view", result]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as server:
        try:
            browser.resize(1280, 720)
            browser.open(server.stdout.readline().strip())
            browser.settle()
            browser.click("#groups tr")
            browser.press("j", "j")
            browser.evaluate("document.activeElement.blur()")
            return browser.screenshot()
        finally:
            server.terminate()


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        temperatures().to_zarr(folder / "plant.zarr", zarr_format=2)
        result = gd.scan(folder / "plant.zarr", folder / "out").folder
        with closing(Browser(shutil.which("chromium"), folder / "profile")) as browser:
            picture = Image.open(io.BytesIO(screenshot(result, browser)))
    picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1).save(
        PICTURE, optimize=True
    )


if __name__ == "__main__":
    main()
