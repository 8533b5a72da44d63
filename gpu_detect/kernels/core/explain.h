// Let the explanations of one window compete: a change of each kind, a step with a wide edge, an
// excursion, a line, or a smooth curve.

// The differences of a level that lie between two changes, either of which may be off the list.
INLINE Span between(const Tile& t, int number, int before, int after) {
    const int bins = t.levels[number].bins;
    return {before < 0 ? 1 : divide_up(t.changes[before].stop - 1, 1 << number) + 1,
            after < t.changes_count ? lesser(t.changes[after].first >> number, bins) : bins};
}

// `count` differences around a place, moved and then cut to fit in a span.
INLINE Window window_in(Span span, int place, int count) {
    count = lesser(count, span.stop - span.first);
    const int first = clip(place - count / 2, span.first, span.stop - count);
    return {first, count, first == span.first, first + count == span.stop};
}

INLINE Window window_around(const Tile& t, int number, int place, int count) {
    const int before =
        count_before(t.changes_count, [&](int i) { return t.changes[i].first >> number < place; });
    return window_in(between(t, number, before - 1, before), place, count);
}

INLINE int place_of(const Change& c, int number) { return int(c.onset + 1) >> number; }

// The shortest regime that is sought between two changes, in bins.
INLINE int regime(const Tile& t, int number) {
    return number ? SHORTEST / 2 : lesser(t.min_length, SHORTEST);
}

// Whether the user has said enough of the change that its onset within a bin matters to the fit.
INLINE bool is_exact(const Plan& plan) { return plan.fractional || plan.kinds > 2; }

struct Verdict {
    Change change;
    Span edge;     // what neither side predicts
    int beyond;    // the place of a change that won outside the margins, or zero
    float misfit;  // per degree of freedom, of the best change; zero if none was fitted
    bool fits;     // nothing but noise is left
};

// The places of a window that it answers for.
INLINE Span within_margins(const Tile& t, int number, Window w) {
    const int room = number ? 1 : regime(t, 0) - 1;
    auto margin = [&](bool closed, bool at_end) {
        return !closed ? w.count / 4 : at_end ? lesser(room, SHORTEST / 2 - 1) : room;
    };
    return {margin(w.closed_left, w.first == 1),
            w.count - margin(w.closed_right, w.first + w.count == t.levels[number].bins)};
}

// A change beyond an open margin is another window's, but it must be able to win here.
INLINE uint32 places_in(Window w, Span own) {
    return lane_range(w.closed_left ? own.first : 0, w.closed_right ? own.stop : w.count);
}

// Whether a sharp change somewhere in the window comes near the bar.
PASS bool is_promising(const Tile& t, int number, Window w, const Bars& bars) {
    const Level& level = t.levels[number];
    const Span own = within_margins(t, number, w);
    if (own.first >= own.stop) return false;
    const Row x = window_values(level, w);
    for (int kind = 0; kind < t.plan->kinds; kind++) {
        if (bars.of[kind] == 0) continue;
        Row e;
        Match m;
        whiten(*level.model, t.plan->fit_degree[kind], x, w.count, e);
        match(*level.model, kind, e, w.count, m);
        const float limit =
            squared(PROMISING * bars.of[kind]) * usual_variance(level, kind, w.first + w.count / 2);
        if (places_in(w, own) & below(m.energy * limit, m.product * m.product)) return true;
    }
    return false;
}

