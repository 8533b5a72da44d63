"""Find where more channels' intervals overlap than chance explains.

Intervals are sorted into bands by width, so that a crowd of vague events cannot drown a few sharp
ones. From the narrowest band up, the number of intervals over a point is tested against the rate
of events on either side of it. A run of points that pass is a group.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

BAND_RATIO = 4  # of the widest interval in a band to the narrowest
# The rate beside a point is taken from a flank. It begins GUARD widths away, clear of the group's
# own stragglers, and holds at least FLANK widths and NEIGHBOURS events.
GUARD, FLANK, NEIGHBOURS = 2, 16, 32
# The rate at a point may be this many times that of its flanks, as at the top of a busy season.
RATE_LATITUDE = 1.25
# A record is taken to begin at most this many intervals' widths before its first event.
QUIET_START = 1000
BLOCK = 1 << 14  # points at a time, which keeps the temporary arrays in the processor's cache


class Coincidences(NamedTuple):
    """Groups are numbered from the largest, and among equals from the earliest."""

    group: np.ndarray  # of each event, or -1
    channels: np.ndarray  # how many each group has
    by_chance: np.ndarray  # for each group, about how many of its events are there by chance


class Band:
    """The intervals of about one width. The points that it is asked about must be in order."""

    def __init__(self, rows: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> None:
        self.rows, self.starts, self.stops = rows, starts[rows], stops[rows]
        self.starts.sort()
        self.stops.sort()
        self.width = max(float(self.stops.mean() - self.starts.mean()), 1) + 1

    def depth(self, points: np.ndarray) -> np.ndarray:
        """How many intervals hold each point."""
        return _below(self.starts, points + 1) - _below(self.stops, points)

    def usual_depth(self, points: np.ndarray, record: range) -> tuple[np.ndarray, np.ndarray]:
        """The depth that the busier flank predicts, and the variance of that estimate."""
        starts, guard, flank = self.starts, int(GUARD * self.width), int(FLANK * self.width)
        left, right = points - int(self.width) - guard, points + guard
        before, after = _below(starts, left), _below(starts, right + 1)
        # A flank runs to its least length, or on to the last of its least number of events.
        left_count = np.maximum(before - _below(starts, left - flank), NEIGHBOURS)
        right_count = np.maximum(_below(starts, right + flank + 1) - after, NEIGHBOURS)
        left_span = np.maximum(left - starts.take(before - left_count, mode="clip"), flank)
        right_span = np.maximum(starts.take(after + right_count - 1, mode="clip") - right, flank)
        sides = [
            (left_count, left_span, before, left - record.start),
            (right_count, right_span, len(starts) - after, record.stop - right),
        ]
        for count, span, there, room in sides:  # or to the record's end
            np.copyto(span, np.maximum(room, 0), where=(count > there) | (span > room))
            np.minimum(count, there, out=count)
        # A flank with few events says little alone, and borrows from the other.
        both = left_count + right_count, left_span + right_span
        for count, span, _, _ in sides:
            np.copyto(span, both[1], where=count < NEIGHBOURS)
            np.copyto(count, both[0], where=count < NEIGHBOURS)
        rates = (left_count + 1) / (left_span + 1), (right_count + 1) / (right_span + 1)
        count = np.where(rates[0] >= rates[1], left_count, right_count) + 1
        depth = np.maximum(*rates) * self.width
        return depth, depth**2 / count


def find_coincidences(
    starts: np.ndarray, stops: np.ndarray, channels: np.ndarray, false_alarms: float
) -> Coincidences:
    """The intervals hold both their ends, which are whole numbers from the record's beginning."""
    group = np.full(len(starts), -1, np.int32)
    if not len(starts):
        return Coincidences(group, np.empty(0, np.int64), np.empty(0))
    points = _distinct(starts)  # the depth rises nowhere else
    bands = list(_bands(starts, stops))
    log_bar = np.log(false_alarms / len(points))
    record = _record(starts, stops, len(points))
    full_depth = np.zeros(len(points), np.int32)
    for band, part in product(bands, _blocks(len(points))):
        full_depth[part] += band.depth(points[part])
    points, full_depth = points[full_depth > 1], full_depth[full_depth > 1]
    depth = np.zeros(len(points), np.int32)
    # Over the bands so far: the depth to expect, its variance, and the events for each sample.
    usual, doubt, rate = np.zeros((3, len(points)), np.float32)
    # Each group's first, deepest and last point, and its events by chance.
    found, by_chance = np.empty((3, 0), np.int64), np.empty(0)

    for number, band in enumerate(bands):
        chance = np.zeros(len(points), np.float32)  # as a logarithm
        sharper = sum(len(other.rows) for other in bands[:number])
        for block in _blocks(len(points)):
            part = block.start + np.flatnonzero(depth[block] < full_depth[block])
            own = band.depth(points[part])
            mean, variance = band.usual_depth(points[part], record)
            # A busy spell can be too short for this band's flanks, yet show in the sharper ones.
            in_proportion = rate[part] * (band.width * len(band.rows) / max(sharper, 1))
            rate[part] += mean / band.width
            depth[part] += own
            usual[part] += np.maximum(mean, in_proportion)
            doubt[part] += variance
            at = part[(own > 0) & (depth[part] > 1 + usual[part])]
            chance[at] = _log_chance(depth[at], usual[at], doubt[at])

        # This band's events join a sharper group over them, unless most would be there anyway.
        joins = _overlapped(starts, stops, found, band.rows)
        expected = _expected(band, found, record)
        is_shared = np.bincount(joins[joins >= 0], minlength=len(expected)) >= 2 * expected
        group[band.rows] = np.where(np.append(is_shared, False)[joins], joins, -1)
        by_chance += expected * is_shared

        runs = _runs(points, _significant(chance, depth, log_bar), chance, band.width)
        (firsts, _, lasts), reach = points[runs], int(band.width)
        runs = runs[
            :, _overlapped(firsts - reach, lasts + reach, found, np.arange(len(firsts))) < 0
        ]
        if not runs.size:
            continue
        new, peaks = points[runs], runs[1]
        # A sharp event belongs to a vague group only if it lies at the very peak.
        extents = [new[[1, 1, 1]]] * number + [new]
        rows, joins = _free_members(bands, extents, starts, stops, group)
        # A channel with two events over a point counts once.
        shared = np.minimum(_count_channels(joins, channels[rows], len(peaks)), depth[peaks])
        holds = (shared == depth[peaks]) | (
            _log_chance(shared, usual[peaks], doubt[peaks]) <= log_bar
        )
        numbers = np.where(holds, len(by_chance) + holds.cumsum() - 1, -1)
        group[rows] = numbers[joins]
        expected = sum(
            map(_expected, bands, extents, [record] * len(extents)), np.zeros(len(peaks))
        )
        found, by_chance = np.hstack([found, new[:, holds]]), np.append(by_chance, expected[holds])

    rows = np.flatnonzero(group >= 0)
    sizes = _count_channels(group[rows], channels[rows], len(by_chance))
    ranked = np.lexsort([found[1], -sizes])
    group[rows] = ranked.argsort()[group[rows]]
    return Coincidences(group, sizes[ranked], by_chance[ranked])


