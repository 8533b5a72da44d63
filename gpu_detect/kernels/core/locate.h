// Place a change in finer windows than found it. `k` is its number among the known changes.

// A wide edge is followed down the levels while it fits, and placed where half of the rise is done.
PASS void place_edge(const Tile& t, int k, Change& c) {
    const float* d = t.levels[0].differences;
    auto rise_over = [&](int first, int stop) {
        float rise = 0;
        for (int p = first; p < stop; p++) rise += d[p];
        return rise;
    };
    int first = c.first, stop = c.stop;
    for (int number = c.level - 1; number >= 0 && (stop - first) >> number < CELL - NEAR;
         number--) {
        const Level& level = t.levels[number];
        const Window w =
            window_in(between(t, number, k - 1, k + 1), (first + stop) / 2 >> number, ORDER);
        if (w.count < 3) break;
        const float price = PRICE * variance_at(t, number, 0, w.first + w.count / 2);
        const Span edge =
            find_edge(*level.model, t.plan->line_degree, window_values(level, w), w.count, price);
        const int from = greater(((w.first + edge.first - 1) << number) + 1, first),
                  to = lesser((w.first + edge.stop) << number, stop);
        if (rise_over(from, to) / c.size < MOVES_SHARE) break;
        first = from, stop = to;
    }
    const float slope = (rise_over(first, stop) - c.size) / (stop - first);
    float height = 0, done = 0;
    int middle = c.low = c.high = first;
    for (int p = first; p < stop - 1; p++) {
        height += (d[p] - slope) / c.size, done += clip(height, 0.f, 1.f);
        c.low += height < 0.1f, middle += height < 0.5f, c.high += height < 0.9f;
    }
    c.onset = clip(stop - 1.5 - done, middle - 0.999, middle - 0.001);
}

// The mean likelihood ratio of a step at these positions, by the narrowest filter. It expects
// `score`.
PASS float edge_odds(const Tile& t, int first, int count, float score) {
    const Level& level = t.levels[0];
    first = clip(first, 0, t.count - count);
    const float unit = 1 / sqrtf(usual_variance(level, 0, first));
    float odds = 0;
    for (int p = first; p < first + count; p++) {
        const float z = unit * dot(level.model->taps[0], load(level.differences + p - ORDER / 2));
        odds += expf(clip(score * (z - score / 2), -10.f, 10.f));
    }
    return odds / count;
}

// The posterior of the onset, on each level in turn within what the one above allows.
PASS void place_onset(const Tile& t, int k, Change& c) {
    constexpr int PARTS = 8;
    const Plan& plan = *t.plan;
    double centre = c.onset, low = centre - (CELL / 3 << c.level),
           high = centre + (CELL / 3 << c.level), narrowest = HUGE_FLOAT;
    for (int number = c.level; number >= 0; number--) {
        const Level& level = t.levels[number];
        const Model& model = *level.model;
        const int width = 1 << number, parts = lesser(width, PARTS);
        const double offset = plan.offsets[number][c.kind];
        const Window w = window_in(between(t, number, k - 1, k + 1),
                                   int((centre - offset) / width + 0.5), ORDER);
        if (w.count < 2) continue;
        const double origin = w.first * double(width) + offset, spacing = double(width) / parts;
        const int first = greater(int(ceil((low - origin) / spacing)), 0);
        const int stop = lesser(int(floor((high - origin) / spacing)), (w.count - 1) * parts) + 1;
        if (first >= stop) break;

        // Between two places, a change is a blend of theirs. Its size is known from above, roughly.
        Row e, overlap = 0.f, likelihood[PARTS];
        Match m[2] = {};
        whiten(model, plan.fit_degree[c.fit], window_values(level, w), w.count, e),
            match(model, c.fit, e, w.count, m[0]);
        for (int j = 0; j < w.count && parts > 1; j++)
            overlap += model.templates[c.fit][j] * load(lanes_of(model.templates[c.fit][j]) + 1);
        const float variance = variance_at(t, number, has_filter(plan, number, c.kind) ? c.kind : 0,
                                           w.first + w.count / 2);
        const float unit = plan.units[number][c.kind], size = c.size / unit;
        const float known = variance / (squared(c.deviation / unit) * (number == c.level ? 4 : 1) +
                                        squared(size / 10));
        for (int part = 0; part < parts; part++) {
            const float late = float(part) / parts, early = 1 - late;
            const Row product =
                (m[0].product * early + load(lanes_of(m[0].product) + 1) * late + known * size) *
                (size < 0 ? -1.f : 1.f);
            const Row energy = m[0].energy * (early * early) + overlap * (2 * early * late) +
                               load(lanes_of(m[0].energy) + 1) * (late * late) + known;
            likelihood[part] = product / energy * magnitude(product) * (0.5f / variance);
        }
        const int shift = 31 - leading_zeros(parts);
        auto at = [&](int i) { return lanes_of(likelihood[i & (parts - 1)])[i >> shift]; };
        float top = -HUGE_FLOAT, mass[CELL * PARTS], all = 0, sharpness = 0;
        for (int i = first; i < stop; i++) top = greater(top, at(i));
        // In red noise a faint step's edge says more of its place than its height does.
        if (const Model& finest = *t.levels[0].model;
            number >= 3 && number == c.level && c.kind == 0 && plan.edges && !is_white(finest))
            sharpness =
                c.size * finest.taps[0][ORDER / 2] / sqrtf(variance_at(t, 0, 0, int(centre)));
        for (int i = first; i < stop; i++) {
            if (at(i) - top > -20)
                all += expf(at(i) - top) *
                       (fabsf(sharpness) > 1 ? edge_odds(t, int(origin + spacing * (i - 0.5) + 1),
                                                         int(spacing), sharpness)
                                             : 1);
            mass[i] = all;
        }
        auto quantile = [&](float share) {
            return origin + spacing * (first + count_before(stop - 1 - first, [&](int i) {
                                           return mass[first + i] < share * all;
                                       }));
        };
        const double slack = (spacing - 1) / 2, from = quantile(0.025f) - slack,
                     to = quantile(0.975f) + slack;
        centre = quantile(0.5f);
        if (to - from <= narrowest) {
            narrowest = to - from, c.onset = centre;
            c.low = int(floor(from + (plan.order[c.kind] ? 0.5 : 0.75))),
            c.high = int(floor(to + 1.25));
        }
        low = quantile(0.001f) - spacing - width / 2, high = quantile(0.999f) + spacing + width / 2;
        if (to - from > CELL / 4 * width) break;
    }
}

