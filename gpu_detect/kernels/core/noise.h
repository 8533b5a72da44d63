// Learn a level's noise as an autoregression, and from it the annihilators with the least output.

// Marks the differences that a known change touches, and those beyond the ends.
PASS void block(Tile& t, int number) {
    const int bins = t.levels[number].bins, cells = t.levels[number].cells;
    uint32* blocked = t.blocked;
    each(cells, [=](int c) { blocked[c] = 0; });
    once([=] {
        blocked[-1] = blocked[cells] = ~0u,
        blocked[cells - 1] = ~lane_range(0, bins - (cells - 1) * CELL), blocked[0] |= 1;
    });
    each(t.changes_count, [&](int k) {
        const int first = t.changes[k].first >> number;
        const int stop = lesser(divide_up(t.changes[k].stop - 1, 1 << number) + 1, bins);
        for (int c = first / CELL; c * CELL < stop; c++)
            set_bits(blocked + c, lane_range(first - c * CELL, stop - c * CELL));
    });
}

// The places in a cell whose window of `taps` differences holds none that is blocked.
INLINE uint32 clear_places(const uint32* blocked, int cell, int taps) {
    uint64 near =
        blocked[cell - 1] >> 16 | uint64(blocked[cell]) << 16 | uint64(blocked[cell + 1]) << 48;
    if (!near) return ~0u;
    for (int k = 0; k < taps / 2; k++) near |= near << 1 | near >> 1;
    return ~uint32(near >> 16);
}

// Of a filter's outputs in a cell, and zero where it is not `clear`.
INLINE Row squares(const Row& out, uint32 clear) {
    return only(clear, lesser(out * out, Row(1e36f)));
}

constexpr int TRAINING_CELLS = TRAINING / CELL, STRETCH = 4;

// The noise is learnt on all of a short level, and on stretches spread over a long one.
INLINE int training_cell(const Level& level, int k) {
    if (level.cells <= TRAINING_CELLS) return k;
    return probe(k / STRETCH, TRAINING_CELLS / STRETCH, level.cells) - STRETCH / 2 + k % STRETCH;
}

// Fixed white noise of variance 1, which keeps a noiseless signal from being predicted exactly.
INLINE float dither(int i) {
    uint32 hash = uint32(i + 1) * 2654435761u;
    hash = (hash ^ hash >> 15) * 2246822519u;
    return (float(int((hash ^ hash >> 13) >> 8)) * 0x1p-24f - 0.5f) * 3.4641016f;
}

// Keeps the low orders that pay for themselves, and takes the rest from the walk that fits them
// best.
INLINE void simplify(Model& model, const Plan& plan, int orders) {
    const Row weights = model.terms / (Row(1.f) - model.reflection * model.reflection);
    float best = HUGE_FLOAT;
    for (int walk = 0; walk < WALKS; walk++) {
        const Row off = model.reflection - load(plan.walks[walk]), gains = off * off * weights;
        float cost = total(gains) + (walk ? WALK_COST : 0);
        for (int m = 0; m <= orders && m * ORDER_COST < best; m++) {
            if (m) cost += ORDER_COST - lanes_of(gains)[m];
            if (cost < best) best = cost, model.order = m, model.walk = walk;
        }
    }
    model.reflection =
        where(lane_range(1, model.order + 1), model.reflection, load(plan.walks[model.walk]));
}

// Takes the polynomials under `degree` out of a run of differences, by Gram's recurrence.
INLINE void remove_curve(float* d, int count, int degree) {
    float now[STRETCH * CELL], before[STRETCH * CELL], previous = 1;
    for (int i = 0; i < count; i++) now[i] = 1, before[i] = 0;
    for (int power = 0; power < degree && count >= FEWEST_BINS * (power + 1) / 2; power++) {
        float energy = 0, product = 0;
        for (int i = 0; i < count; i++) energy += squared(now[i]), product += now[i] * d[i];
        for (int i = 0; i < count; i++) {
            const float next =
                (2 * i + 1.f - count) / count * now[i] - energy / previous * before[i];
            d[i] -= product / energy * now[i], before[i] = now[i], now[i] = next;
        }
        previous = energy;
    }
}

