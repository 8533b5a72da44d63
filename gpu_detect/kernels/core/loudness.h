// How rough each part of a level is, and the spikes that stand out from that.

// The highest degree of trend that any filter annihilates, and at least a line.
INLINE int trend_degree(const Tile& t) { return t.plan->smooth_degree - 2; }

// Second differences, or higher ones that take out a trend of this degree, as large in white noise.
COMMON Row turns_at(const float* d, int degree) {
    if (degree == 1) return magnitude(load(d) - load(d - 1));
    Row turns = 0.f;
    float tap = 1, energy = 6;
    for (int k = 0; k <= degree; k++)
        turns += load(d - k) * tap, tap *= float(k - degree) / (k + 1);
    for (int k = 2; k <= degree; k++) energy *= float(4 * k + 2) / (k + 1);
    return magnitude(turns) * sqrtf(6 / energy);
}

// The variance of white noise with these second differences, less those that a step would give.
INLINE float roughness(const float* d, int count, int degree) {
    const uint32 known = lane_range(0, count);
    const Row turns = only(known, turns_at(d, degree));
    const uint32 kept = known & ~below(TRIM * total(turns) / count, turns);
    const Row lost = load(d) * FLOAT32_LOSS;
    return total(only(kept, turns * turns * (1.f / 6) + lost * lost)) / count_ones(kept);
}

// `roughness` on a line, for a strip of whole cells.
INLINE void measure_strip(const float* d, float* rough, float* sharpest) {
    Floats values[4 + CELL], turns[CELL], all{}, top{}, kept{}, energy{}, size{};
    load_strip<4 + CELL>(d - 4, values);
    auto turn_at = [&](int i) { return magnitude(values[4 + i] - values[3 + i]); };
    TIGHT_FOR (int i = 0; i < CELL; i += 2) {
        const Floats even = turn_at(i), odd = turn_at(i + 1);
        all += even + odd, top = greater(top, greater(even, odd));
        turns[i] = even, turns[i + 1] = odd;
    }
    const Floats limit = all * (TRIM / CELL);
    TIGHT_FOR (int i = 0; i < CELL; i++) {
        const auto is_kept = turns[i] <= limit;
        energy = is_kept ? energy + squared(turns[i]) : energy;
        size = is_kept ? size + squared(values[4 + i]) : size, kept = is_kept ? kept + 1.f : kept;
    }
    store(rough, (energy * (1.f / 6) + size * squared(FLOAT32_LOSS)) / kept), store(sharpest, top);
}

// Fills in each cell's `roughness`, and a bound on its `sharpest` turn.
PASS void measure_roughness(Tile& t, int number) {
    const int cells = t.levels[number].cells, bins = t.levels[number].bins;
    const int degree = trend_degree(t), first = degree + 1;
    const float* d = t.levels[number].differences;
    float *rough = t.roughness, *sharpest = t.sharpest;
    const bool in_strips = degree == 1 && cells > NEAR;
    if (in_strips)
        each_strip(cells, [=](int c) { measure_strip(d + c * CELL, rough + c, sharpest + c); });
    // The cells at the ends are moved to lie within the level.
    const int count = lesser(bins - first, CELL);
    each(in_strips ? 2 : cells, [=](int k) {
        const int c = in_strips ? k * (cells - 1) : k;
        rough[c] = roughness(d + clip(c * CELL, first, bins - count), count, degree);
        sharpest[c] = HUGE_FLOAT;
    });
}

