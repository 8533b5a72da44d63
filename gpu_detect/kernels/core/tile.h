// What a team knows of its tile, and where it keeps it. The passes are those of `reference/`, file
// for file, and are explained there.
//
// A *position* counts present samples. Level k of the pyramid has bins of 2**k positions, and holds
// the differences of their means: difference j leads from bin j - 1 to bin j. A *cell* is CELL
// bins.

constexpr double LARGEST_SAMPLE = 0x1p400;  // in working units, which keeps differences finite
constexpr int NONE = -1, EXCURSION = -2;
constexpr int ORDER = CELL - 1;  // of the autoregression, and the differences in a full window

struct Change {
    double onset;     // in positions; a step before position p is at p - 0.5
    int first, stop;  // the differences of level 0 that no other window may hold
    int low, high;    // the 95% interval of the first new position
    int kind, fit;    // the kind may be NONE or EXCURSION
    int rung;         // where it was found
    int level, edge;  // where it was measured, and how many differences it takes there
    int round;        // of its rung, from 1; 0 once that is over; NONE for one of a crowd
    float size, deviation, bar;
    float merit;  // how strongly it claims its window
};

INLINE float score_of(const Change& c) { return fabsf(c.size) / c.deviation; }

// Differences [first, first + count) of a level. A closed side ends at a change or the signal's
// end.
struct Window {
    int first, count;
    bool closed_left, closed_right;
};

// The noise of one sliding filter.
struct Output {
    float* energy;  // per cell, the mean square over the loudness; negative if unknown
    float density;  // its usual value
    float freedom;  // the degrees of freedom behind that
    bool busy;      // most cells hold a peak
    float tails;    // how far heavy tails raise the bar
};

// A level's noise, and the filters for it. They take the differences to have variance 1.
struct Model {
    Row whiten[DEGREES][CELL];       // [trend degree][difference]: its share in each innovation
    Row templates[MOST_FITS][CELL];  // [fit][innovation]: that of a change at each place
    Row energies[MOST_FITS][CELL];   // [fit][count]: the sum of the squares of so many templates
    Row taps[MOST_KINDS];            // the sliding filters, centred on tap ORDER / 2
    Row reflection, terms;           // [order]: the coefficient, and how many terms measured it
    float footprint[MOST_KINDS];     // outputs per degree of freedom
    float variance, slope_variance;  // the first over the loudness, and the second over the first
    int order, walk;                 // see `simplify`
    int degree;                      // the highest for which `whiten` and `templates` are made
    int made_for;                    // filters of order 0 serve the next tile too
};

INLINE bool is_white(const Model& model) { return model.order == 0 && model.walk == 0; }

struct Level {
    int bins, cells;
    float floor;  // the least variance that a bin can have
    float stuck;  // a cell no louder than this says nothing of the noise
    float share;  // the usual ratio of `loudness` to `fine`
    float reach;  // what the differences seldom exceed
    float* differences;
    float* loudness;  // per cell, the variance of white noise as rough as this
    float* fine;      // per cell, the mean loudness of level 0
    Model* model;
    Output outputs[MOST_KINDS];
};

// A cycle or a decay. `value` is its period or its rate.
struct Wave {
    int kind = NONE;
    double value = 0;
    const Pair* table = nullptr;  // a folded cycle and its slope, in `slots`
    int slots = 0;
    bool wanders = false;
};

// One call's work. `tiles` has a first sample and a length for each tile of a channel.
struct Batch {
    const Plan* plan;
    const float* paper_taps;
    const char* samples;
    int64 row_stride, stride;  // in bytes
    int type, channels;
    const int64* tiles;
    int tiles_count, longest;
    const double* ticks;
    char* scratch;
    Event* events;
    int64 room;
    int64* written;
    Summary* summaries;
    int is_warm;  // the scratch is as a call with this plan and `longest` left it
};

struct Tile {
    const Plan* plan;
    const char* samples;
    const double* ticks;
    int64 stride, origin;
    int type, length;

