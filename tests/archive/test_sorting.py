from unittest.mock import patch

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gpu_detect.archive import sorting
from gpu_detect.detection.events import in_order
from gpu_detect.kernels.contract import EVENT


def shuffled_events(count, seed):
    """Distinct rows, many of which share a channel and an index."""
    keys = np.unravel_index(np.random.default_rng(seed).permutation(3000)[:count], (5, 50, 3, 4))
    events = np.zeros(count, EVENT)
    events["channel"], events["index"], events["tile"], events["order"] = keys
    return events


@given(count=st.integers(0, 3000), pieces=st.integers(1, 90), seed=st.integers(0, 99))
def test_an_external_sort_equals_a_sort_in_memory(tmp_path_factory, count, pieces, seed):
    events, folder = shuffled_events(count, seed), tmp_path_factory.mktemp("sort")
    with patch.multiple(sorting, ROWS_IN_MEMORY=32, RUNS_MERGED=4):
        batches = list(sorting.sort_events(np.array_split(events, pieces), folder))
    assert np.array_equal(np.concatenate([events[:0], *batches]), in_order(events))
    assert not list(folder.iterdir())


def test_no_batch_grows_with_the_number_of_events(tmp_path):
    with patch.multiple(sorting, ROWS_IN_MEMORY=64, RUNS_MERGED=4):
        batches = sorting.sort_events(np.array_split(shuffled_events(3000, 0), 300), tmp_path)
        assert max(map(len, batches)) <= 3 * 64
