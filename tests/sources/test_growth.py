"""The state of an array's first samples survives an append, and nothing else."""

import json

import numpy as np
import pytest
import zarr

from gpu_detect.sources.formats import open_contents
from gpu_detect.sources.location import Location
from gpu_detect.sources.options import ReadOptions
from tests.sources.reading import stations


def state(path, length, axis=None):
    found = open_contents(Location.parse(path), ReadOptions(), axis).prefix_state(length)
    assert json.loads(json.dumps(found)) == found
    return found


@pytest.mark.parametrize("shards", [None, (200, 3)])
def test_a_zarr_store(path, shards):
    data = stations()
    data[:550].to_zarr(path, encoding={"level": {"chunks": (100, 1), "shards": shards}})
    seen = [state(path, 550)]
    data[550:].to_zarr(path, append_dim="time")
    group = zarr.open_group(path, use_consolidated=False)
    group["level"][550, 0], group["level"].attrs["history"] = 0, "appended"
    assert state(path, 550) == seen[0]
    for name, place in [("level", (3, 1)), ("level", (549, 2)), ("time", 7), ("station", 0)]:
        group[name][place] = "Zz" if name == "station" else 1
        seen.append(state(path, 550))
    group["level"].attrs["scale_factor"] = 2
    assert len({*map(str, seen), str(state(path, 550))}) == 6


@pytest.mark.parametrize("most", [10**6, 100])
@pytest.mark.parametrize("suffix", ["npy", "nc", "csv"])
def test_a_file_that_is_written_again(tmp_path, suffix, most, monkeypatch):
    monkeypatch.setattr("gpu_detect.sources.variable.MOST_DIGESTED", most)
    monkeypatch.setattr("gpu_detect.sources.variable.NOMINAL_CHUNK", 16)

    def saved(data, name):
        path = tmp_path / f"{name}.{suffix}"
        if suffix == "npy":
            np.save(path, data.T)
        else:
            data.to_netcdf(path) if suffix == "nc" else data.to_pandas().to_csv(path)
        return state(path, 550)

    data = stations()
    before = saved(data[:550], "old")
    assert saved(data, "grown") == before
    data[549, 2] += 1
    assert saved(data, "changed") != before
