// Trends are in true time, while windows count present samples. So the trend's rise over each gap
// is taken out, and a change at a gap must beat what the channel does in so long a time.

PASS void find_interval(Tile& t) {
    const int probes = probes_of(t);
    double interval = 1;
    int uneven = 0;
    if (t.gappy || t.ticks) {
        each(probes, [&](int k) {
            const int p = probe(k, probes, t.count - 1);
            t.values[k] = float(time_of(t, p + 1) - time_of(t, p));
        });
        interval = ranked(t.values, probes, probes / 4);
        // Where few steps are the usual one, the pauses should cancel on average.
        if (4 * sum(probes, [&](int k) { return int(t.values[k] == float(interval)); }) <
            3 * probes) {
            const int reach = lesser(t.count - 1, CHUNK_MARGIN);
            each(probes, [&](int k) {
                const int p = probe(k, probes, t.count - reach);
                t.values[k] = float((time_of(t, p + reach) - time_of(t, p)) / reach);
            });
            interval = ranked(t.values, probes, probes / 4);
        }
        const int* index = t.index;
        if (t.ticks || interval != floor(interval))
            uneven = sum(t.count - 1, [&](int p) {
                return int(float(time_of(t, p + 1) - time_of(t, p)) != float(interval));
            });
        else
            uneven = sum(t.count - 1, [=, usual = int(interval)](int p) {
                return int(index[p + 1] - index[p] != usual);
            });
    }
    const double min_length = t.plan->min_length / (t.plan->min_length_is_time ? interval : 1);
    once([&] {
        t.interval = interval, t.uneven = uneven,
        t.min_length = int(clip(ceil(min_length - 1e-6), 1.0, 1e9));
    });
}

struct Slope {
    float value, error;  // per unit of time
    int reach;
    bool sure;
};

// On one side of a position: that of the longest chord that agrees with all the shorter ones.
INLINE Slope side_slope(const Tile& t, int from, int way) {
    const double y = value(t, from), time = time_of(t, from);
    const float deviation = sqrtf(t.levels[0].loudness[from / CELL]);
    float low = -HUGE_FLOAT, high = HUGE_FLOAT;
    Slope slope{0, HUGE_FLOAT, 0, false};
    for (int reach = 2; reach <= LONGEST_CHORD; reach *= 4) {
        const int to = clip(from + way * reach, 0, t.count - 1);
        if (to == from) break;
        const float span = float(time_of(t, to) - time), own = narrow(value(t, to) - y) / span;
        const float error = CHORD_ERROR * deviation / fabsf(span);
        if (own + error < low || own - error > high) break;
        // One chord alone may owe its slope to a step.
        slope = {own, error, reach, low > 0 || high < 0 || (reach == 2 && fabsf(own) > error)};
        low = greater(low, own - error), high = lesser(high, own + error);
    }
    return slope;
}

// The slope over the pause before a position. A step or a spike spoils the chords of one side only.
PASS Slope slope_at(const Tile& t, int position) {
    const Slope before = side_slope(t, position - 1, -1), after = side_slope(t, position, 1);
    Slope slope = before.error < after.error ? before : after;
    const float worse = greater(before.error, after.error);
    const float milder = median(before.value, after.value, 0.f);
    if (worse < 8 * slope.error && fabsf(before.value - after.value) > worse) slope.value = milder;
    slope.sure |= before.reach + after.reach == 2 * LONGEST_CHORD && fabsf(milder) > worse;
    return slope.sure && fabsf(slope.value) > slope.error ? slope : Slope{};
}

INLINE float pause_before(const Tile& t, int position) {
    return float(time_of(t, position) - time_of(t, position - 1)) - float(t.interval);
}

PASS void close_gaps(Tile& t) {
    float* d = t.levels[0].differences;
    each(t.levels[0].cells, [&](int c) {
        const int first = greater(c * CELL, 1), stop = lesser(c * CELL + CELL, t.count);
        if (!t.ticks && t.interval == 1 && t.index[stop - 1] - t.index[first - 1] == stop - first)
            return;
        for (int p = first; p < stop; p++)
            if (const float pause = pause_before(t, p))
                d[p] = narrow(d[p] - double(slope_at(t, p).value) * pause);
    });
}

// A slope per position that is too faint for chords between samples, from chords between wide bins.
// It is the milder of those on the two sides, or zero if noise could give it.
PASS float faint_slope(const Tile& t, int position, float pause) {
    // Beside a lone pause, the chords are at least half as long as it is, if any level allows.
    const double around = time_of(t, lesser(position + LONGEST_CHORD, t.count - 1)) -
                          time_of(t, greater(position - LONGEST_CHORD, 0));
    const bool lone = around < (2 * pause + 2 * LONGEST_CHORD) * t.interval;
    int number = lesser(t.top_level, 5);
    while (lone && number < t.top_level && CELL << number < pause) number++;
    const int place = position >> number;
    const Level& level = t.levels[number];
    const float noise =
        LOWEST_BAR * sqrtf(2 * level.loudness[lesser(place / CELL, level.cells - 1)]);
    float slope = HUGE_FLOAT;
    for (int way = -1; way <= 1; way += 2) {
        const int count = lesser(way < 0 ? place - 2 : level.bins - place - 3, CELL / 2);
        if (count < NEAR) continue;
        float rise = 0;
        for (int k = 0; k < count; k++)
            rise += level.differences[way < 0 ? place - 2 - k : place + 3 + k];
        slope = lesser(slope, fabsf(rise) > noise ? fabsf(rise) / count : 0);
    }
    return slope == HUGE_FLOAT ? 0 : slope / (1 << number);
}

// The variance of the channel's drift over the pause at a change, from the levels with bins that
// long.
PASS float drift_variance(const Tile& t, int low, int high) {
    int at = low = clip(low, 1, t.count - 1);
    for (int p = at; p <= lesser(high, t.count - 1); p++)
        at = pause_before(t, p) > pause_before(t, at) ? p : at;
    const float pause = float(pause_before(t, at) / t.interval);
    if (pause < 0.5f) return 0;
    int top_level = t.top_level;
    while (top_level && t.levels[top_level].bins < CELL * greater(t.changes_count, 1)) top_level--;
    auto loudness = [&](int number) {
        const Level& level = t.levels[number];
        return level.loudness[lesser((low >> number) / CELL, level.cells - 1)];
    };
    int number = lesser(1, top_level);
    while (number < top_level && 1 << number < pause) number++;
    // A walk's variance over a bin is six times its loudness. White noise does not drift.
    const float drift = 6 * greater(loudness(number) - 2 * loudness(0) / (1 << number), 0.f);
    const float growth =
        number > 1 ? clip(sqrtf(loudness(number) / loudness(number - 2)), 1.f, 4.f) : 1;
    const float beyond = expf(logf(growth) * logf(pause / (1 << number)) / logf(2));
    const Slope slope = slope_at(t, at);
    return drift * beyond + (slope.value ? squared(slope.error * pause_before(t, at) / 2)
                                         : squared(faint_slope(t, at, pause) * pause));
}
