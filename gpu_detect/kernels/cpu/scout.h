// A stream's scout: cheap fixed filters that say when the detector should look. It reads whole
// cells, each once, so how the samples were cut into blocks changes nothing.

constexpr int SCOUT_TAPS = 8, SCOUT_RUN = 1024;

// A number for each of a level's filters and a spare, or else for four bins.
typedef double Four __attribute__((vector_size(4 * sizeof(double))));

INLINE Four four_from(const double* at) { return Four{at[0], at[1], at[2], at[3]}; }
INLINE void store_four(double* at, Four four) { __builtin_memcpy(at, &four, sizeof four); }

// The magnitudes of the filters' outputs. On single samples one watches for a jump, here at four of
// them.
INLINE Four jumps_from(const double* bins) {
    const Four out = four_from(bins) - four_from(bins - 1);
    return greater(out, -out);
}

// On bins three do, for a step, a step on a slope and a corner.
INLINE Four changes_at(const double* pairs) {
    const Four out = pairs[0] * Four{1, 1, 1} + pairs[-2] * Four{1, -3, -1} +
                     pairs[-4] * Four{-1, 3, -1} + pairs[-6] * Four{-1, -1, 1};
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
    double room[SCOUT_TAPS + SCOUT_RUN / 4 + 4], *pairs = room + SCOUT_TAPS;
    for (int i = 1 - SCOUT_TAPS; COUNT < CELL && i < count; i += 4)
        store_four(pairs + i, four_from(bins + i) + four_from(bins + i - 1));
    Four usual{}, wariness{};
    for (int k = 0; k < 3; k++) usual[k] = level.usual[k], wariness[k] = level.wariness[k];
    for (int cell = 0; cell < count; cell += COUNT) {
        if (first + cell < SCOUT_TAPS) continue;
        const int64 earlier = (first + cell - SCOUT_TAPS) & -COUNT;
        const Four bar = SCOUT_BAR * (1 + wariness) * usual;
        Four all{}, top{};
        for (int i = cell; i < cell + COUNT; i += COUNT == CELL ? 4 : 1) {
            const Four own = COUNT == CELL ? jumps_from(bins + i) : changes_at(pairs + i);
            all += own, top = greater(top, own);
        }
        if (COUNT == CELL) all = Four{all[0] + all[1] + all[2] + all[3]};
        const auto over = top > (COUNT == CELL ? Four{} + bar[0] : bar);
        const bool beyond = over[0] | over[1] | over[2] | over[3];
        for (int k = 0; beyond && k < 3; k++)
            TIGHT_FOR (int i = cell; i < cell + COUNT; i++) {
                const double own =
                    (COUNT == CELL ? Four{fabs(bins[i] - bins[i - 1])} : changes_at(pairs + i))[k];
                if (own <= bar[k]) continue;
                if (bar[k] > 0) all[k] = greater(all[k] - (own - bar[k]), 0.0);
                if (earlier >= SCOUT_TAPS && first + i >= level.quiet_until) {
                    raise(first + i), wariness[k] += 0.1;
                    level.quiet_until =
                        greater<int64>(first + i + SCOUT_TAPS, first + cell + COUNT);
                }
            }
        const Four excess = all - double(COUNT) * usual;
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
    double rooms[2][SCOUT_TAPS + SCOUT_RUN + 8] = {};  // with room for whole fours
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
                for (int i = 0; i < count; i += 4) {
                    const double* at = from + 2 * i;
                    store_four(coarse + i,
                               Four{at[0], at[2], at[4], at[6]} + Four{at[1], at[3], at[5], at[7]});
                }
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