// `explain`, for a window that is known to be promising.
PASS void compete(const Tile& t, int number, Window w, const Bars& bars, int widest_edge,
                  Verdict& verdict) {
    const Plan& plan = *t.plan;
    const Level& level = t.levels[number];
    const Model& model = *level.model;
    verdict = {}, verdict.change.kind = NONE;
    const int count = w.count, centre = w.first + count / 2;
    const Span own = within_margins(t, number, w);
    const uint32 places = places_in(w, own);
    const Row x = window_values(level, w);
    Row e[DEGREES];

    // Each thing that an explanation fits has a price. A corner has more where curves are to be
    // expected.
    const int corner =
        is_white(model) && !model.slope_variance && trend_degree(t) == 1 ? -1 : CORNER_PRICE;
    float smooth = HUGE_FLOAT, cost = HUGE_FLOAT, misfit = 0;
    for (int degree = plan.fit_degree[0]; degree <= plan.smooth_degree; degree++)
        whiten(model, degree, x, count, e[degree]);
    Rival sharp[MOST_FITS];
    float least_left = HUGE_FLOAT;
    for (int fit = 0; fit < plan.fits; fit++) {
        sharp[fit] = best_place(model, fit, e[plan.fit_degree[fit]], count, places, is_exact(plan));
        least_left = lesser(least_left, sharp[fit].misfit / count);
    }
    // Lively outputs around may be other changes. They are no noise if this window shows none like
    // it.
    auto noise_of = [&](int kind, int place) {
        return lesser(variance_at(t, number, kind, place),
                      CAP * greater(least_left, usual_variance(level, kind, place)));
    };
    // An excursion makes its own cell loud, so prices follow the calm part of the window.
    float variance = noise_of(0, centre), turns[CELL / 2];
    const Row all_turns = turns_at(level.differences + w.first, 1);
    for (int i = 0; i < CELL / 2; i++) turns[i] = lanes_of(all_turns)[lesser(2 * i + 1, ORDER - 1)];
    const float calm = squared(median_of<CELL / 2>(turns) / 0.6745f) / 6 + level.floor +
                       squared(FLOAT32_LOSS * largest(magnitude(x)));
    const float price =
        PRICE *
        (count < ORDER ? variance : lesser(variance, CAP * level.outputs[0].density * calm));
    for (int degree = plan.line_degree; degree <= plan.smooth_degree; degree++)
        smooth = lesser(smooth, dot(e[degree], e[degree]) + price * degree);
    Rival best{};
    auto enter = [&](const Rival& rival, int things) {
        const int order = plan.order[plan.fit_kind[rival.fit]];
        things += plan.fit_degree[rival.fit] + (order ? order + corner : 0);
        if (rival.misfit + price * things < cost)
            best = rival, cost = rival.misfit + price * things,
            misfit = rival.misfit / greater(count - things, 1);
    };
    for (int fit = 0; fit < plan.fits; fit++) enter(sharp[fit], 1);

    // A jump in curvature can pass for a short edge.
    if (plan.edges && plan.kinds <= 2) {
        const Span edge = verdict.edge = find_edge(model, plan.line_degree, x, count, price);
        const int width = edge.stop - edge.first;
        if (width > widest_edge) return;  // a wider window will see it whole
        // An edge fades into the noise, so its size is taken from a little further out.
        const Span whole{greater(edge.first - (width > 2), 0),
                         lesser(edge.stop + (width > 2), count)};
        for (int fit = 0; fit < plan.fits && width > 1; fit++)
            if (plan.fit_kind[fit] == 0) {
                Rival rival = blind_step(model, fit, plan.fit_degree[fit], x, count, whole);
                rival.place = edge.first, rival.edge = width;
                enter(rival, width);
            }
        // A corner may be one end of a step that takes time. The rise is fitted from each end in
        // turn.
        const int end = plan.fit_kind[best.fit] ? best.place : NONE;
        for (int fit = 0; fit < plan.fits && end != NONE; fit++)
            if (const int degree = plan.fit_degree[fit]; plan.fit_kind[fit] == 0) {
                const Rival ramp = ramp_from(model, fit, degree, e[degree], count, end);
                enter(ramp_from(model, fit, degree, e[degree], count,
                                ramp.place == end ? end + ramp.edge : ramp.place),
                      3);
            }
    }
    // A sharp step amid lesser disturbances is plainer without the wide edge that takes those in.
    if (best.edge > 1 && PRICE * sharp[0].misfit < smooth &&
        squared(best.size) * best.precision < squared(2 * bars.of[0]) * variance)
        best = sharp[0], misfit = best.misfit / greater(count - 1 - plan.fit_degree[0], 1);
    const int kind = plan.fit_kind[best.fit];
    if (cost > smooth || cost == HUGE_FLOAT || bars.of[kind] == 0 || best.edge > widest_edge)
        return;
    if (best.place < own.first || best.place + best.edge > own.stop)
        return void(verdict.beyond = w.first + best.place + best.edge / 2);

    Change& c = verdict.change;
    const int at = w.first + best.place, width = 1 << number;
    // A rise with no level before it is a warm-up.
    if (number && best.edge > 1 && lesser(at - 1, level.bins - at - best.edge) < NEAR) return;
    const float unit = plan.units[number][kind];
    const float noise =
        greater(variance_with_tails(level, kind, {at, at + best.edge}, noise_of(kind, at), misfit),
                misfit / SLACK);
    c.size = best.size * unit, c.deviation = sqrtf(noise / best.precision) * unit,
    c.bar = bars.of[kind];
    // The model is trusted neither across a wide edge nor where the outputs belie it.
    const bool belied = variance > FITS * usual_variance(level, 0, centre),
               slow = best.edge > (number ? 2 : SHORTEST / 2 + 1);
    if (const int span = greater(best.edge, 4);
        plan.edges && kind == 0 && (belied || slow) && score_of(c) > c.bar)
        c.deviation =
            greater(c.deviation, MOVES_SHARE * greater(deviation_of_moves(level, at, span),
                                                       deviation_of_moves(level, at, span / 2)));
    verdict.misfit = misfit, verdict.fits = misfit < FITS * variance;

    const float wildness = (smooth - cost) / noise;
    if (score_of(c) > (is_exact(plan) && !verdict.fits ? 2 : 1) * c.bar)
        c.kind = kind, c.merit = score_of(c);
    else if (best.edge > 1 && verdict.fits &&
             wildness > SLACK * squared(c.bar) + 4 * squared(best.size) * best.precision / noise)
        c.kind = EXCURSION, c.merit = sqrtf(wildness);
    c.fit = best.fit, c.level = number, c.edge = best.edge;
    c.onset = (at + (best.edge - 1) * 0.5) * width + plan.offsets[number][kind];
    c.first = greater(at * width - width / 2, 1),
    c.stop = (at + best.edge - 1) * width + width / 2 + 1;
    c.stop =
        lesser(c.stop + (kind ? 0 : int(plan.settling * (2 + logf(greater(score_of(c), 1.f))))),
               w.closed_right ? greater(c.stop, (w.first + count - 1) * width) : t.count);
    c.stop = lesser(c.stop, t.count);
}