PASS void measure_loudness(Tile& t, int number) {
    constexpr int GROUP = 2 * NEAR;
    measure_roughness(t, number);
    Level& level = t.levels[number];
    const int cells = level.cells, groups = divide_up(cells, GROUP);
    const float floor =
        squared(t.rounding) +
        squared(t.quantum) / 12 / greater(lesser(2 * t.moving, 1.f) * (1 << number), 1.f);
    float* __restrict__ rough = t.roughness;
    float* __restrict__ even = t.values;
    float* __restrict__ loudness = level.loudness;
    float* __restrict__ sums = t.work;
    float* __restrict__ steady = sums + groups + NEAR;
    float* __restrict__ fine = level.fine;
    each(cells, [=](int c) {
        even[c] = cells < 3 ? rough[c] : median(rough[c - 1], rough[c], rough[c + 1]);
    });
    each(GROUP, [=](int k) {
        even[cells + k] = 0;
        if (cells >= 3 && k == 0) even[0] = even[1], even[cells - 1] = even[cells - 2];
    });

    auto add = [](const float* values, int first, int stop) {
        float all = 0;
        for (int i = first; i < stop; i++) all += values[i];
        return all;
    };
    each(groups, [=](int g) { sums[g] = add(even + g * GROUP, 0, GROUP); });
    each(NEAR, [=](int k) { sums[-1 - k] = sums[groups + k] = 0; });
    each(groups, [=](int g) {
        const int first = greater(g - NEAR, 0), stop = g + NEAR + 1;
        const float usual =
            add(sums + g, -NEAR, NEAR + 1) / (lesser(stop * GROUP, cells) - first * GROUP);
        UNROLLED_FOR (int k = 0; k < GROUP; k++) steady[g * GROUP + k] = usual;
    });
    // The mean of NEAR cells from each one on, moved to lie within the level.
    const int last = greater(cells - NEAR, 0);
    each(last + 1, [=](int c) { rough[c] = add(even + c, 0, NEAR) / NEAR; });
    each(NEAR, [=](int k) {
        if (cells < NEAR)
            rough[k - NEAR + 1] = rough[k + 1] = steady[0];
        else if (k)
            rough[-k] = rough[0], rough[last + k] = rough[last];
    });
    each_strip(cells, [=](int c) {
        const Floats near = greater(load_lanes(rough + c - NEAR + 1), load_lanes(rough + c)),
                     usual = load_lanes(steady + c);
        const Floats own = clip(usual, lesser(near, 2.f * near - LOUDER * usual), near * LOUDER);
        store(loudness + c, greater(own, in_each_lane(floor)));
    });

    const float* below = number ? t.levels[number - 1].fine : loudness;
    if (number)
        each(cells, [=](int c) { fine[c] = (below[2 * c] + below[2 * c + 1]) / 2; });
    else
        each(cells, [=](int c) { fine[c] = loudness[c]; });
    const int probes = lesser(cells, 2 * CELL);
    float share = 1, loud = 0;
    if (number) {
        each(probes, [=](int k) {
            even[k] = loudness[probe(k, probes, cells)] / fine[probe(k, probes, cells)];
        });
        share = ranked(even, probes, probes / 2);
        barrier();
    }
    if (number == 0 || t.has_baseline) {
        each(probes, [=](int k) { even[k] = loudness[probe(k, probes, cells)]; });
        loud = ranked(even, probes, probes * 7 / 8);
    }
    const bool unsteady = number ? t.unsteady : loud > 2 * ranked(even, probes, probes / 8);
    once([&] {
        level.floor = floor, level.stuck = greater(floor, t.has_baseline * STUCK * loud),
        level.share = share, fine[cells] = fine[cells - 1], t.unsteady = unsteady;
    });
}

