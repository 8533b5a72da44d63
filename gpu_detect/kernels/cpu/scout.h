// A stream's scout: cheap fixed filters that say when the detector should look. It reads whole
// cells, each once, so how the samples were cut into blocks changes nothing.

constexpr int SCOUT_TAPS = 8, SCOUT_RUN = 1024;

// Judges the outputs that a level's filters gave in one cell, from bin `first` on, and returns the
// first bin that raises an alarm, or 0. Each filter is held to the mean magnitude of its own
// earlier outputs. Its bar rises with each alarm and sinks back, so that a lively channel is not
// looked at all the time.
template <int COUNT, int FILTERS>
INLINE int64 judge(Scout& level, const double* sizes, int64 first) {
    const int64 earlier = (first - SCOUT_TAPS) / COUNT * COUNT;
    const double rate =
        earlier + COUNT < SCOUT_MEMORY ? 1.0 / (earlier + COUNT) : 1.0 / SCOUT_MEMORY;
    int64 alarm = 0;
    UNROLL for (int k = 0; k < FILTERS; k++) {
        const double* own = sizes + k * SCOUT_RUN;
        const double bar = SCOUT_BAR * (1 + level.wariness[k]) * level.usual[k];
        double all = 0;
        int beyond = 0;
        for (int i = 0; i < COUNT; i++) all += own[i], beyond += own[i] > bar;
        for (int i = 0; beyond && i < COUNT; i++) {
            if (own[i] <= bar) continue;
            if (bar > 0) all -= own[i] - bar;
            if (earlier >= SCOUT_TAPS && first + i >= level.quiet_until && !alarm)
                alarm = first + i, level.quiet_until = alarm + SCOUT_TAPS, level.wariness[k] += 0.1;
        }
        level.usual[k] += rate * (greater(all, 0.0) - COUNT * level.usual[k]);
        level.wariness[k] *= 1 - double(COUNT) / TRAINING;
    }
    return alarm;
}

// Gives a level `count` more bins, which have room before them. One filter watches for a jump, or
// three for a step, a step on a slope and a corner. COUNT bins make a cell.
template <int COUNT, int FILTERS, class Raise>
INLINE void watch(Scout& level, double* __restrict__ bins, int count, int64 first, Raise raise) {
    for (int i = -SCOUT_TAPS; i < 0; i++) bins[i] = level.bins[(first + i) & (SCOUT_TAPS - 1)];
    for (int i = count - SCOUT_TAPS; i < count; i++)
        level.bins[(first + i) & (SCOUT_TAPS - 1)] = bins[i];
    double sizes[FILTERS * SCOUT_RUN];
    for (int i = 0; i < count; i++) {
        auto pair = [&](int ago) { return bins[i - ago] + bins[i - ago - 1]; };
        const double late = pair(0), after = pair(2), before = pair(4), early = pair(6);
        sizes[i] = fabs(FILTERS == 1 ? bins[i] - bins[i - 1] : late + after - before - early);
        if constexpr (FILTERS == 3) {
            sizes[SCOUT_RUN + i] = fabs(late - early - 3 * (after - before));
            sizes[2 * SCOUT_RUN + i] = fabs(late + early - after - before);
        }
    }
    Scout own = level;  // a copy can stay in registers
    for (int i = 0; i < count; i += COUNT)
        if (first + i >= SCOUT_TAPS)
            if (const int64 bin = judge<COUNT, FILTERS>(own, sizes + i, first + i)) raise(bin);
    level = own;
}

// Writes the position and the window of each alarm, and returns how many there are. Level 0 has
// single samples, and the others bins of 4, 8, 16 and so on.
INLINE int scout(Scout* levels, int levels_count, const double* samples, int64 first, int64 length,
                 int64* alarms) {
    int raised = 0, shift;
    auto raise = [&](int64 bin) {
        alarms[2 * raised] = bin << shift, alarms[2 * raised + 1] = SCOUT_TAPS << shift, raised++;
    };
    double room[SCOUT_TAPS + SCOUT_RUN], *bins = room + SCOUT_TAPS;
    for (int64 done = 0; done + CELL <= length; done += SCOUT_RUN) {
        int count = int(lesser<int64>(SCOUT_RUN, (length - done) / CELL * CELL));
        for (int i = 0; i < count; i++) bins[i] = samples[done + i];
        for (shift = 0; shift <= levels_count && count; shift++) {
            Scout& level = levels[greater(shift - 1, 0)];
            const int64 at = first + done, next = (at >> shift) + 1;
            if (shift) {
                // A bin may have been left half full, and may be left so again.
                const int half = at >> (shift - 1) & 1, halves = half + count;
                double *from = bins - half, coarse[SCOUT_RUN / 2];
                if (half) from[0] = level.sum;
                count = halves / 2, level.sum = halves % 2 ? from[halves - 1] : 0;
                for (int i = 0; i < count; i++) coarse[i] = from[2 * i] + from[2 * i + 1];
                for (int i = 0; i < count; i++) bins[i] = coarse[i];
            }
            if (shift == 0) watch<CELL, 1>(level, bins, count, next, raise);
            if (shift == 2) watch<8, 3>(level, bins, count, next, raise);
            if (shift == 3) watch<4, 3>(level, bins, count, next, raise);
            if (shift == 4) watch<2, 3>(level, bins, count, next, raise);
            if (shift >= 5) watch<1, 3>(level, bins, count, next, raise);
        }
    }
    return raised;
}
