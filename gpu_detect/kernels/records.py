"""The records that pass between Python and the compiled core, as NumPy spells their fields.

The build reads this file, so it imports nothing that is installed.
"""

from typing import Any

MOST_LEVELS, MOST_RUNGS = 18, 64
MOST_KINDS, MOST_FITS, DEGREES = 4, 5, 8
MOST_TERMS, MOST_PERIODS = 17, 4
# A window holds one difference fewer than a cell has bins.
CELL = 32
# White noise on random walks of this many strengths is the prior for every level's noise.
WALKS = 8

SINE, EXPONENTIAL, CYCLE = range(3)
# What the core reads. It knows each by its place here.
SAMPLE_TYPES = (
    *("float16", "float32", "float64"),
    *("int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64"),
)

RECORDS: dict[str, list[Any]] = {
    "Event": [
        ("channel", "i8"),  # position among the channels, in C order
        ("index", "i8"),
        ("order", "i8"),
        ("size", "f8"),
        ("score", "f8"),
        ("window", "i8"),
        ("index_low", "i8"),
        ("index_high", "i8"),
        ("position", "f8"),  # the onset, between samples
        ("tile", "i8"),  # which tile found it, for settling seams
    ],
    "Summary": [
        ("present", "i4"),  # how many of the tile's samples were not missing
        ("periods", "f4", (MOST_PERIODS,)),  # of the cycles found unasked, in ticks; then zeros
    ],
    "Scout": [  # one level of a stream's
        ("sum", "f8"),  # of the bin that is filling
        ("bins", "f8", (8,)),
        ("usual", "f8", (3,)),  # each filter's mean magnitude
        ("wariness", "f8", (3,)),
        ("quiet_until", "i8"),
    ],
    # A *rung* is a window on one level of the pyramid. A *kind* is a change to look for, and a
    # *fit* is a kind on a trend of one degree. The first fits are the kinds' sliding filters.
    "Plan": [
        ("length", "f8"),  # over which `false_alarms` are spent
        ("false_alarms", "f8"),
        ("min_length", "f8"),
        ("min_length_is_time", "i4"),  # in ticks, and not in present samples
        ("spread", "i4"),
        ("ladder", "i4"),  # the windows are the default ones
        ("edges", "i4"),  # the kinds are powers of time, and a step may have a wide edge
        ("crowds", "i4"),
        ("fractional", "i4"),  # onsets are placed between samples
        ("at_once", "i4"),  # all the kinds may happen in one change
        ("settling", "f4"),  # the time constant of kind 0
        ("levels", "i4"),
        ("rungs", "i4"),
        ("rung_level", "i4", (MOST_RUNGS,)),  # rises from 0, and skips none
        ("rung_taps", "i4", (MOST_RUNGS,)),
        ("rung_window", "i4", (MOST_RUNGS,)),  # 0: the noise is learnt, but nothing is sought
        ("kinds", "i4"),
        ("order", "i4", (MOST_KINDS,)),
        ("wanted", "i4", (MOST_KINDS,)),  # the others are found so that they pass for none of these
        ("first_level", "i4", (MOST_KINDS,)),
        ("fits", "i4"),
        ("fit_kind", "i4", (MOST_FITS,)),
        ("fit_degree", "i4", (MOST_FITS,)),
        ("line_degree", "i4"),  # the trends from this degree to the next are no change
        ("smooth_degree", "i4"),
        # A change at difference j of a level has its onset at j * 2**level + offset. Difference i
        # is then shapes[CELL - i + j] / units.
        ("offsets", "f8", (MOST_LEVELS, MOST_KINDS)),
        ("units", "f4", (MOST_LEVELS, MOST_KINDS)),
        ("shapes", "f4", (MOST_LEVELS, MOST_KINDS, 2 * CELL + 1)),
        ("whiteness", "f4", (WALKS,)),  # 1 is white noise, and 0 a pure walk
        ("walks", "f4", (WALKS, CELL)),  # the reflection coefficients of their differences
        ("terms", "i4"),
        ("term_kind", "i4", (MOST_TERMS,)),
        ("term_value", "f8", (MOST_TERMS,)),  # a period or a rate, in ticks
        ("slots", "i4"),  # the most that a cycle is folded into
        ("paper_start", "i4", (MOST_RUNGS, MOST_KINDS)),  # in the paper's taps; -1: it has none
        ("paper_offset", "f8", (MOST_KINDS,)),
    ],
}
