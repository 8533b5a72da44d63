// From a level's autoregression to its innovations, its templates and its sliding filters.

INLINE Row template_at(const Model& model, int fit, int place, int count) {
    float column[CELL];
    UNROLLED_FOR (int j = 0; j < CELL; j++) column[j] = lanes_of(model.templates[fit][j])[place];
    return head(load(column), count);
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
            UNROLLED_FOR (int j = 0; j < WIDE; j++) {
                const double before = own[j];
                own[j] = (before - weight * seen[j]) * norm, seen[j] += along * before;
            }
        }
    });
}

// The innovations of a window that starts anywhere, whatever its length, on trends of each degree
// up to `highest`.
PASS void make_innovations(Tile& t, int number, int highest) {
    const Plan& plan = *t.plan;
    Model& model = *t.levels[number].model;
    double (*rows)[CELL] = (double (*)[CELL])t.work;
    Row* rounded = (Row*)(rows + CELL + 4);
    once([&] {
        model.degree = highest;
        // Levinson's recursion, on the weights of the forward and the backward error.
        double forward[2 * CELL] = {}, backward[CELL] = {1}, error = 1;
        for (int m = 0; m < CELL; m++) {
            const double k = m ? lanes_of(model.reflection)[m] : 0;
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
    for (int degree = 0; degree <= highest; degree++) {
        if (degree || model.slope_variance)
            annihilate(rows, greater(degree - 1, 0), degree ? 0 : 1 / model.slope_variance);
        each(CELL * CELL, [=](int i) { ((float*)rounded)[i] = float(((double*)rows)[i]); });
        each_strip(CELL, [&](int m) {
            Floats columns[CELL];
            load_strip<CELL>(lanes_of(rounded[m]), columns);
            UNROLLED_FOR (int j = 0; j < CELL; j++) {
                store(lanes_of(model.whiten[degree][j]) + m, columns[j]);
            }
        });
        for (int fit = 0; fit < plan.fits; fit++) {
            if (plan.fit_degree[fit] != degree) continue;
            const float* shape = plan.shapes[number][plan.fit_kind[fit]] + CELL;
            const bool is_step = plan.edges && plan.fit_kind[fit] == 0;  // one difference alone
            each(CELL, [&](int m) {
                model.templates[fit][m] =
                    is_step
                        ? rounded[m]
                        : weighted_sum([=](int j) { return load(shape - j); }, rounded[m], m + 1);
            });
            each_strip(CELL, [&](int place) {
                Floats energy = in_each_lane(TINY);
                for (int m = 0; m < CELL; m++) {
                    store(lanes_of(model.energies[fit][m]) + place, energy);
                    energy += squared(load_lanes(lanes_of(model.templates[fit][m]) + place));
                }
            });
        }
    }
}

// The higher degrees serve only to explain a window, which most quiet channels never need.
INLINE void complete_model(Tile& t, int number) {
    if (t.levels[number].model->degree < t.plan->smooth_degree)
        make_innovations(t, number, t.plan->smooth_degree);
}

INLINE bool has_filter(const Plan& plan, int number, int kind) {
    return number >= plan.first_level[kind];
}

PASS void make_filters(Tile& t, int number, int taps) {
    const Plan& plan = *t.plan;
    Model& model = *t.levels[number].model;
    const int made_for = model.order || model.slope_variance ? NONE : model.walk * CELL + taps;
    if (made_for != NONE && made_for == model.made_for) return;
    int highest = 0;
    for (int kind = 0; kind < plan.kinds; kind++)
        if (has_filter(plan, number, kind)) highest = greater(highest, plan.fit_degree[kind]);
    make_innovations(t, number, highest);
    each(plan.kinds, [&](int kind) {
        if (kind == 0) model.made_for = made_for;
        if (!has_filter(plan, number, kind)) return;
        const Row seen = template_at(model, kind, taps / 2, taps);
        const float energy = dot(seen, seen) + TINY, unit = 1 / sqrtf(energy);
        model.taps[kind] = 0.f;
        for (int j = 0; j < taps; j++)
            lanes_of(model.taps[kind])[(ORDER - taps) / 2 + j] =
                dot(model.whiten[plan.fit_degree[kind]][j], seen) * unit;
        const Row likeness = lesser(
            magnitude(head(combine(model.templates[kind], seen, taps), taps)) / energy, Row(1.f));
        model.footprint[kind] = greater(dot(likeness, likeness), 1.f);
    });
}

// A filter's output at each place of a strip's cells. `values` start half a cell early.
INLINE void filter_strip(const Floats* values, const Row& taps, Floats* out) {
    constexpr int SUMS = 8;  // enough that none waits for itself
    TIGHT_FOR (int first = 0; first < CELL; first += SUMS) {
        Floats sums[SUMS] = {};
        TIGHT_FOR (int early = 0; early < CELL; early += SUMS) {
            UNROLLED_FOR (int j = 0; j < SUMS; j++) {
                const float tap = lanes_of(taps)[early + j];
                UNROLLED_FOR (int i = 0; i < SUMS; i++)
                    sums[i] += tap * values[first + early + i + j + 1];
            }
        }
        UNROLLED_FOR (int i = 0; i < SUMS; i++) out[first + i] = sums[i];
    }
}

// The sums of half a cell from each of the first COUNT values on. Each is the end of one block plus
// the start of the next: a running sum would keep the rounding of a large step that it has passed.
template <int COUNT> INLINE void moving_sums(const Floats* values, Floats* sums) {
    constexpr int HALF = CELL / 2;
    TIGHT_FOR (int block = 0; block < COUNT; block += HALF) {
        Floats ends[HALF + 1] = {}, start{};
        UNROLLED_FOR (int i = HALF - 1; i >= 0; i--) ends[i] = ends[i + 1] + values[block + i];
        UNROLLED_FOR (int i = 0; i < HALF; i++) {
            if (i) start += values[block + HALF + i - 1];
            sums[block + i] = ends[i] + start;
        }
    }
}

// In white noise a step's filter is a difference of two means, which takes far fewer operations:
// on differences, its taps are 1, 2, ... 16, ... 2, 1.
INLINE void triangle_strip(const Floats* values, Floats* out) {
    Floats sums[CELL + CELL / 2];
    moving_sums<CELL + CELL / 2>(values + 1, sums), moving_sums<CELL>(sums, out);
}
