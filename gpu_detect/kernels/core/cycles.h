// Subtract cycles and decays. Each is a wave and its slope, with gains that may wander.

struct Normal {
    float wave, both, slope, on_wave, on_slope;
};
INLINE Normal operator+(Normal a, Normal b) {
    return {a.wave + b.wave, a.both + b.both, a.slope + b.slope, a.on_wave + b.on_wave,
            a.on_slope + b.on_slope};
}

INLINE Normal operator*(Normal a, float b) {
    return {a.wave * b, a.both * b, a.slope * b, a.on_wave * b, a.on_slope * b};
}

// Fits the gains to the differences, over `reach` cells each way, and moves the fit to the
// baseline.
PASS void subtract_wave(Tile& t, int reach, int margin = 0) {
    const int spacing = greater(reach / 4, 1);  // of the knots between which the gains are linear
    const int count = t.count, cells = t.levels[0].cells, knots = divide_up(cells, spacing) + 1;
    float *d = t.levels[0].differences, *baseline = t.baseline;
    const float *wave = t.wave, *slope = t.wave_slope;
    if (!t.has_baseline)
        each(cells * CELL, [=](int p) { baseline[p] = 0; }), once([&] { t.has_baseline = true; });
    Normal* sums = (Normal*)t.work;
    Pair* gains = (Pair*)(sums + cells);
    auto known = [=](int c) { return lane_range(1 - c * CELL, count - c * CELL); };
    for (int pass = 0; pass < SWEEPS; pass++) {
        const float limit = usual_limit(d, count);
        // No fit is perfect, and what it leaves of a noiseless cycle is no change.
        once([&] { t.rounding = greater(t.rounding, 10 * FLOAT32_LOSS * limit); });
        each(cells, [=](int c) {
            const int p = c * CELL;
            const Row move = load(d + p), w = Row(limit) / greater(magnitude(move), Row(limit));
            const uint32 inner = lane_range(1 + margin - p, count - margin - p);
            const Row u = only(inner, load(wave + p) - load(wave + p - 1)),
                      v = only(inner, load(slope + p) - load(slope + p - 1));
            sums[c] = {dot(w * u, u), dot(w * u, v), dot(w * v, v), dot(w * u, move),
                       dot(w * v, move)};
        });
        each(knots, [=](int knot) {
            Normal all{};
            for (int c = greater(knot * spacing - reach, 0);
                 c < lesser(knot * spacing + reach, cells); c++)
                all = all + sums[c] * (1 - fabsf(c + 0.5f - knot * spacing) / reach);
            const double ridge = 1e-4 * (all.wave + all.slope) + 1e-9, uu = all.wave + ridge,
                         vv = all.slope + ridge, uv = all.both;
            const double determinant = uu * vv - uv * uv;
            gains[knot] = {float((all.on_wave * vv - all.on_slope * uv) / determinant),
                           float((all.on_slope * uu - all.on_wave * uv) / determinant)};
        });
        each(cells, [=](int c) {
            const Pair gain = gains[c / spacing],
                       rise = (gains[c / spacing + 1] + gain * -1.f) * (1.f / (spacing * CELL));
            const int first = c * CELL, since = c % spacing * CELL;
            float fit[CELL + 1];
            auto at = [&](int i) {
                return (gain.first + rise.first * (since + i)) * wave[first + i] +
                       (gain.second + rise.second * (since + i)) * slope[first + i];
            };
            for (int i = 0; i < CELL; i++) fit[i + 1] = at(i);
            fit[0] = at(-1);
            *(Row*)(baseline + first) += load(fit + 1),
                *(Row*)(d + first) -= only(known(c), load(fit + 1) - load(fit));
        });
    }
}

INLINE int gain_reach(const Tile& t, double period) {
    return int(clip<double>(GAIN_CYCLES * period / t.interval, CHUNK, 16.0 * t.count) / CELL);
}