// A change of one kind with its onset between samples, as differences of level 0.
INLINE Row change_at(const Plan& plan, int kind, float onset) {
    float y[CELL + 1];
    const int order = plan.order[kind];
    if (!plan.edges) {  // a shape: the blend of two places
        const float place = clip(onset - float(plan.offsets[0][kind]), 0.f, ORDER - 0.001f),
                    late = place - int(place);
        for (int j = 0; j < CELL; j++)
            y[j] = plan.shapes[0][kind][CELL - j + int(place)] * (1 - late) +
                   plan.shapes[0][kind][CELL - j + int(place) + 1] * late;
        return load(y) * (1 / plan.units[0][kind]);
    }
    for (int j = 0; j <= CELL; j++) {
        const float since = j - 1 - onset;
        y[j] = order ? 1 : clip(since + 0.5f, 0.f, 1.f);
        for (int power = 1; power <= order; power++) y[j] *= greater(since, 0.f) / power;
    }
    return load(y + 1) - load(y);
}

// A change with this onset, together with the kinds above it up to `top`.
PASS Rival fit_at(const Plan& plan, const Model& model, int degree, const Row& e, int count,
                  int kind, int top, float onset) {
    Row rest = e, parts[MOST_KINDS];
    Rival rival{};
    for (int part = top; part >= kind; part--) {
        whiten(model, degree, change_at(plan, part, onset), count, parts[part]);
        for (int other = top; other > part; other--)
            parts[part] -= parts[other] * (dot(parts[part], parts[other]) /
                                           (dot(parts[other], parts[other]) + TINY));
        rival.precision = dot(parts[part], parts[part]) + TINY;
        rival.size = dot(rest, parts[part]) / rival.precision;
        rest -= parts[part] * rival.size;
    }
    return rival.misfit = dot(rest, rest), rival;
}