INLINE void explain(const Tile& t, int number, Window w, const Bars& bars, int widest_edge,
                    Verdict& verdict) {
    if (is_promising(t, number, w, bars)) return compete(t, number, w, bars, widest_edge, verdict);
    verdict = {}, verdict.change.kind = NONE;
}

// A promising window's change, if it has one.
PASS void examine(const Tile& t, int number, Window w, const Bars& bars, Change& found) {
    Verdict whole, part;
    compete(t, number, w, bars, WIDEST_EDGE, whole);
    // What lies just beyond a lopsided window may tell another story.
    if (const int place = whole.change.kind != NONE ? place_of(whole.change, number) : whole.beyond)
        if (const Window centred = window_around(t, number, place, w.count);
            squared(centred.first - w.first) > 4) {
            explain(t, number, centred, bars, WIDEST_EDGE, whole);
            if (const int moved = place_of(whole.change, number);
                moved < w.first || moved >= w.first + w.count)
                whole.change.kind = NONE;
            w = centred;
        }
    found = whole.change;

    // An edge as long as a regime may be two steps, which narrower windows see one at a time.
    const int width = whole.edge.stop - whole.edge.first,
              reach = clip(width - 2, regime(t, number) - 1, SHORTEST - 1);
    if (width <= regime(t, number)) return;
    float best = 0;
    for (int side = 0; side < 2; side++) {
        const int end = side ? whole.edge.stop - 1 : whole.edge.first;
        if ((end < NEAR && !w.closed_left) || (end >= w.count - NEAR && !w.closed_right)) continue;
        const int first = greater(end - reach, 0), stop = lesser(end + reach + 1, w.count);
        explain(t, number,
                {w.first + first, stop - first, w.closed_left && first == 0,
                 w.closed_right && stop == w.count},
                bars, 2, part);
        if (const Change& c = part.change;
            c.kind == 0 &&
            (whole.fits ? part.misfit < FITS * whole.misfit + t.levels[number].floor
                        : part.fits || c.merit > FITS * c.bar) &&
            c.merit > best)
            found = c, best = c.merit;
    }
}