template <class Wave> INLINE void draw_wave(Tile& t, Wave wave_at) {
    float* __restrict__ wave = t.wave;
    float* __restrict__ slope = t.wave_slope;
    each(t.count, [=](int p) {
        const Pair both = wave_at(p);
        wave[p] = both.first, slope[p] = both.second;
    });
    each(CELL, [=, count = t.count](int i) {
        wave[-1 - i] = slope[-1 - i] = wave[count + i] = slope[count + i] = 0;
    });
}

PASS void find_phases(Tile& t, double period) {
    // The top bit tells odd cycles from even ones.
    const double start = time_of(t, 0), frequency = 0.5 / period;
    uint32* phases = t.phases;
    const uint64 step =
        uint64((t.interval * frequency - floor(t.interval * frequency)) * 0x1p63) * 2;
    if (t.uneven)
        each(t.count, [&](int p) { phases[p] = phase_of((time_of(t, p) - start) * frequency); });
    else
        each(t.count, [=](int p) { phases[p] = uint32(step * p >> 32); });
}

PASS void subtract_sine(Tile& t, double period) {
    find_phases(t, period);
    const uint32* phases = t.phases;
    draw_wave(t, [=](int p) { return unit(2 * phases[p]); });
    subtract_wave(t, gain_reach(t, period));
}

// A decay from the channel's first sample, or a growth up to its last.
PASS void subtract_exponential(Tile& t, double rate) {
    take_differences(t);  // a fast decay has passed for a spike
    const double origin = time_of(t, rate < 0 ? 0 : t.count - 1);
    draw_wave(t, [&](int p) {
        return Pair{expf(greater(float(rate * (time_of(t, p) - origin)), -60.f)), 0};
    });
    subtract_wave(t, 16 * t.levels[0].cells);
    prepare(t);
}