// Takes a steep slope out of a run of differences, or two if it plainly has a corner. Returns the
// energy taken. An autoregression would learn a steady slope as one that keeps changing.
INLINE float remove_slope(float* d, float* run, int count) {
    if (count < FEWEST_BINS) return 0;
    float all = 0, energy = 0, before[STRETCH * CELL];
    // Sums are of what differs from the first, or a steep slope's rounding would pass for noise.
    const float origin = d[0];
    for (int i = 0; i < count; i++) before[i] = all, all += d[i] - origin;
    const float mean = all / count, slope = origin + mean;
    for (int i = 0; i < count; i++) energy += squared(d[i] - origin - mean);
    auto gain = [&](int i) {
        return squared(before[i] - i * mean) * count / float(i * (count - i));
    };
    int top = 0, corner = 0;
    for (int i = FEWEST_BINS; i <= count - FEWEST_BINS; i++) top = greater(top, bits_of(gain(i)));
    float best = float_of(top);
    if (best * count <= squared(SUSPECT) * (energy - best)) best = 0;
    int bend = 0;
    for (int i = 0; i < count; i++) bend = greater(bend, bits_of(fabsf(before[i] - i * mean)));
    if (!best && fabsf(slope) * count <= SUSPECT * float_of(bend)) return 0;
    for (int i = FEWEST_BINS; best && i <= count - FEWEST_BINS; i++)
        corner = !corner || gain(i) > gain(corner) ? i : corner;
    for (int i = 0; i < count; i++) {
        d[i] -= origin +
                (i < corner ? before[corner] / corner : (all - before[corner]) / (count - corner));
        if (i >= corner) run[i] = lesser(run[i], float(i - corner + 1));
    }
    return count * slope * slope + best;
}

// One order of Burg's method: moves the errors on by `k`, and sums their products and squares, and
// how many terms count.
INLINE Sums lattice_step(int count, int order, float k, const float* __restrict__ forward,
                         const float* __restrict__ backward, float* __restrict__ next_forward,
                         float* __restrict__ next_backward, const float* __restrict__ weight,
                         const float* __restrict__ run) {
    return sum(count, [=](int i) {
        const float f = forward[i] - k * backward[i], b = backward[i - 1] - k * forward[i - 1];
        next_forward[i] = f, next_backward[i] = b;
        const float counts = run[i] > order ? 1.f : 0.f, w = counts * weight[i];
        return Sums{w * f * b, w * f * f + w * b * b, counts, 0, 0};
    });
}

// Burg's method on the runs of differences that `marks` leaves.
PASS void fit_autoregression(Tile& t, int number) {
    constexpr int ROOM = TRAINING + CELL;
    const Level& level = t.levels[number];
    Model& model = *level.model;
    const int cells = lesser(level.cells, TRAINING_CELLS), count = cells * CELL;
    float *errors = t.work + CELL, *weight = errors + 4 * ROOM, *run = weight + ROOM;
    const float noise = sqrtf(level.floor);
    each(cells, [&](int k) {
        const int c = training_cell(level, k);
        const uint32 breaks = t.marks[k], earlier = k % STRETCH ? t.marks[k - 1] : ~0u;
        const Row d = load(level.differences + c * CELL);
        const float unit = 1 / level.loudness[c];
        float* __restrict__ own = errors + k * CELL;
        float* __restrict__ runs = run + k * CELL;
        float* __restrict__ weights = weight + k * CELL;
        for (int i = 0; i < CELL; i++) {
            const int length = leading_zeros(breaks << (CELL - 1 - i) | earlier >> i >> 1);
            const float noisy =
                lanes_of(d)[i] + (noise + FLOAT32_LOSS * fabsf(lanes_of(d)[i])) *
                                     (dither(k * CELL + i) - dither(k * CELL + i - 1));
            runs[i] = float(length), weights[i] = unit, own[i] = length ? noisy : 0;
        }
    });
    const int degree = trend_degree(t);
    const Pair slopes = sum(divide_up(cells, STRETCH), [&](int stretch) {
        Pair all{};
        const int end = lesser((stretch + 1) * STRETCH * CELL, count);
        for (int first = stretch * STRETCH * CELL, stop; first < end; first = stop + 1) {
            for (stop = first; stop < end; stop += CELL - stop % CELL)
                if (const uint32 breaks = t.marks[stop / CELL] >> stop % CELL) {
                    stop += first_lane(breaks);
                    break;
                }
            if (stop == first) continue;
            if (degree > 1) remove_curve(errors + first, stop - first, degree);
            all =
                all + Pair{remove_slope(errors + first, run + first, stop - first) * weight[first],
                           float(stop - first)};
        }
        return all;
    });
    each(count, [=](int i) { errors[ROOM + i] = errors[i]; });
    once([&] {
        for (int k = 0; k < 4; k++) errors[k * ROOM - 1] = 0;
        model.reflection = model.terms = 0.f;
    });

    float k = 0, *variances = t.values;
    int orders = 0;
    while (orders < lesser(ORDER, level.bins / 3)) {
        const float* now = errors + orders % 2 * 2 * ROOM;
        float* next = errors + (orders + 1) % 2 * 2 * ROOM;
        const Sums sums =
            lattice_step(count, orders + 1, k, now, now + ROOM, next, next + ROOM, weight, run);
        const float product = sums.a, energy = sums.b, terms = sums.c;
        if (terms < FEWEST_BINS) break;
        k = clip(2 * product / (energy + TINY), -STABLE, STABLE), orders++;
        each(1, [&](int) {
            model.reflection[orders] = k, model.terms[orders] = terms,
            variances[orders] = energy / (2 * terms);
        });
    }
    once([&] {
        const float first = model.reflection[1];
        simplify(model, *t.plan, orders);
        // The error is measured at the last order kept, and the others follow from it.
        float variance = orders == 0   ? 2
                         : model.order ? variances[model.order]
                                       : variances[1] * (1 - squared(first)) /
                                             (1 - squared<float>(model.reflection[1]));
        for (int m = 1; m < model.order; m++) variance /= 1 - squared<float>(model.reflection[m]);
        model.variance = greater(variance, 1e-6f),
        model.slope_variance = slopes.first / (slopes.second + 1) / model.variance;
    });
}

