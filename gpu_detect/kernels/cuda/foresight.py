"""Guess which blocks confirmation will want, and bring them back with those that it asked for.

A search that lacked any block is run again, which costs the host far more than a few spare blocks.
"""

import numpy as np

from gpu_detect.kernels.contract import ABSENT, BLOCK, LOADED, WANTED, Bank

# A candidate this many noise deviations high is likely to be examined. Noise has few of them.
PROMINENT = 5.0
# A change moves as it is fitted, so this many blocks to either side of it come too.
REACH = 3


def want_more(state: np.ndarray, candidates: np.ndarray, bank: Bank, roughness: np.ndarray) -> None:
    """The first request is for samples of the noise, and later ones for those around changes."""
    blocks = state.reshape(-1)
    if (blocks == LOADED).any():
        changes = np.flatnonzero(blocks == WANTED)
    else:
        changes = _prominent(candidates, bank, roughness)
    likely = np.clip(changes[:, None] + np.arange(-REACH, REACH + 1), 0, len(blocks) - 1)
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
