// Learn a level's noise as an autoregression, without the changes that are in it.

// Marks the differences that a known change touches, and those beyond the ends. The places whose
// window of `taps` differences holds none of them are `clear`.
PASS void block(Tile& t, int number, int taps) {
    const int bins = t.levels[number].bins, cells = t.levels[number].cells;
    uint32* __restrict__ blocked = t.blocked;
    uint32* __restrict__ clear = t.clear;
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
    each(cells, [=](int c) {
        uint64 near =
            blocked[c - 1] >> 16 | uint64(blocked[c]) << 16 | uint64(blocked[c + 1]) << 48;
        UNROLLED_FOR (int done = 0; done < ORDER / 2; done += done + 1) {
            const int more = clip(taps / 2 - done, 0, done + 1);
            near |= near << more | near >> more;
        }
        clear[c] = ~uint32(near >> 16);
    });
    each(ABREAST, [=](int k) { clear[cells + k] = 0; });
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
    const uint32 allowed = lane_range(0, orders + 1);
    float best = HUGE_FLOAT;
    for (int walk = 0; walk < WALKS; walk++) {
        const Row off = model.reflection - load(plan.walks[walk]), gains = off * off * weights;
        const Row explained = running_total(gains);
        const Row costs = counting_from(0) * ORDER_COST - explained +
                          (lanes_of(explained)[ORDER] + (walk ? WALK_COST : 0));
        for (uint32 left = allowed; (left &= below(costs, best));)
            best = lanes_of(costs)[model.order = first_lane(left)], model.walk = walk;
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
// It starts at this `lane` of a cell.
COMMON float remove_slope(float* d, float* run, int lane, int count) {
    if (count < FEWEST_BINS) return 0;
    // Sums are of what differs from the first, or a steep slope's rounding would pass for noise.
    const float origin = d[0];
    auto own = [=](int i, const Row& row) { return only(lane_range(-i, count - i), row); };
    float all = 0, energy = 0, best = 0, bend = 0, done = 0;
    int corner = 0;
    for (int i = -lane; i < count; i += CELL) all += total(own(i, load(d + i) - origin));
    const float mean = all / count, slope = origin + mean;
    for (int i = -lane; i < count; i += CELL) {
        const Row off = own(i, load(d + i) - origin - mean);
        energy += dot(off, off);
        const Row off_line = running_total(off) + done, place = counting_from(i + 1);
        bend = greater(bend, largest(magnitude(off_line))), done = lanes_of(off_line)[ORDER];
        const Row gains = only(lane_range(FEWEST_BINS - i - 1, count - FEWEST_BINS - i),
                               off_line * off_line / (place * (Row(count) - place)) * count);
        if (largest(gains) > best) best = largest(gains), corner = i + 1 + place_of_largest(gains);
    }
    if (best * count <= squared(SUSPECT) * (energy - best)) best = 0, corner = 0;
    if (!corner && fabsf(slope) * count <= SUSPECT * bend) return 0;
    float early = 0;
    for (int i = 0; i < corner; i++) early += d[i] - origin;
    for (int i = 0; i < count; i++) {
        d[i] -= origin + (i < corner ? early / corner : (all - early) / (count - corner));
        if (i >= corner) run[i] = lesser(run[i], float(i - corner + 1));
    }
    return count * slope * slope + best;
}

struct Lattice {
    Floats product, energy, terms;
};
INLINE Lattice operator+(Lattice a, Lattice b) {
    return {a.product + b.product, a.energy + b.energy, a.terms + b.terms};
}

constexpr int ROOM = TRAINING + CELL;  // from the forward errors to the backward ones

// One order of Burg's method: moves the errors on by `k`, and sums their products and squares, and
// how many terms count. It works backwards, so that a team of one can do so in place.
INLINE Lattice lattice_step(int count, int order, float k, const float* errors, float* next,
                            const float* weight, const float* run) {
    return sum(count / ABREAST, [=](int done) {
        const uint32 i = count - (done + 1) * ABREAST;
        const float *forward = errors + i, *backward = forward + ROOM;
        const Floats f = load_lanes(forward) - k * load_lanes(backward),
                     b = load_lanes(backward - 1) - k * load_lanes(forward - 1);
        store(next + i, f), store(next + ROOM + i, b);
        const Floats counts = load_lanes(run + i) > float(order) ? in_each_lane(1) : Floats{},
                     w = counts * weight[i / CELL];
        return Lattice{w * (f * b), w * (f * f + b * b), counts};
    });
}

// Burg's method on the runs of differences that `marks` leaves.
PASS void fit_autoregression(Tile& t, int number) {
    const Level& level = t.levels[number];
    Model& model = *level.model;
    const int cells = lesser(level.cells, TRAINING_CELLS), count = cells * CELL;
    float *errors = t.work + CELL, *run = errors + 4 * ROOM, *weight = run + ROOM;
    const float noise = sqrtf(level.floor);
    each(cells, [&](int k) {
        const int c = training_cell(level, k);
        const uint32 breaks = t.marks[k], earlier = k % STRETCH ? t.marks[k - 1] : ~0u;
        const Row d = load(level.differences + c * CELL);
        weight[k] = 1 / level.loudness[c];
        float* __restrict__ own = errors + k * CELL;
        float* __restrict__ runs = run + k * CELL;
        for (int i = 0; i < CELL; i++) {
            const int length = leading_zeros(breaks << (CELL - 1 - i) | earlier >> i >> 1);
            const float noisy =
                lanes_of(d)[i] + (noise + FLOAT32_LOSS * fabsf(lanes_of(d)[i])) *
                                     (dither(k * CELL + i) - dither(k * CELL + i - 1));
            runs[i] = float(length), own[i] = length ? noisy : 0;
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
            all = all + Pair{remove_slope(errors + first, run + first, first % CELL, stop - first) *
                                 weight[first / CELL],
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
        constexpr int APART = ALONE_IN_TEAM ? 0 : 2 * ROOM;
        const Lattice sums = lattice_step(count, orders + 1, k, errors + orders % 2 * APART,
                                          errors + (orders + 1) % 2 * APART, weight, run);
        const float product = total(sums.product), energy = total(sums.energy),
                    terms = total(sums.terms);
        if (terms < FEWEST_BINS) break;
        k = clip(2 * product / (energy + TINY), -STABLE, STABLE), orders++;
        each(1, [&](int) {
            lanes_of(model.reflection)[orders] = k, lanes_of(model.terms)[orders] = terms,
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
        for (int part = 2 * c - 1;
             finer_peaks && part < lesser(2 * c + 2, t.levels[number - 1].cells); part++)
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
            if (has_filter(*t.plan, number, kind)) {
                const Row out =
                    correlate(level.differences + c * CELL - ORDER / 2, model.taps[kind]);
                found |= below(squared(SUSPECT) * model.variance * level.loudness[c], out * out);
            }
        return count_ones(fresh[k] = found & t.clear[c] & ~t.marks[k]);
    });
    if (suspects)
        leave_out(t, number, fresh), fit_autoregression(t, number), make_filters(t, number, taps);
}
