// Slide a level's filters, and judge each by its own output: overall, nearby, and in its tails.

// Fills in each cell's energy, its peak and the place of that. Both are over the loudness.
PASS void slide_level(Tile& t, int number, int kind, int taps) {
    const Level& level = t.levels[number];
    const float *differences = level.differences, *loudness = level.loudness;
    const Row& filter = level.model->taps[kind];
    const uint32* all_clear = t.clear;
    float *energy = level.outputs[kind].energy, *peaks = t.peaks[kind];
    int* places = t.places[kind];
    const bool is_triangle = is_white(*level.model) && !level.model->slope_variance &&
                             taps == ORDER && t.plan->edges && t.plan->fit_degree[kind] == 0;
    const float gain = is_triangle ? squared(lanes_of(filter)[0]) : 1;
    each_strip(level.cells, [&](int c) {
        const Wholes clear = load_lanes<Wholes>(all_clear + c);
        const Floats count = to_floats(count_ones(clear));
        Floats all{}, peak{};
        Wholes place{};
        if (total(count)) {
            Floats values[2 * CELL], out[CELL];
            load_strip<2 * CELL>(differences + c * CELL - CELL / 2, values);
            is_triangle ? triangle_strip(values, out) : filter_strip(values, filter, out);
            TIGHT_FOR (int first = 0; first < CELL; first += 4) {
                UNROLLED_FOR (int i = 0; i < 4; i++) {
                    const Floats square =
                        (clear >> first & 1 << i) != 0 ? squared(out[first + i]) : Floats{};
                    place = square > peak ? Wholes{} + (first + i) : place;
                    all += square, peak = greater(peak, square);
                }
            }
        }
        const Floats unit = gain / load_lanes(loudness + c), most = in_each_lane(1e30f);
        store(energy + c,
              count >= CELL / 4.f ? lesser(all * unit / count, most) : in_each_lane(-1));
        store(peaks + c, lesser(peak * unit, most));
        store(places + c, (lane_numbers() + c) * CELL + place);
    });
    once([&] { peaks[-1] = peaks[level.cells] = 0, places[-1] = places[level.cells] = 0; });
}

// Whether a cell's peak is the flank of a higher one next door.
INLINE bool is_flank(const float* peaks, const int* places, int c) {
    const int early = peaks[c - 1] > peaks[c], late = peaks[c + 1] > peaks[c];
    return (early & int(places[c] - places[c - 1] <= CELL / 2)) |
           (late & int(places[c + 1] - places[c] <= CELL / 2));
}

PASS void measure_output(Tile& t, int number, int kind, bool below_was_searched) {
    Level& level = t.levels[number];
    const Model& model = *level.model;
    const float* __restrict__ energy = level.outputs[kind].energy;
    const float* __restrict__ peaks = t.peaks[kind];
    const float* __restrict__ loudness = level.loudness;
    const float stuck = level.stuck;
    const int cells = level.cells, *places = t.places[kind];
    float* __restrict__ highest = t.values;
    each(cells, [=](int c) {
        const float around = greater(peaks[c], greater(peaks[c - 1], peaks[c + 1])),
                    own = energy[c], loud = loudness[c];
        highest[c] = own < 0 || loud <= stuck ? HUGE_FLOAT : around;
    });
    // The model counts for some cells of its own: more if it is white, and fewer if it is
    // intricate.
    const float trust =
        PRIOR_FREEDOM / (1 + model.order / 4.f) + (is_white(model) ? level.bins / 4.f : 0);
    const float prior = trust * model.footprint[kind] / CELL;
    float density = model.variance;
    float calm = 0;
    for (int pass = 0; pass < 2; pass++) {
        const float limit = squared(SUSPECT) * greater(density, model.variance);
        calm = float(sum(cells, [=](int c) { return int(highest[c] < limit); }));
        const float all =
            sum(cells, [=](int c) { return energy[c] * (highest[c] < limit ? 1.f : 0.f); });
        density = greater((all + prior * model.variance) / (calm + prior),
                          LEAST_DENSITY * model.variance);
    }

    // Noise with heavy tails fills the shoulder around the bar, and changes seldom do.
    const int known = sum(cells, [=](int c) { return int(highest[c] < HUGE_FLOAT); });

    const float unit = 1 / density;
    each(cells, [=](int c) { highest[c] = peaks[c] * (is_flank(peaks, places, c) ? 0 : unit); });
    const int shoulder = sum(cells, [=](int c) {
        return int(highest[c] > squared(SUSPECT) && highest[c] < squared(SHOULDER));
    });
    const int upper = sum(cells, [=](int c) {
        return int(highest[c] > SUSPECT * SHOULDER && highest[c] < squared(SHOULDER));
    });
    const float finer = below_was_searched ? t.levels[number - 1].outputs[0].tails : 1;
    const float usual = FEW_PEAKS + SHOULDER_SHARE * known,
                changes =
                    finer > ALONE
                        ? 0
                        : lesser(lesser(5.f * FEW_PEAKS, known / 16.f) + SHOULDER_SHARE * known,
                                 2.f * upper + FEW_PEAKS * (1 + number));
    float tails = (1 + finer) / 2;
    if (const float excess = (shoulder - usual - changes) / (known + 1); excess > 0) {
        const int rank = greater(cells - 1 - greater(int(RARE_SHARE * known), 2 * FEW_PEAKS), 0);
        tails = greater(tails, lesser(sqrtf(ranked(highest, cells, rank)) / RARE_SCORE,
                                      1 + TAIL_RATE * excess));
    }
    once([&] {
        Output& output = level.outputs[kind];
        output.busy = 2 * calm < known, output.density = density, output.tails = tails,
        output.freedom = (calm + prior) * CELL / model.footprint[kind];
    });
}

