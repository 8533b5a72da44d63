// Subtract a cycle or a decay. Each is a wave and its slope, whose gains are fitted.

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

template <class Shape> INLINE void draw_wave(Tile& t, Shape wave_at) {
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
    if (period == t.phased) return;
    // The top bit tells odd cycles from even ones.
    const double start = time_of(t, 0), frequency = 0.5 / period;
    uint32* __restrict__ phases = t.phases;
    const uint64 step =
        uint64((t.interval * frequency - floor(t.interval * frequency)) * 0x1p63) * 2;
    if (t.uneven)
        with_times(t, [=, count = t.count](auto time) {
            each(count, [=](int p) { phases[p] = phase_of((time(p) - start) * frequency); });
        });
    else
        each(t.count, [=](int p) { phases[p] = uint32(step * p >> 32); });
    once([&] { t.phased = period; });
}

PASS void draw(Tile& t, Wave wave) {
    const uint32* phases = t.phases;
    if (wave.kind == EXPONENTIAL) {  // a decay from the first sample, or a growth up to the last
        const double origin = time_of(t, wave.value < 0 ? 0 : t.count - 1);
        return draw_wave(t, [&](int p) {
            return Pair{expf(greater(float(wave.value * (time_of(t, p) - origin)), -60.f)), 0};
        });
    }
    find_phases(t, wave.value);
    if (wave.kind == SINE) return draw_wave(t, [=](int p) { return unit(2 * phases[p]); });
    const int shift = leading_zeros(wave.slots) + 1;
    draw_wave(t, [=](int p) {
        const uint32 phase = 2 * phases[p], k = phase >> shift;
        const float share = float(int(phase << (32 - shift) >> 1)) * 0x1p-31f;
        return wave.table[k] * (1 - share) + wave.table[(k + 1) & (wave.slots - 1)] * share;
    });
}

// The normal equations of each cell, for the wave that is drawn. They are left in `work`.
PASS void sum_cells(Tile& t, Wave wave) {
    const int count = t.count, margin = wave.kind == CYCLE ? BURST : 0;
    const float *d = t.levels[0].differences, *drawn = t.wave, *slope = t.wave_slope;

    const double time = wave.kind == EXPONENTIAL ? 1 / fabs(wave.value) : wave.value / 2;
    const float fade = float(clip(time / t.interval, 1.0, count / 4.0));
    const float limit = usual_limit(d, count) * (fade > NEAR * CELL ? 1.5f : 1);
    once([&] { t.rounding = greater(t.rounding, 10 * FLOAT32_LOSS * limit); });
    const float per_interval = float(1 / t.interval);
    Normal* sums = (Normal*)t.work;
    each(t.levels[0].cells, [=, &t](int c) {
        const int p = c * CELL;
        const Row move = load(d + p);
        Row w = Row(limit) / greater(magnitude(move), Row(limit));
        if (lesser(p, count - p - CELL) <= margin + fade) {
            const Row from_end = lesser(counting_from(p), Row(float(count)) - counting_from(p));
            w = w * lesser((from_end - float(margin)) / fade, Row(1.f));
        }
        if (t.uneven) w = w / greater(pauses_in(t, c) * per_interval + 1.f, Row(0.25f));
        const uint32 inner = lane_range(1 + margin - p, count - margin - p);
        const Row u = only(inner, load(drawn + p) - load(drawn + p - 1)),
                  v = only(inner, load(slope + p) - load(slope + p - 1));
        w = only(inner, w);
        const Row known = only(inner, move);
        sums[c] = {dot(w * u, u), dot(w * u, v), dot(w * v, v), dot(w * u, known),
                   dot(w * v, known)};
    });
}

INLINE int wander_reach(const Tile& t, Wave wave) {
    return int(clip<double>(GAIN_CYCLES * wave.value / t.interval, CHUNK, 16.0 * t.count) / CELL);
}

// Fits a line to each gain of the wave that is drawn, and moves the fit to the baseline.
PASS void subtract(Tile& t, Wave wave) {
    const int reach = wave.wanders ? wander_reach(t, wave) : 4 * t.levels[0].cells;
    const int spacing = greater(reach / 4, 1);  // of the knots between which the gains are linear
    const int count = t.count, cells = t.levels[0].cells, knots = divide_up(cells, spacing) + 1;
    float *d = t.levels[0].differences, *baseline = t.baseline;
    const float *drawn = t.wave, *slope = t.wave_slope;
    if (!t.has_baseline)
        each(cells * CELL, [=](int p) { baseline[p] = 0; }), once([&] { t.has_baseline = true; });
    sum_cells(t, wave);
    const Normal* sums = (Normal*)t.work;
    Pair* gains = (Pair*)(sums + cells);
    each(knots, [=](int knot) {
        const int at = knot * spacing;
        const float per_reach = 1.f / reach, per_span = 1.f / lesser(reach, cells);
        Normal all{}, moment{};
        float second = 0;
        for (int c = greater(at - reach, 0); c < lesser(at + reach, cells); c++) {
            const float apart = c + 0.5f - at, x = apart * per_span;
            const Normal near = sums[c] * (1 - fabsf(apart) * per_reach);
            all = all + near, moment = moment + near * x,
            second += (near.wave + near.slope) * x * x;
        }
        const float energy = all.wave + all.slope;
        if (wave.kind != EXPONENTIAL)
            all = all + moment * (-(moment.wave + moment.slope) / (second + 1e-3f * energy + TINY));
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
            return (gain.first + rise.first * (since + i)) * drawn[first + i] +
                   (gain.second + rise.second * (since + i)) * slope[first + i];
        };
        for (int i = 0; i < CELL; i++) fit[i + 1] = at(i);
        fit[0] = at(-1);
        *(Row*)(baseline + first) += load(fit + 1);
        *(Row*)(d + first) -= only(lane_range(1 - first, count - first), load(fit + 1) - load(fit));
    });
}

// Whether what is left of a wave keeps its phase from block to block. Leaves the wave drawn.
PASS bool is_wandering(Tile& t, Wave wave) {
    const int width = greater(wander_reach(t, wave) / 4, 1), blocks = t.levels[0].cells / width - 1;
    if (blocks < NEAR) return false;
    draw(t, wave), sum_cells(t, wave);
    const Normal* sums = (Normal*)t.work;
    const Normal all = sum(t.levels[0].cells, [=](int c) { return sums[c]; });
    const Pair units{1 / sqrtf(all.wave + TINY), 1 / sqrtf(all.slope + TINY)};
    Pair* left = (Pair*)(sums + t.levels[0].cells);
    each(blocks, [=](int k) {
        Normal block{};
        for (int c = k * width; c < (k + 2) * width; c++) block = block + sums[c];
        left[k] = {block.on_wave * units.first, block.on_slope * units.second};
    });
    const Pair alike = sum(blocks, [=](int k) {
        return Pair{k < 2 ? 0 : (left[k] * conjugate(left[k - 2])).first, power_of(left[k])};
    });
    return alike.first * sqrtf(blocks) > WANDERS * alike.second;
}