// Recursive residuals: each innovation loses what those before it say of one more power of time.
// `known` is the precision that its coefficient has beforehand.
PASS void annihilate(double (*rows)[CELL], int exponent, double known) {
    constexpr int WIDE = 8;
    double *power = rows[CELL], *trend = rows[CELL + 1], *weights = rows[CELL + 2],
           *norms = rows[CELL + 3];
    // A falling factorial, which is zero where too few differences have gone by.
    each(CELL, [=](int j) { power[j] = 1; });
    for (int factor = 0; factor < exponent; factor++)
        each(CELL, [=](int j) { power[j] *= j - factor; });
    each(CELL, [&](int m) {
        double all = 0;
        for (int j = 0; j < CELL; j++) all += rows[m][j] * power[j];
        trend[m] = all;
    });
    once([&] {
        for (int m = 0; m < CELL; m++) norms[m] = known, known += squared(trend[m]);
    });
    each(CELL, [&](int m) {
        const double energy = norms[m], safe = energy ? energy : 1;
        weights[m] = energy ? trend[m] / safe : 0,
        norms[m] = sqrt(energy / (safe + squared(trend[m])));
    });
    each(CELL / WIDE, [&](int part) {
        double seen[WIDE] = {};
        for (int m = 0; m < CELL; m++) {
            const double weight = weights[m], norm = norms[m], along = trend[m];
            double* own = rows[m] + part * WIDE;
            UNROLL for (int j = 0; j < WIDE; j++) {
                const double before = own[j];
                own[j] = (before - weight * seen[j]) * norm, seen[j] += along * before;
            }
        }
    });
}

// The innovations of a window that starts anywhere, whatever its length, on trends of each degree.
PASS void make_filters(Tile& t, int number, int taps) {
    const Plan& plan = *t.plan;
    Model& model = *t.levels[number].model;
    const int made_for = model.order || model.slope_variance ? NONE : model.walk * CELL + taps;
    if (made_for != NONE && made_for == model.made_for) return;
    double (*rows)[CELL] = (double (*)[CELL])t.work;
    once([&] {
        model.made_for = made_for;
        // Levinson's recursion, on the weights of the forward and the backward error.
        double forward[2 * CELL] = {}, backward[CELL] = {1}, error = 1;
        for (int m = 0; m < CELL; m++) {
            const double k = m ? model.reflection[m] : 0;
            double* shifted = forward + CELL - m;
            if (m == 0) *shifted = 1;
            error *= 1 - k * k;
            const double unit = 1 / sqrt(error);
            for (int j = 0; j < CELL; j++) {
                const double f = shifted[j], b = backward[j];
                shifted[j] = f - k * b, backward[j] = b - k * f, rows[m][j] = shifted[j] * unit;
            }
        }
    });
    for (int degree = 0; degree <= plan.smooth_degree; degree++) {
        if (degree || model.slope_variance)
            annihilate(rows, greater(degree - 1, 0), degree ? 0 : 1 / model.slope_variance);
        each(CELL, [&](int j) {
            float* column = (float*)&model.whiten[degree][j];
            for (int m = 0; m < CELL; m++) column[m] = float(rows[m][j]);
        });
        for (int fit = 0; fit < plan.fits; fit++)
            if (plan.fit_degree[fit] == degree)
                each(CELL, [&](int m) {
                    const float* shape = plan.shapes[number][plan.fit_kind[fit]] + CELL;
                    Row seen = 0.f;
                    for (int j = 0; j <= m; j++) seen += load(shape - j) * float(rows[m][j]);
                    model.templates[fit][m] = seen;
                });
    }
    each(plan.kinds, [&](int kind) {
        Row seen = 0.f;
        for (int m = 0; m < taps; m++) seen[m] = model.templates[kind][m][taps / 2];
        const float energy = dot(seen, seen) + TINY;
        for (int j = 0; j < CELL; j++)
            model.taps[kind][j] = dot(model.whiten[plan.fit_degree[kind]][j], seen) / sqrtf(energy);
        const Row likeness = lesser(
            magnitude(head(combine(model.templates[kind], seen, taps), taps)) / energy, Row(1.f));
        model.footprint[kind] = greater(dot(likeness, likeness), 1.f);
    });
}

