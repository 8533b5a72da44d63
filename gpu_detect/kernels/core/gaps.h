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

INLINE float pause_before(const Tile& t, int position) {
    return float(time_of(t, position) - time_of(t, position - 1)) - float(t.interval);
}

// `pause_before` each position of a cell, and zero beyond the ends.
COMMON Row pauses_in(const Tile& t, int cell) {
    const int first = cell * CELL, last = t.count - 1;
    const float interval = float(t.interval);
    float pauses[CELL];
    if (cell && first + CELL <= t.count)
        with_times(t, [&](auto time) {
            for (int i = 0; i < CELL; i++)
                pauses[i] = float(time(first + i) - time(first + i - 1)) - interval;
        });
    else
        for (int i = 0; i < CELL; i++)
            pauses[i] = first + i < 1 || first + i > last ? 0 : pause_before(t, first + i);
    return load(pauses);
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
    const float apart = fabsf(before.value - after.value), pause = pause_before(t, position);
    const bool straight = before.reach + after.reach == 2 * LONGEST_CHORD;
    if (straight && apart > 3 * worse) {
        const float across =
            narrow(value(t, position) - value(t, position - 1)) / (pause + float(t.interval));
        const float between = median(before.value, after.value, across),
                    noise = SPIKE * sqrtf(t.levels[0].loudness[position / CELL]);
        if (2 * apart * pause > noise && fabsf(across - between) * pause < noise + worse * pause)
            return {between, worse, 0, true};
    }
    if (worse < 8 * slope.error && apart > worse) slope.value = milder;
    slope.sure |= straight && fabsf(milder) > worse;
    if (!slope.sure || fabsf(slope.value) <= slope.error) return {};
    // A slope carries over a pause only if it holds for as long beside it.
    const int reach = int(lesser(pause / float(t.interval), float(LONGEST_CHORD)));
    auto holds = [&](int from, int way) {
        const int to = clip(from + way * reach, 0, t.count - 1);
        const float rise = slope.value * float(time_of(t, to) - time_of(t, from));
        return fabsf(narrow(value(t, to) - value(t, from)) - rise) < fabsf(rise) / 2;
    };
    return reach <= slope.reach || holds(position - 1, -1) || holds(position, 1) ? slope : Slope{};
}

PASS void close_gaps(Tile& t) {
    float* d = t.levels[0].differences;
    each(t.levels[0].cells, [&](int c) {
        const int first = greater(c * CELL, 1), stop = lesser(c * CELL + CELL, t.count);
        if (!t.ticks && t.interval == 1 && t.index[stop - 1] - t.index[first - 1] == stop - first)
            return;
        const Row pauses = pauses_in(t, c);
        for (uint32 left = below(0.f, magnitude(pauses)); left; left &= left - 1) {
            const int i = first_lane(left), p = c * CELL + i;
            d[p] = narrow(d[p] - double(slope_at(t, p).value) * lanes_of(pauses)[i]);
        }
    });
}

// A slope per position that is too faint for chords between samples, from chords between wide bins.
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
    float mild = HUGE_FLOAT, steep = 0;
    for (int way = -1; way <= 1; way += 2) {
        const int count = lesser(way < 0 ? place - 2 : level.bins - place - 3, CELL / 2);
        if (count < NEAR) continue;
        float rise = 0;
        for (int k = 0; k < count; k++)
            rise += level.differences[way < 0 ? place - 2 - k : place + 3 + k];
        const float slope = fabsf(rise) > noise ? fabsf(rise) / count : 0;
        mild = lesser(mild, slope), steep = greater(steep, slope);
    }
    mild = lesser(mild, steep);
    return (lone ? (3 * mild + steep) / 4 : mild) / (1 << number);
}

INLINE int longest_pause(const Tile& t, int low, int high) {
    int at = clip(low, 1, t.count - 1);
    for (int p = at; p <= lesser(high, t.count - 1); p++)
        at = pause_before(t, p) > pause_before(t, at) ? p : at;
    return at;
}

// The variance of the change in slope over a pause within a corner's window, from the bends beside
// it.
PASS float bend_variance(const Tile& t, int position, int window) {
    const int at = longest_pause(t, position - window / 2, position + window / 2);
    const float pause = float(pause_before(t, at) / t.interval);
    if (2 * pause < window) return 0;
    int number = 0;
    while (number < t.top_level && 8 << number <= pause) number++;
    const Level& level = t.levels[number];
    float most = 0;
    for (int way = -1; way <= 1; way += 2) {
        const int first = (at >> number) + 2 * way, room = way < 0 ? first : level.bins - first;
        const int count = lesser(int(lesser(pause, 1e9f)) >> (number + 2), room / 2);
        float bend = 0;
        for (int k = 0; k < count; k++)
            bend +=
                level.differences[first + way * k] - level.differences[first + way * (count + k)];
        if (count > 0) most = greater(most, fabsf(bend) * pause / squared(float(count << number)));
    }
    return most * most / 4;
}

// The variance of the channel's drift over the longest pause at a change that was measured on a
// level, from the levels above that, up to the one whose bins are as long as the pause.
PASS float drift_variance(const Tile& t, int measured_on, int low, int high) {
    low = clip(low, 1, t.count - 1);
    const int at = longest_pause(t, low, high);
    const float pause = float(pause_before(t, at) / t.interval);
    if (pause < 0.5f) return 0;
    int top_level = t.top_level;
    while (top_level && t.levels[top_level].bins < CELL * greater(t.changes_count, 1)) top_level--;
    int number = lesser(1, top_level);
    while (number < top_level && 1 << number < pause) number++;
    auto loudness = [&](int k) {
        return t.levels[k].loudness[lesser((low >> k) / CELL, t.levels[k].cells - 1)];
    };
    auto white = [&](int k) { return loudness(0) / (1 << k); };
    auto red = [&](int k) { return greater(loudness(k) - white(k), loudness(k) / 8); };
    auto walk = [&](int k) {
        return lesser(6 * (loudness(k) - 2 * white(k)),
                      8 * loudness(k) - 4 * loudness(greater(k - 1, 0)));
    };
    const float growth = number > 1 ? clip(sqrtf(red(number) / red(number - 2)), 1.f, 4.f) : 1;
    float drift =
        greater(walk(number), 0.f) * expf(logf(growth) * logf(pause / (1 << number)) / logf(2));
    for (int k = measured_on + REVIEW + 1; k < number; k++) drift = greater(drift, walk(k));
    const Slope slope = slope_at(t, at);
    return drift + (slope.value ? squared(slope.error * pause_before(t, at) / 2)
                                : squared(faint_slope(t, at, pause) * pause));
}
