"""Guess which blocks confirmation will want, and bring them back with those that it asked for.

A search that lacked any block is run again, which costs the host far more than a few spare blocks.
"""

import numpy as np

from gpu_detect.kernels.contract import ABSENT, BLOCK, LOADED, WANTED, Bank

# A candidate this many noise deviations high is likely to be examined. Noise has few of them.
PROMINENT = 5.0
# Blocks to either side: of a candidate, and of a wanted block once the change in it has moved.
AROUND_CANDIDATE, AROUND_WANTED = 3, 6


def want_more(state: np.ndarray, candidates: np.ndarray, bank: Bank, roughness: np.ndarray) -> None:
    """The first request is for samples of the noise, and later ones for those around changes."""
    blocks = state.reshape(-1)
    if (blocks == LOADED).any():
        likely = _widened(np.flatnonzero(blocks == WANTED), AROUND_WANTED, len(blocks))
    else:
        likely = _widened(_prominent(candidates, bank, roughness), AROUND_CANDIDATE, len(blocks))
    blocks[likely[blocks[likely] == ABSENT]] = WANTED


def _prominent(candidates: np.ndarray, bank: Bank, roughness: np.ndarray) -> np.ndarray:
    """The numbers, counted through all channels, of the blocks with a prominent candidate."""
    channel, block = candidates["channel"].astype(np.int64), candidates["position"] // BLOCK
    on_means = np.diff(bank.taps, prepend=0, append=0)
    gain = (on_means**2).sum(axis=1) / 2.0**bank.levels
    # A change roughens its own block, so the noise is read from an earlier one.
    variance = roughness[channel, np.maximum(block - 2, 0)] * gain[candidates["filter"]]
    prominent = np.abs(candidates["value"]) > PROMINENT * np.sqrt(variance)
    return (channel * roughness.shape[1] + block)[prominent]


def _widened(numbers: np.ndarray, reach: int, blocks: int) -> np.ndarray:
    """These block numbers and their neighbours, with repeats."""
    return np.clip(numbers[:, None] + np.arange(-reach, reach + 1), 0, blocks - 1).ravel()