// Replaces those of a cell's `suspects` that lie far from the median around them. Lane i is the
// position before the cell plus i, so that the first difference can be mended too.
template <int REACH> PASS void mend_spikes(Tile& t, int cell, uint64 suspects) {
    constexpr int AROUND = 2 * REACH + 1, LANES = CELL + CELL / 2;
    const int first = cell * CELL - 1, last = t.count - 1;
    auto mirrored = [&](int p) { return clip(p < 0 ? -p : p > last ? 2 * last - p : p, 0, last); };
    auto at = [&](int i) { return value(t, mirrored(first - REACH + i)); };
    const double origin = median(at(0), at(CELL / 2), at(CELL));
    float y[LANES + AROUND] = {}, cleaned[LANES];
    const bool plain = is_dense(t, FLOAT32, 4) && !t.derived && t.scale < 0x1p90;
    if (const int from = first - REACH; plain && from >= 0 && from + CELL + AROUND <= t.count) {
        // The same as below, with the questions asked once.
        const float* samples = (const float*)t.samples;
        double own[CELL + AROUND];
        for (int i = 0; i < CELL + AROUND; i++)
            own[i] = samples[t.gappy ? t.index[from + i] : from + i];
        for (int i = 0; i < CELL + AROUND; i++)
            y[i] = narrow(own[i] * t.scale - (t.has_baseline ? t.baseline[from + i] : 0) - origin);
    } else {
        for (int i = 0; i < CELL + AROUND; i++) y[i] = narrow(at(i) - origin);
    }
    const float deviation = sqrtf(t.levels[0].loudness[cell]),
                earlier = sqrtf(t.levels[0].loudness[greater(cell - 1, 0)]);
    for (int i = 0; i < LANES; i++) {
        float moves[AROUND] = {}, others[AROUND], steepest = 0;
        UNROLLED_FOR (int k = 1; k < AROUND; k++) moves[k] = y[i + k] - y[i + k - 1];
        const float usual = median_of<AROUND>(moves), noise = i ? deviation : earlier;
        UNROLLED_FOR (int k = 0; k < AROUND; k++)
            moves[k] = fabsf(moves[k] - usual), steepest = greater(steepest, moves[k]);
        const float limit = greater(SPIKE * greater(noise, median_of<AROUND>(moves)), steepest / 2);
        const float slope = fabsf(usual) > noise ? usual : 0;
        UNROLLED_FOR (int k = 0; k < AROUND; k++) others[k] = y[i + k] - slope * (k - REACH);
        const float middle = median_of<AROUND>(others);
        cleaned[i] = fabsf(y[i + REACH] - middle) > limit ? middle : y[i + REACH];
    }
    for (int i = 0; i <= CELL; i++) cleaned[i] = suspects >> i & 1 ? cleaned[i] : y[i + REACH];
    for (int i = greater(1 - first, 1); i <= lesser(CELL, last - first); i++)
        if (cleaned[i] != y[i + REACH] || cleaned[i - 1] != y[i + REACH - 1])
            t.levels[0].differences[first + i] = cleaned[i] - cleaned[i - 1];
}

PASS void remove_spikes(Tile& t) {
    const int burst = lesser(t.min_length - 1, BURST);
    if (burst == 0) return;
    const Level& level = t.levels[0];
    auto is_wild = [sharpest = t.sharpest, loudness = level.loudness](int c) {
        return int(squared(sharpest[c]) > 0.99f * WILD * WILD * loudness[c]);  // short of rounding
    };
    each(level.cells + 2, [marks = t.marks](int k) { marks[k - 1] = 0; });
    const int wild = sum_where(level.cells, is_wild, [&](int c) {
        const Row turns = turns_at(level.differences + c * CELL, trend_degree(t));
        t.marks[c] = lane_range(trend_degree(t) + 1 - c * CELL, t.count - c * CELL) &
                     below(WILD * sqrtf(level.loudness[c]), turns);
        return int(t.marks[c] != 0);
    });
    if (!wild) return;
    each(level.cells, [&](int c) {
        // Bit i stands for the position i - 8 in the cell. A turn is marked one after its sample.
        const uint64 turns =
            t.marks[c - 1] >> 24 | uint64(t.marks[c]) << 8 | uint64(t.marks[c + 1] & 1) << 40;
        if (!turns) return;
        uint64 suspects = turns >> 1 | (c == 0 && turns & 0xff00 ? 0xff00 : 0);
        for (int k = 1; k < burst; k++) suspects |= suspects << 1;
        if (burst == BURST)
            mend_spikes<BURST>(t, c, suspects >> 7);
        else if (burst >= 3)
            mend_spikes<3>(t, c, suspects >> 7);
        else
            mend_spikes<1>(t, c, suspects >> 7);
    });
}

PASS void clean(Tile& t) {
    if (!t.has_baseline && !t.derived) find_quantum(t);
    measure_loudness(t, 0);
    remove_spikes(t);
    build_pyramid(t);
}

INLINE void prepare(Tile& t) { take_differences(t), clean(t); }
