"""Other change-point tools, behind one interface. The `peers` extra installs them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np

# Gives the indices of the changes, for a multiple of the tool's own default penalty.
Fitted = Callable[[float], np.ndarray]

WIDTHS = (32, 128, 512)
SHORT_WIDTHS = (4, 8, 32, 128)


@dataclass(frozen=True)
class Peer:
    """`fit` takes samples of unit noise, and the samples on each side of a window's middle."""

    name: str
    module: str
    fit: Callable[[np.ndarray, int | None], Fitted]
    budget: int  # the samples that it can be tuned on in a second or two
    bandwidths: tuple[int | None, ...] = (None,)  # to tune over
    bandwidth: int | None = None  # when not tuned; None is the tool's default

    @property
    def installed(self) -> bool:
        return find_spec(self.module) is not None

    def for_short_regimes(self) -> "Peer":
        """The same, but tuned over windows that fit between close changes."""
        return replace(self, bandwidths=SHORT_WIDTHS) if any(self.bandwidths) else self

    def prepare(self, signal: np.ndarray, bandwidth: int | None) -> Fitted:
        """Fit any signal: less its missing samples, and scaled by its sample-to-sample noise."""
        present = np.flatnonzero(np.isfinite(signal))
        x = signal[present].astype(np.float64)
        steps = np.diff(x)
        # The median deviation is 0 where most samples repeat.
        deviation = 1.4826 * np.median(np.abs(steps - np.median(steps))) or steps.std()
        bandwidth = bandwidth and min(bandwidth, len(x) // 4)  # a window must fit
        fitted = self.fit((x - np.median(x)) / (deviation / np.sqrt(2)), bandwidth)
        return lambda penalty: present[fitted(penalty)]


def as_spread(signal: np.ndarray) -> np.ndarray:
    """A signal whose level follows this one's spread. The root makes its noise nearly normal."""
    return np.sqrt(np.abs(np.diff(signal, prepend=np.nan)))


def absent(peers: list[Peer]) -> list[str]:
    """A line to print, if any of these is not installed."""
    names = ", ".join(sorted({peer.module for peer in peers if not peer.installed}))
    fix = "Install the 'peers' extra: in the checkout, run pip install '.[peers]'"
    return [f"Not installed, so left out: {names}. {fix}"] if names else []


def _fpop(x: np.ndarray, bandwidth: None) -> Fitted:
    from skchange.detectors import FPOP

    return lambda penalty: FPOP(penalty_scale=penalty).fit_predict(x[:, None])


def _moving_window(scorer: str, x: np.ndarray, bandwidth: int | None) -> Fitted:
    from skchange import detectors, interval_scorers
    from skchange.detectors._moving_window import select_changepoints_by_local_optimum

    score = getattr(interval_scorers, scorer)()
    if interval_scorers.is_cost(score):
        score = interval_scorers.CostChangeScore(score)
    detector = partial(detectors.MovingWindow, score, bandwidth=bandwidth)

    @cache
    def scored() -> tuple[Any, np.ndarray]:
        fitted, scores = detector().fit(x[:, None]), np.full(len(x), np.nan)
        found, where = fitted.predict_scores(x[:, None], return_index=True)
        scores[where["splits"]] = found
        return fitted, scores

    def find(penalty: float) -> np.ndarray:
        if penalty == 1 or not bandwidth:
            return detector(penalty_scale=penalty).fit_predict(x[:, None])
        # The penalty only shifts the scores, so tuning repeats just skchange's last step.
        fitted, scores = scored()
        reach = int(fitted.local_optimum_fraction * bandwidth)
        return select_changepoints_by_local_optimum(scores - (penalty - 1) * fitted.penalty_, reach)

    return find


def _ruptures(module: str, x: np.ndarray, bandwidth: int | None) -> Fitted:
    """It has no default penalty, so it gets the one that FPOP has: BIC."""
    window = import_module(module).Window(**{"width": 2 * bandwidth} if bandwidth else {}).fit(x)
    return lambda penalty: np.array(window.predict(pen=penalty * 2 * np.log(len(x)))[:-1], int)


def _fastcpd(x: np.ndarray, bandwidth: None) -> Fitted:
    from fastcpd import detect_mean

    def find(penalty: float) -> np.ndarray:
        beta = "MBIC" if penalty == 1 else penalty * 1.5 * np.log(len(x))
        return np.asarray(detect_mean(x, beta=beta, cp_only=True).cp_set, int)

    return find


FPOP = Peer("FPOP", "skchange", _fpop, 1 << 17)
MOVING_WINDOW = Peer("MovingWindow", "skchange", partial(_moving_window, "CUSUM"), 1 << 17, WIDTHS)
# MovingWindow with scorers of trends. Their cost grows with the bandwidth, whose default is up to
# a fifth of the signal.
LINEAR_TREND = Peer(
    "LinearTrendCost",
    "skchange",
    partial(_moving_window, "LinearTrendCost"),
    1 << 16,
    WIDTHS[:2],
    bandwidth=128,
)
CONTINUOUS_TREND = Peer(
    "ContinuousLinearTrendScore",
    "skchange",
    partial(_moving_window, "ContinuousLinearTrendScore"),
    1 << 16,
    WIDTHS,
    bandwidth=128,
)
RUPTURES = Peer("ruptures Window", "ruptures", partial(_ruptures, "ruptures"), 1 << 16, WIDTHS)
RUPTURES_RS = Peer(
    "ruptures-rs Window", "ruptures_rs", partial(_ruptures, "ruptures_rs"), 1 << 17, WIDTHS
)
FASTCPD = Peer("fastcpd mean", "fastcpd", _fastcpd, 1 << 17)