INLINE float usual_variance(const Level& level, int kind, int place) {
    return level.outputs[kind].density * level.loudness[lesser(place / CELL, level.cells - 1)];
}

// The variance of a filter's output at a place: the usual one, unless the samples there are louder
// than the level's wide bins can show, or the outputs around are livelier.
PASS float variance_at(const Tile& t, int number, int kind, int place) {
    const Level& level = t.levels[number];
    const Output& output = level.outputs[kind];
    const int cell = lesser(place / CELL, level.cells - 1);
    float variance = usual_variance(level, kind, place), nearby[2 * NEAR];
    if (number) {
        const int finer = greater(number - 5, 0), shift = 5 + finer - number;
        const int reach = int(level.model->footprint[kind] + 0.5f),
                  last = t.levels[finer].cells - 1;
        auto side = [&](int from, int to) {
            const int first = clip(from >> shift, 0, last), stop = clip(to >> shift, 0, last) + 1;
            float all = 0;
            for (int c = first; c < stop; c++) all += t.levels[finer].fine[c];
            return all / (stop - first);
        };
        auto beside = [&](int way) {
            auto at = [&](int k) { return level.fine[clip(cell + way * k, 0, level.cells - 1)]; };
            return median(at(1), at(2), at(3));
        };
        const float here = greater(side(place - reach, place), side(place, place + reach));
        const float as_usual = lesser(here * level.share / level.loudness[cell], SHARE_CAP);
        variance *= greater(greater(here / greater(beside(-1), beside(1)), as_usual), 1.f);
    }
    UNROLLED_FOR (int k = 0; k < 2 * NEAR; k++) {
        const int c = cell + (k < NEAR ? k - NEAR : k - NEAR + 1);
        nearby[k] = c >= 0 && c < level.cells ? output.energy[c] * level.loudness[c] : 0;
    }
    return greater(variance, median_of<2 * NEAR>(nearby) / SLACK);
}

// Where tails are heavy, a change must be far beyond them, or else stand alone: the filter's plain
// mean square around it, wild outputs and all, is then the noise.
PASS float variance_with_tails(const Level& level, int kind, Span change, float variance,
                               float misfit) {
    const Output& output = level.outputs[kind];
    if (output.tails == 1) return variance;
    const int cell = change.first / CELL, own = int(2 * level.model->footprint[kind] + 1.5f);
    float energy = 0, count = 0;
    for (int c = greater(cell - NEAR + 1, 0); c < lesser(cell + NEAR, level.cells); c++)
        if (output.energy[c] >= 0 &&
            (c * CELL + CELL <= change.first - own || c * CELL >= change.stop + own))
            energy += output.energy[c] * level.loudness[c], count++;
    const float beyond = variance * squared(output.tails);
    return count < 2 ? beyond : clip(ALONE * greater(energy / count, misfit), variance, beyond);
}

// The score that each kind needs on a level, or zero if it is not sought there.
struct Bars {
    float of[MOST_KINDS];
};

// Each level spends its share of the false alarms, which grow as sure changes are found.
PASS Bars bars_for(const Tile& t, int number) {
    const Plan& plan = *t.plan;
    const Level& level = t.levels[number];
    auto weight = [&](int k) { return float(lesser(t.levels[k].bins, TRAINING)); };
    float weights = 0;
    for (int rung = 0; rung < plan.rungs; rung++)
        weights += plan.rung_window[rung] ? weight(plan.rung_level[rung]) : 0;
    const float sure = t.sure_count,
                crowd = 1.5f * sure * sure * sure / (sure * sure + MANY * MANY);
    const float allowed = float(plan.false_alarms) * (float(t.length / plan.length) + crowd) *
                          weight(number) / weights;
    auto blur = [&](int k) {
        return t.levels[k].outputs[0].density * t.levels[k].share /
               squared<float>(t.levels[k].model->taps[0][ORDER / 2]);
    };
    Bars bars{};
    for (int kind = 0; kind < plan.kinds; kind++) {
        if (!has_filter(plan, number, kind)) continue;
        const float chances = CROSSINGS *
                              (t.unsteady && level.outputs[kind].tails == 1 ? UNSTEADY : 1) *
                              level.bins / sqrtf(level.model->footprint[kind]),
                    freedom = level.outputs[kind].freedom;
        const float normal = greater(2 * logf(chances / allowed), squared(LOWEST_BAR));
        bars.of[kind] = sqrtf(freedom * (expf(lesser(normal / freedom, 30.f)) - 1));  // Student's t
    }
    // A level that sees a sharp step no better than a finer one is there for slow steps, which are
    // large.
    bool better = true;
    for (int rung = 0; plan.ladder && plan.edges && plan.rung_level[rung] < number; rung++)
        better &= blur(number) < SLOW_BAR * blur(plan.rung_level[rung]);
    bars.of[0] *= better ? 1 : SLOW_BAR;
    return bars;
}