// The onset of least misfit, between samples. Where the samples are this telling, they also settle
// the change's kind and size. Where several derivatives may jump at once, the lowest that does
// names it.
PASS void place_between_samples(const Tile& t, int k, Change& c) {
    const Plan& plan = *t.plan;
    const Level& level = t.levels[0];
    // The highest derivative alone puts such a change in the wrong place, and its sharpest turn
    // does not.
    float sharpest = WILD * sqrtf(level.loudness[lesser(place_of(c, 0) / CELL, level.cells - 1)]);
    const Span span = between(t, 0, k - 1, k + 1);
    const int last = lesser(place_of(c, 0) + (2 << c.level), span.stop - CELL);
    for (int p = greater(place_of(c, 0) - (2 << c.level), span.first + CELL);
         plan.at_once && p < last; p += CELL)
        if (const Row turns = turns_at(level.differences + p, trend_degree(t));
            largest(turns) > sharpest)
            sharpest = largest(turns), c.onset = p + place_of_largest(turns) - 1.5,
            c.low = c.high = place_of(c, 0);
    const Window w = window_in(span, place_of(c, 0), ORDER);
    if (w.count < ORDER / 2) return;
    const int highest = plan.edges ? plan.kinds - 1 : c.kind,
              degree = greater(plan.fit_degree[highest], plan.line_degree);
    Row e;
    whiten(*level.model, degree, window_values(level, w), w.count, e);
    auto fit = [&](int kind, float onset) {
        return fit_at(plan, *level.model, degree, e, w.count, kind, plan.at_once ? highest : kind,
                      onset);
    };
    const float start = float(c.onset - w.first);
    float variance = variance_at(t, 0, 0, w.first + w.count / 2);
    const int found = c.kind;
    // A finer onset must fit clearly better, and another kind far better.
    float best = HUGE_FLOAT;
    for (int tried = 0; tried <= (plan.edges ? highest : 0); tried++) {
        const int kind = tried == 0 ? found : highest + 1 - tried - (highest + 1 - tried <= found);
        float onset = start;
        Rival rival = fit(kind, onset);
        const float rough = rival.misfit;
        for (float step = 3; step > 0.002f; step /= 4) {
            const float from = onset;
            for (int i = -4; i <= 4; i++)
                if (const Rival trial = fit(kind, from + i * step); trial.misfit < rival.misfit)
                    rival = trial, onset = from + i * step;
        }
        variance = lesser(variance, CAP * rival.misfit / w.count + level.floor);
        if (tried == 0 && rough - rival.misfit < 2 * PRICE * variance)
            rival = fit(kind, onset = start);
        const bool simpler = plan.at_once && kind > c.kind &&
                             rival.misfit < best + 2 * PRICE * variance + 1e-4f * dot(e, e);
        if (tried && !simpler &&
            rival.misfit > best / 2 - squared(c.bar) * variance - 1e-4f * dot(e, e))
            continue;
        best = rival.misfit, c.onset = w.first + double(onset);
        const float deviation = sqrtf(greater(variance, best / w.count) / rival.precision);
        if (kind != c.kind || deviation < c.deviation)
            c.deviation = lesser(deviation, fabsf(rival.size) / score_of(c)), c.size = rival.size;
        c.kind = kind;
    }
}

// The paper's rule: the change is where its v crosses zero. The window that found the change is
// tried first, then the narrower ones, then the wider.
PASS bool solve_delay_equation(const Tile& t, const float* all_taps, Change& c) {
    const Plan& plan = *t.plan;
    for (int tried = 0; tried < plan.rungs; tried++) {
        const int rung = tried <= c.rung ? c.rung - tried : tried, window = plan.rung_window[rung];
        if (plan.paper_start[rung][c.kind] < 0) continue;
        const float* taps = all_taps + plan.paper_start[rung][c.kind];
        const double offset = plan.paper_offset[c.kind];
        auto fits = [&](int at) { return at >= window / 2 && at - window / 2 + window <= t.count; };
        auto v = [&](int at) {
            const float* d = t.levels[0].differences + at - window / 2 + 1;
            double all = 0;
            for (int j = 0; j < window - 1; j++) all += double(taps[j]) * d[j];
            return c.size < 0 ? -all : all;
        };
        // v rises through zero at the change, so its sign says which way to go.
        int early = int(floor(c.onset - offset)), late = early;
        if (!fits(early)) continue;
        const int near = early, way = v(near) > 0 ? -1 : 1;
        bool crossed = false;
        // The strides double, so that the nearest crossing is found.
        for (int off = 1;
             off <= greater(window / 4, CELL / 2) && !crossed && fits(near + way * off); off *= 2)
            early = late, late = near + way * off, crossed = (v(late) > 0) == (way > 0);
        if (!crossed) continue;
        const int other = early;
        if (way < 0) early = late, late = other;
        while (late - early > 1) {
            const int middle = (early + late) / 2;
            (v(middle) > 0 ? late : early) = middle;
        }
        // v is not quite linear in the delay, and the number after the taps allows for that.
        c.onset = early + v(early) / (v(early) - taps[window - 1] * v(late)) + offset,
        c.rung = rung;
        return true;
    }
    return false;
}
