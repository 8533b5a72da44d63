"""The detector's constants. The NumPy reference and the compiled core both read them here.

Scores are in noise deviations, and prices in variances. The build reads this file, so it imports
nothing that is installed.
"""

# --- Sizes ---
SHORTEST_SIGNAL = 15
# The default `min_length`. A longer one is applied by merging steps afterwards.
SHORTEST = 8
# The fewest bins from which anything is estimated.
FEWEST_BINS = 8
# Cells on each side that count as near.
NEAR = 4
# The noise is learnt on this many differences of a level: enough for 31 coefficients.
TRAINING = 2048

# --- Arithmetic, in working units, in which a typical difference is 1 ---
# Squares of this, over the least noise, still fit in float32.
LARGEST_DIFFERENCE = 2.0**40
FLOAT32_LOSS = 1e-6
# A reflection coefficient nearer to 1 would be rounding.
STABLE = 0.99999

# --- Cleaning and loudness ---
# A cell's loudness leaves out second differences this many times their mean, as at a step.
TRIM = 3.5
# Nearby cells overrule the steady loudness once they are this much louder or quieter.
LOUDER = 1.3
# A cell with this share of the loud cells' loudness is stuck. What a subtracted cycle leaves there
# is no noise, and would be learnt as perfectly predictable.
STUCK = 1e-3
# A second difference this large is wild: it is examined for a spike, and not learnt as noise.
WILD = 10.0
# A spike is this far from the median around it. The median removes up to BURST in a row.
SPIKE, BURST = 5.0, 5

# --- Gaps ---
# The slope over a gap comes from chords up to this long, that agree within this many deviations.
LONGEST_CHORD, CHORD_ERROR = 512, 4.0

# --- Cycles ---
# A periodogram of this many bins is taken on every third level below PROBED_LEVELS.
PROBE, PROBED_LEVELS = 1024, 10
# A cycle's peak is this many times the median of the BESIDE frequencies on each side of it.
PEAK, BESIDE = 25.0, 11
# It must show this many times. Its gain is fitted over some cycles each way.
FEWEST_CYCLES, GAIN_CYCLES = 8, 6
# Its gain wanders if what is left of it correlates between blocks by this over the root of their
# number. Periods that beat more slowly than once in this many cycles are one that wanders.
WANDERS, SLOWEST_BEAT = 2.0, 64.0
# The least correlation of its phase between blocks, and of its harmonics between alternate cycles.
COHERENT, AGREEMENT = 0.4, 0.6
# A cycle whose whole rise takes under one part in this many is a pattern of steps.
STEEP_SHARE = 8.0
# One that is twice as steep shows in this many cycles, and the rest need not be folded.
TRIAL_CYCLES = 32
# Differences over this many times their mean count for less. So each fit is repeated.
HUBER, SWEEPS = 4.0, 2

# --- Spread ---
# The floor under the logarithm, as a share of the moves around, and the least noise of the result.
SPREAD_FLOOR, SPREAD_QUANTUM = 0.5, 0.6

# --- Learning the noise ---
# The price of each order of the autoregression, and of any walk under white noise, which is
# slower to search.
ORDER_COST, WALK_COST = 3.0, 0.5
# An output this high may be a change, so it is no measure of the noise.
SUSPECT = 4.0
# The degrees of freedom that the model is worth before any output is seen.
PRIOR_FREEDOM = 20.0
# Leaving suspects out makes the outputs read low, so they are trusted only down to this share.
LEAST_DENSITY = 0.9
# Noise that is measured on a few windows counts once it is this many times the usual.
SLACK = 1.5
# Loud samples raise a wider level's variance at most this much on their usual ratio alone.
SHARE_CAP = 2.0

# --- Tails ---
# Peaks from SUSPECT to SHOULDER show heavy tails, beyond a few and this share of the cells.
SHOULDER, FEW_PEAKS, SHOULDER_SHARE = 9.0, 4, 0.005
# Each share of the cells beyond that raises the bar at this rate...
TAIL_RATE = 30.0
# ...but at most until the peak that this share of the cells exceeds has this score.
RARE_SHARE, RARE_SCORE = 0.02, 3.0
# A change that stands alone is held to this many times the mean square around it.
ALONE = 1.25

# --- The bar ---
# Noise crosses z about CROSSINGS * exp(-z**2 / 2) times a bin, measured on white noise.
CROSSINGS = 0.6
# It does so this much more often where the loudness varies, and is known only from nearby.
UNSTEADY = 5.0
LOWEST_BAR = 3.0
# A change this far above the bar is sure, as about two in three are. The bar falls with their
# number once that nears MANY.
SURE, MANY = 1.5, 20.0
# The bar is this much higher on a level that is no better for sharp steps than a finer one.
SLOW_BAR = 1.3
# A window is examined if a peak in it reaches this share of the bar.
PROMISING = 0.8

# --- Explanations ---
# The price of each thing fitted, and of each difference left free in an edge.
PRICE = 6.0
# A parabola looks much like a corner, so that pays this many prices more where the trend may bend.
CORNER_PRICE = 2
# The most differences in an edge. A wider one waits for a coarser level.
WIDEST_EDGE = 10
# An explanation fits if it leaves under this many variances.
FITS = 3.0
# A slow step's deviation is at least this share of that of the moves around it.
MOVES_SHARE = 0.75
# No estimate of the noise is trusted beyond this many times what a window itself shows.
CAP = 4.0
# Each round finds what stood beside the last one's changes.
ROUNDS = 4

# --- Crowds ---
CHUNK, CHUNK_MARGIN = 512, 64
# A crowd's steps are at most CROWD bins apart. One that is FAINTER times smaller than they usually
# are may be red noise between them, and is left to the search.
CROWD, FAINTER = 40.0, 4.0
# In log-likelihood: what a step's size costs, and how far chance moves a crowd's evidence, for the
# root of its number of steps.
STEP_COST, CROWD_LUCK = 1.5, 4.0
# The price at which a rival walk may jump.
JUMP_COST = 30.0

# --- Review ---
# A change is measured again up to this many levels higher, and must last up to LASTS levels higher.
REVIEW, LASTS = 2, 5
# A step need not last if it is PLAIN times the channel's rare moves, and the HABIT-th largest of
# the steps that do not last.
PLAIN, HABIT = 2.0, 10
# A step this many times smaller than one just beside it is that one's aftermath.
DWARFS = 12.0

# --- A stream's scout ---
# It raises an alarm at this many times the mean magnitude of its last outputs: 4.8 deviations.
SCOUT_BAR, SCOUT_MEMORY = 6.0, 256