def _count_channels(group: np.ndarray, channels: np.ndarray, groups: int) -> np.ndarray:
    """How many different channels each group has."""
    most = int(channels.max(initial=0)) + 1
    return np.bincount(_distinct(group.astype(np.int64) * most + channels) // most, None, groups)


def _record(starts: np.ndarray, stops: np.ndarray, points: int) -> range:
    """Only the events tell what was scanned, which need not have begun at 0."""
    first, last = int(starts.min()), int(stops.max())
    width = (stops.mean() - starts.mean()) + 1
    begin = max(0, first - max(last - first, int(QUIET_START * width)))
    return range(begin, last + (last - begin) // points)


def _blocks(count: int) -> list[slice]:
    return [slice(first, first + BLOCK) for first in range(0, count, BLOCK)]


def _below(values: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """`values.searchsorted(limits)` for sorted limits. The fewer are sought among the more."""
    first, stop = values.searchsorted(limits[[0, -1]]) if len(limits) else (0, 0)
    if stop - first >= len(limits):
        return first + values[first:stop].searchsorted(limits)
    rises = limits.searchsorted(values[first:stop], "right")
    return first + np.bincount(rises, minlength=len(limits)).cumsum()


def _distinct(values: np.ndarray) -> np.ndarray:
    """`numpy.unique`, which in some releases hashes, and then takes many times as long."""
    values = np.sort(values)
    return values[np.append(True, values[1:] != values[:-1])[: len(values)]]


def _bands(starts: np.ndarray, stops: np.ndarray) -> Iterator[Band]:
    limits = 2 * BAND_RATIO ** np.arange(31)
    bands = np.empty(len(starts), np.int8)
    for part in _blocks(len(starts)):
        bands[part] = limits.searchsorted(stops[part] - starts[part])
    for number in range(bands.max() + 1):
        rows = np.flatnonzero(bands == number).astype(np.min_scalar_type(len(starts)))
        if len(rows):
            yield Band(rows, starts, stops)


def _log_chance(depth: np.ndarray, usual: np.ndarray, doubt: np.ndarray) -> np.ndarray:
    """That `depth` - 1 or more other intervals hold the start of one.

    Their number is Poisson with an uncertain mean, which makes it negative binomial. Its tail is
    bounded by the geometric series that starts with its first two terms.
    """
    others, usual = np.maximum(depth - 1.0, 0), usual.astype(float)
    shape = np.maximum(usual**2 / doubt, 1)
    odds = RATE_LATITUDE * usual / (RATE_LATITUDE * usual + shape)
    ways = _log_gamma(others + shape) - _log_gamma(shape) - _log_gamma(others + 1)
    first_term = ways + others * np.log(odds) + shape * np.log1p(-odds)
    ratio = odds * (others + shape) / (others + 1)
    tail = first_term - np.log1p(-np.minimum(ratio, 1 - 1e-9))
    return np.where((ratio < 1) & (others > 0), np.minimum(tail, 0), 0)


def _log_gamma(x: np.ndarray) -> np.ndarray:
    """Stirling's series, which is within 0.003 from 1 up. NumPy has no such function."""
    return (x - 0.5) * np.log(x) - x + 0.5 * np.log(2 * np.pi) + 1 / (12 * x)


def _significant(chance: np.ndarray, depth: np.ndarray, log_bar: float) -> np.ndarray:
    """The points that pass, by Benjamini and Hochberg's rule among those of each depth.

    A hundred coincidences of three channels are no accident, even where one would be. But a
    group of a thousand channels says nothing for them.
    """
    at = np.flatnonzero(chance < min(log_bar + np.log(max(len(chance), 1)), 0))
    at = at[np.lexsort([chance[at], depth[at]])]
    places, depths = np.arange(len(at)), depth[at]
    rank = places - depths.searchsorted(depths) + 1
    passed = np.append(places[chance[at] <= log_bar + np.log(rank)], len(at))
    # A point also passes if a less surprising one of its depth does.
    return np.sort(at[passed[passed.searchsorted(places)] < depths.searchsorted(depths, "right")])


def _runs(points: np.ndarray, passed: np.ndarray, chance: np.ndarray, gap: float) -> np.ndarray:
    """The first, the most surprising and the last of each run of points that passed."""
    begins = np.diff(points[passed], prepend=-np.inf) > gap
    firsts, lasts = np.flatnonzero(begins), np.flatnonzero(np.roll(begins, -1))
    best = np.lexsort([chance[passed], begins.cumsum()])[firsts]
    return passed[np.stack([firsts, best, lasts])]


def _overlapped(
    starts: np.ndarray, stops: np.ndarray, extents: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """For each row, the group that it overlaps, or -1. Of two, the nearer to its middle."""
    joins = np.full(len(rows), -1, np.int32)
    if not extents.size:
        return joins
    by_place = np.argsort(extents[1])
    firsts, _, lasts = extents[:, by_place]
    borders = lasts[:-1] + firsts[1:]  # twice the points half-way between groups
    for part in _blocks(len(rows)):
        start, stop = starts[rows[part]], stops[rows[part]]
        nearest = borders.searchsorted(start + stop)
        overlaps = (start <= lasts[nearest]) & (stop >= firsts[nearest])
        joins[part] = np.where(overlaps, by_place[nearest], -1)
    return joins


def _expected(band: Band, extents: np.ndarray, record: range) -> np.ndarray:
    """How many of a band's intervals overlap each group by chance."""
    firsts, peaks, lasts = extents
    by_place, usual = np.argsort(peaks), np.empty(len(peaks))
    usual[by_place] = band.usual_depth(peaks[by_place], record)[0]
    return usual * (1 + (lasts - firsts) / band.width)


def _free_members(
    bands: list[Band],
    extents: list[np.ndarray],
    starts: np.ndarray,
    stops: np.ndarray,
    group: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The events with no group yet that overlap their band's extents, and which each overlaps."""
    members = []
    for band, extent in zip(bands, extents, strict=False):
        joins = _overlapped(starts, stops, extent, band.rows)
        is_member = (joins >= 0) & (group[band.rows] < 0)
        members.append((band.rows[is_member], joins[is_member]))
    rows, joins = map(np.concatenate, zip(*members, strict=True))
    return rows, joins