// Learns a cycle's shape by folding the differences, and keeps the harmonics on which odd and even
// cycles agree. Unless it is `named`, a pattern of sharp steps stays in the signal.
PASS bool subtract_cycle(Tile& t, double period, bool named) {
    const float samples = float(period / t.interval);
    int slots = 256;
    while (slots < 8 * samples && slots < t.plan->slots) slots *= 2;
    const int shift = leading_zeros(slots) + 1;
    find_phases(t, period);
    const uint32* phases = t.phases;
    const float* d = t.levels[0].differences;
    const float limit = usual_limit(d, t.count), longest = 1 + greater(0.5f, samples / 16);

    // Only whole cycles are folded, or some slots would count once more than the rest.
    const double cycles = floor((time_of(t, t.count - 1) - time_of(t, 0)) / period);
    const double end = time_of(t, 0) + (cycles + (cycles < 2)) * period;

    // Whole numbers add up to the same in any order.
    constexpr float ONE = 1 << 20;
    int64 *totals = (int64*)t.work, *weights = totals + 2 * slots;
    each(4 * slots, [=](int i) { totals[i] = 0; });
    each(t.levels[0].cells, [&](int c) {
        const int first = greater(c * CELL, 1), count = lesser(c * CELL + CELL, t.count) - first;
        float steps[CELL];
        int slot[CELL], weight[CELL], weighed[CELL];
        for (float& step : steps) step = 1;
        for (int i = 0; t.uneven && i < count; i++)
            steps[i] += pause_before(t, first + i) / float(t.interval);
        for (int i = 0; i < count; i++) {
            const float move = d[first + i] / greater(steps[i], 1.f),
                        w = ONE / greater(fabsf(move), limit);
            const uint32 before = phases[first + i - 1],
                         middle = before + (phases[first + i] - before) / 2;
            slot[i] = (middle + (1u << shift) / 4) >> (shift - 1), weight[i] = int(w * limit),
            weighed[i] = int(w * move);
        }
        const bool within = time_of(t, first + count - 1) <= end;
        for (int i = 0; i < count; i++)
            if (steps[i] <= longest && (within || time_of(t, first + i) <= end))
                add_to(totals + slot[i], weighed[i]),
                    add_to(weights + slot[i], weight[i] + (1ll << 42));
    });
    const int used = sum(2 * slots, [=](int i) { return int(weights[i] >> 42); });
    Pair *folded = (Pair*)(weights + 2 * slots), *harmonics = (Pair*)t.work;
    each(slots, [&](int k) {
        auto share = [&](int i) {
            return float(totals[i]) / (float(weights[i] & ((1ll << 42) - 1)) + ONE / 20) *
                   float(weights[i] >> 42) / (used + 1);
        };
        folded[k] = {share(k), share(k + slots)};
    });
    const Pair* spectrum = fourier(folded, slots);
    auto even = [=](int h) { return (spectrum[h] + conjugate(spectrum[slots - h])) * 0.5f; };
    auto odd = [=](int h) {
        return (spectrum[h] + conjugate(spectrum[slots - h]) * -1.f) * Pair{0, -0.5f};
    };
    const int top = lesser(int(samples / 2 + 0.01f) + 1, slots / 2);
    each(slots, [=](int h) { harmonics[h] = {}; });
    for (int first = 1; first < top; first *= 2) {
        const int count = lesser(first, top - first);
        const Pair band = sum(count, [&](int i) {
            return Pair{2 * (even(first + i) * conjugate(odd(first + i))).first,
                        power_of(even(first + i)) + power_of(odd(first + i))};
        });
        if (band.first > AGREEMENT * band.second)
            each(count, [&](int i) {
                harmonics[first + i] = (even(first + i) + odd(first + i)) *
                                       (2 * (first + i) > samples - 0.01f ? 0.5f : 1);
            });
    }

    // The real part of one transform is the wave, and the imaginary part its slope.
    each(slots / 2, [&](int h) {
        const Pair slope = harmonics[h],
                   wave = h && h < top
                              ? slope * Pair{0, -0.5f / unit(phase_of(h / (2.0 * samples))).second}
                              : Pair{};
        folded[h] = conjugate(wave + slope * Pair{0, 1});
        folded[h ? slots - h : slots / 2] = wave + slope * Pair{0, -1};
    });
    const Pair* table = fourier(folded, slots);
    const Pair energy =
        sum(slots, [=](int k) { return Pair{squared(table[k].first), squared(table[k].second)}; });
    if (energy.second == 0) return false;
    const float steep = samples / slots / sum(slots, [=](int k) {
                            return squared(squared(table[k].second) / energy.second);
                        });
    if (!named && steep < greater(samples / STEEP_SHARE, lesser(samples / 5, 4.f))) return false;
    const float wave_unit = 1 / sqrtf(energy.first / slots),
                slope_unit = 1 / sqrtf(energy.second / slots);
    draw_wave(t, [=](int p) {
        const uint32 phase = 2 * phases[p], k = phase >> shift;
        const float share = float(int(phase << (32 - shift) >> 1)) * 0x1p-31f;
        const Pair both = table[k] * (1 - share) + table[(k + 1) & (slots - 1)] * share;
        return Pair{both.first * wave_unit, both.second * slope_unit};
    });
    // An edge at the very end has passed for a spike, so the fit leaves a margin there.
    subtract_wave(t, gain_reach(t, period), BURST);
    return true;
}

PASS void remove_cycles(Tile& t, Summary* summary) {
    const Plan& plan = *t.plan;
    for (int sweep = 0; sweep < SWEEPS && plan.terms; sweep++) {
        for (int term = 0; term < plan.terms; term++) {
            const double value = plan.term_value[term];
            if (plan.term_kind[term] == SINE) subtract_sine(t, value);
            if (plan.term_kind[term] == EXPONENTIAL) subtract_exponential(t, value);
            if (plan.term_kind[term] == CYCLE) subtract_cycle(t, value, true);
        }
        prepare(t);
    }
    int found = 0;
    for (int round = 0; round < MOST_PERIODS; round++) {
        const double period = find_period(t);
        if (!period || !subtract_cycle(t, period, t.derived)) break;
        once([&] { summary->periods[found] = float(period); }), found++;
        build_pyramid(t);
    }
    // A cycle may have hidden spikes.
    if (found) prepare(t);
}
