// A stream's scout: cheap fixed filters that say when the detector should look. It reads whole
// cells, each once, so how the samples were cut into blocks changes nothing.

constexpr int SCOUT_TAPS = 8, SCOUT_RUN = 1024;

// A number for each of a level's filters, and a spare.
typedef double Filters __attribute__((vector_size(4 * sizeof(double))));

// The magnitudes of the filters' outputs. On single samples one watches for a jump. On bins three
// do, for a step, a step on a slope and a corner.
INLINE double jump_at(const double* bins) { return fabs(bins[0] - bins[-1]); }
INLINE Filters changes_at(const double* pairs) {
    const Filters out = pairs[0] * Filters{1, 1, 1} + pairs[-2] * Filters{1, -3, -1} +
                        pairs[-4] * Filters{-1, 3, -1} + pairs[-6] * Filters{-1, -1, 1};
    return greater(out, -out);
}

// Gives a level `count` more bins, which have room before them. COUNT bins make a cell. Each filter
// is held to the mean magnitude of its own earlier outputs. Its bar rises with each alarm and sinks
// back, so that a lively channel is not looked at all the time.
template <int COUNT, class Raise>
PASS void watch(Scout& level, double* bins, int count, int64 first, Raise raise) {
    for (int i = -SCOUT_TAPS; i < 0; i++) bins[i] = level.bins[(first + i) & (SCOUT_TAPS - 1)];
    for (int i = count - SCOUT_TAPS; i < count; i++)
        level.bins[(first + i) & (SCOUT_TAPS - 1)] = bins[i];
    double room[SCOUT_TAPS + SCOUT_RUN / 4], *pairs = room + SCOUT_TAPS;
    for (int i = 1 - SCOUT_TAPS; COUNT < CELL && i < count; i++) pairs[i] = bins[i] + bins[i - 1];
    Filters usual{}, wariness{};
    for (int k = 0; k < 3; k++) usual[k] = level.usual[k], wariness[k] = level.wariness[k];
    for (int cell = 0; cell < count; cell += COUNT) {
        if (first + cell < SCOUT_TAPS) continue;
        const int64 earlier = (first + cell - SCOUT_TAPS) & -COUNT;
        const Filters bar = SCOUT_BAR * (1 + wariness) * usual;
        Filters all{};
        int64 beyond = 0;
        if constexpr (COUNT == CELL) {
            double jumps = 0;
            for (int i = 0; i < COUNT; i++) {
                const double jump = jump_at(bins + cell + i);
                jumps += jump, beyond |= bits_of(bar[0] - jump);
            }
            all[0] = jumps;
        } else {
            Filters top{};
            for (int i = 0; i < COUNT; i++) {
                const Filters own = changes_at(pairs + cell + i);
                all += own, top = greater(top, own);
            }
            const auto over = top > bar;
            beyond = over[0] | over[1] | over[2] | over[3];
        }
        for (int k = 0; beyond < 0 && k < 3; k++) TIGHT for (int i = cell; i < cell + COUNT; i++) {
                const double own =
                    (COUNT == CELL ? Filters{jump_at(bins + i)} : changes_at(pairs + i))[k];
                if (own <= bar[k]) continue;
                if (bar[k] > 0) all[k] = greater(all[k] - (own - bar[k]), 0.0);
                if (earlier >= SCOUT_TAPS && first + i >= level.quiet_until) {
                    raise(first + i), wariness[k] += 0.1;
                    level.quiet_until =
                        greater<int64>(first + i + SCOUT_TAPS, first + cell + COUNT);
                }
            }
        const Filters excess = all - double(COUNT) * usual;
        if (earlier + COUNT < SCOUT_MEMORY)
            usual += excess / double(earlier + COUNT);
        else
            usual += excess * (1.0 / SCOUT_MEMORY);
        wariness *= 1 - double(COUNT) / TRAINING;
    }
    for (int k = 0; k < 3; k++) level.usual[k] = usual[k], level.wariness[k] = wariness[k];
}

// Writes the position and the window of each alarm, and returns how many there are. Level 0 has
// single samples, and the others bins of 4, 8, 16 and so on.
template <class Sample> INLINE int scout(Scout* levels, int levels_count, const Sample* samples,
                                         int64 first, int64 length, int64* alarms) {
    int raised = 0, shift;
    auto raise = [&](int64 bin) {
        alarms[2 * raised] = bin << shift, alarms[2 * raised + 1] = SCOUT_TAPS << shift, raised++;
    };
    double rooms[2][SCOUT_TAPS + SCOUT_RUN];
    for (int64 done = 0; done + CELL <= length; done += SCOUT_RUN) {
        int count = int(lesser<int64>(SCOUT_RUN, (length - done) / CELL * CELL));
        double* bins = rooms[0] + SCOUT_TAPS;
        for (int i = 0; i < count; i++) bins[i] = samples[done + i];
        for (shift = 0; shift <= levels_count && count; shift++) {
            Scout& level = levels[greater(shift - 1, 0)];
            const int64 at = first + done, next = (at >> shift) + 1;
            if (shift) {
                // A bin may have been left half full, and may be left so again.
                const int half = at >> (shift - 1) & 1, halves = half + count;
                double* __restrict__ from = bins - half;
                double* __restrict__ coarse = rooms[shift % 2] + SCOUT_TAPS;
                if (half) from[0] = level.sum;
                count = halves / 2, level.sum = halves % 2 ? from[halves - 1] : 0;
                for (int i = 0; i < count; i++) coarse[i] = from[2 * i] + from[2 * i + 1];
                bins = coarse;
            }
            if (shift == 0) watch<CELL>(level, bins, count, next, raise);
            if (shift == 2) watch<8>(level, bins, count, next, raise);
            if (shift == 3) watch<4>(level, bins, count, next, raise);
            if (shift == 4) watch<2>(level, bins, count, next, raise);
            if (shift >= 5) watch<1>(level, bins, count, next, raise);
        }
    }
    return raised;
}