    int count;        // of present samples
    int min_length;   // in positions
    int top_level;    // the highest that has been searched
    int no_crowd_on;  // a level, since the one below it is plainly red noise
    bool unsteady;    // its loudness varies
    bool gappy, uneven, has_baseline, derived, erased;
    double scale, interval;
    double phased;                    // the period that `phases` are for
    float rounding, quantum, moving;  // the last is the share of samples that move
    int changes_count, sure_count;

    int* index;       // of each position, if gappy
    float* baseline;  // the cycles and decays, if it has one
    float* spread;    // stands for the samples, if derived
    float *wave, *wave_slope;
    uint32* phases;
    Wave* waves;
    Pair* tables;                     // `slots` for each wave
    uint32 *blocked, *clear, *marks;  // per cell, a bit for each difference
    float* peaks[MOST_KINDS];
    int* places[MOST_KINDS];
    float *roughness, *sharpest, *values, *work;
    Window* windows[3];
    Change *changes, *proposals, *spare;
    Level levels[MOST_LEVELS];
};

// No two changes are closer than this.
INLINE int closest_changes(const Plan& plan) {
    return plan.min_length_is_time ? 1 : int(clip<double>(plan.min_length, 1, SHORTEST / 2));
}

// Deals out the scratch memory for tiles up to this long, and returns its size.
INLINE int64 lay_out(Tile& t, const Plan& plan, int length, char* scratch) {
    int64 used = 0;
    auto take = [&](auto*& array, int64 count, int margin = 0) {
        array = (decltype(+array))((uint64)scratch + used + margin * sizeof *array);
        used += ((count + 2 * margin) * sizeof *array + 127) / 128 * 128;
    };
    const int cells = length / CELL + 2, changes = length / closest_changes(plan) + cells;
    for (int k = 0; k < plan.levels; k++) {
        Level& level = t.levels[k];
        const int in_strips = (cells >> k) + WIDEST_STRIP;
        take(level.differences, (in_strips + 1) * CELL, CELL);
        take(level.loudness, in_strips), take(level.fine, in_strips), take(level.model, 1);
        for (int kind = 0; kind < plan.kinds; kind++) take(level.outputs[kind].energy, in_strips);
    }
    auto take_for_cells = [&](auto*& array) { take(array, cells, CELL); };
    take_for_cells(t.blocked), take_for_cells(t.clear), take_for_cells(t.marks);
    take_for_cells(t.roughness), take_for_cells(t.sharpest);
    for (int kind = 0; kind < plan.kinds; kind++)
        take_for_cells(t.peaks[kind]), take_for_cells(t.places[kind]);
    take(t.values, greater(cells, PROBE), CELL);
    take(t.work, greater(greater(12 * plan.slots, 7 * TRAINING), 8 * cells + 8), CELL);
    take(t.index, length), take(t.baseline, length + CELL, CELL), take(t.phases, length, CELL);
    take(t.wave, length + CELL, CELL), take(t.wave_slope, length + CELL, CELL);
    take(t.waves, plan.terms + MOST_PERIODS),
        take(t.tables, (plan.terms + MOST_PERIODS) * plan.slots);
    if (plan.spread) take(t.spread, length);
    for (Window*& list : t.windows) take(list, changes + cells);
    take(t.changes, changes), take(t.spare, changes + cells), take(t.proposals, changes + cells);
    return used;
}

INLINE int index_of(const Tile& t, int position) { return t.gappy ? t.index[position] : position; }

INLINE double time_of(const Tile& t, int position) {
    const int index = index_of(t, position);
    return t.ticks ? t.ticks[index] : index;
}

// Gives `use` a `time_of` that has no question left to ask, so that a loop over it is vectorised.
template <class Use> INLINE auto with_times(const Tile& t, Use use) {
    const double* ticks = t.ticks;
    const int* index = t.index;
    if (ALONE_IN_TEAM && t.gappy && !ticks) return use([=](int p) { return double(index[p]); });
    if (ALONE_IN_TEAM && !t.gappy && ticks) return use([=](int p) { return ticks[p]; });
    return use([&](int p) { return time_of(t, p); });
}