// Adds to the `marks`. A change that settles slowly goes on after its onset.
PASS void leave_out(Tile& t, int number, const uint32* onsets) {
    const int cells = t.levels[number].cells,
              settling = lesser(int(FITS * t.plan->settling) >> number, ORDER);
    each(lesser(cells, TRAINING_CELLS), [&](int k) {
        const bool follows = k % STRETCH || (k && cells <= TRAINING_CELLS);
        uint64 found = uint64(onsets[k]) << CELL | (follows ? onsets[k - 1] : 0);
        for (int bin = 0; bin < settling; bin++) found |= found << 1;
        t.marks[k] |= uint32(found >> CELL);
    });
}

// Changes that are not yet known must not be learnt as noise. So wild differences are left out,
// with what the finer level found suspect, and then what the first filters do.
PASS void learn(Tile& t, int number, int taps, bool finer_peaks) {
    const Level& level = t.levels[number];
    const Model& model = *level.model;
    const int cells = lesser(level.cells, TRAINING_CELLS);
    auto is_stuck = [&](int k) {
        return int(level.loudness[training_cell(level, k)] <= level.stuck);
    };
    const bool moves = 4 * sum(cells, is_stuck) < 3 * cells;
    each(cells, [&](int k) {
        const int c = training_cell(level, k);
        const uint32 turns = below(WILD * sqrtf(level.loudness[c]),
                                   turns_at(level.differences + c * CELL, trend_degree(t)));
        t.marks[k] = moves && is_stuck(k) ? ~0u : t.blocked[c] | turns;
        for (int part = 2 * c; finer_peaks && part < lesser(2 * c + 2, t.levels[number - 1].cells);
             part++)
            if (const int place = t.places[0][part];
                t.peaks[0][part] > squared(SUSPECT) * t.levels[number - 1].outputs[0].density)
                t.marks[k] |= lane_range(place / 2 - c * CELL, (place + 1) / 2 + 1 - c * CELL);
    });
    uint32* fresh = (uint32*)t.values;
    if (t.plan->settling) {
        // A smooth change has no wild turn, but it is steep.
        float* sizes = t.work;
        each(cells * CELL, [&](int i) {
            sizes[i] = fabsf(level.differences[training_cell(level, i / CELL) * CELL + i % CELL]);
        });
        const float usual = ranked(sizes, cells * CELL, cells * CELL / 2) / 0.6745f;
        each(cells, [&](int k) { fresh[k] = below(SUSPECT * usual, load(sizes + k * CELL)); });
        leave_out(t, number, fresh);
    }
    fit_autoregression(t, number), make_filters(t, number, taps);
    if (is_white(model)) return;

    const int suspects = sum(cells, [&](int k) {
        const int c = training_cell(level, k);
        uint32 found = 0;
        for (int kind = 0; kind < t.plan->kinds; kind++)
            if (number >= t.plan->first_level[kind])
                found |= below(
                    squared(SUSPECT) * model.variance * level.loudness[c],
                    squares(correlate(level.differences + c * CELL - taps / 2, model.taps[kind]),
                            clear_places(t.blocked, c, taps)));
        return count_ones(fresh[k] = found & ~t.marks[k]);
    });
    if (suspects)
        leave_out(t, number, fresh), fit_autoregression(t, number), make_filters(t, number, taps);
}
