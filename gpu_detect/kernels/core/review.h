// With every neighbour known, measure each change in wider windows, and see whether it lasts.

PASS void widen(const Tile& t, int k, Change& best) {
    const Change& found = t.changes[k];
    best = found;
    if (found.round == NONE) return;
    for (int number = lesser(found.level + REVIEW, t.top_level);
         number > found.level && best.merit < SLACK * found.merit; number--) {
        const Span span = between(t, number, k - 1, k + 1);
        const int place = place_of(found, number);
        if (span.stop - span.first <= CELL / 2 || place <= span.first || place >= span.stop - 1)
            continue;
        Bars bars{};
        for (int kind = 0; kind < t.plan->kinds; kind++)
            bars.of[kind] = has_filter(*t.plan, number, kind) ? LOWEST_BAR : 0;
        Verdict verdict;
        explain(t, number, window_in(span, place, ORDER), bars, WIDEST_EDGE, verdict);
        const Change& c = verdict.change;
        if (c.kind < 0 || c.merit <= best.merit ||
            fabs(c.onset - found.onset) > (CELL / 2 << found.level))
            continue;
        best = c, best.rung = found.rung, best.bar = found.bar;
    }
}

// What a level's differences seldom exceed, away from changes.
PASS void measure_reach(Tile& t, int number) {
    Level& level = t.levels[number];
    block(t, number, 1);
    each(level.cells, [&](int c) {
        t.values[c] = largest(only(~t.blocked[c], magnitude(load(level.differences + c * CELL))));
    });
    const float reach =
        ranked(t.values, level.cells, level.cells - 1 - int(RARE_SHARE * level.cells));
    once([&] { level.reach = reach; });
}

// In a channel that often jumps and comes back, a step must show in wider windows between its
// neighbours, or at least not be missing from those that take its neighbours in.
PASS bool lasts(const Tile& t, int k, const Change& c) {
    const int found_at = t.changes[k].level;
    bool missing = false;
    for (int number = c.level; number <= lesser(t.top_level, found_at + LASTS); number++) {
        const Level& level = t.levels[number];
        const int first = c.first >> number, stop = divide_up(c.stop - 1, 1 << number) + 1;
        if (stop - first > WIDEST_EDGE) continue;
        // The share of the step that a window sees, and its deviation.
        auto measure = [&](Span span) {
            if (first - span.first < 2 || span.stop - stop < 2) return Pair{0, 1e30f};
            const Window w = window_in(span, (first + stop) / 2, ORDER);
            const Rival wide =
                blind_step(*level.model, 0, t.plan->fit_degree[0], window_values(level, w), w.count,
                           {first - w.first, stop - w.first});
            return Pair{wide.size / c.size,
                        sqrtf(variance_at(t, number, 0, first) / wide.precision) / fabsf(c.size)};
        };
        if (const float tails = level.outputs[0].tails; tails == 1 || number >= found_at + REVIEW)
            if (const Pair alone = measure(between(t, number, k - 1, k + 1));
                alone.first > greater(0.5f, c.bar * tails * alone.second))
                return true;
        const Pair net = measure({1, level.bins});
        missing |= net.first < 0.5f && 1 - net.first > LOWEST_BAR * net.second;
    }
    return !missing;
}

PASS void review(Tile& t, const float* paper_taps) {
    const Plan& plan = *t.plan;
    const int count = t.changes_count;
    Change* reviewed = t.proposals;
    float* missing = (float*)t.spare;
    for (int number = 0; number <= t.top_level; number++) complete_model(t, number);
    // Where nearly every cell has a peak, tails cannot be told from them. The next level knows.
    once([&] {
        for (int number = t.top_level - 1; number >= 0; number--)
            if (Output& own = t.levels[number].outputs[0]; own.busy && own.tails == 1)
                own.tails = t.levels[number + 1].outputs[0].tails;
    });
    const int doubtful = sum(count, [&](int k) {
        Change& c = reviewed[k];
        widen(t, k, c);
        const bool wild =
            plan.edges && c.round != NONE && t.levels[t.changes[k].level].outputs[0].tails > 1;
        missing[k] = wild && c.kind == 0 && !lasts(t, k, c) ? fabsf(c.size) : 0;
        // A faint corner is no rarity there either, so wider windows must bear it out.
        if (wild && c.kind > 0 && c.level == t.changes[k].level && c.merit < 2 * c.bar)
            c.kind = NONE;
        return int(missing[k] != 0);
    });
    // A step that does not last is still one if it is far beyond what the channel does otherwise.
    for (int number = 0; number <= t.top_level && doubtful; number++) measure_reach(t, number);
    const float habit = doubtful < HABIT ? 0 : ranked(missing, count, count - HABIT);
    each(count, [&](int k) {
        Change& c = reviewed[k];
        const int span = lesser(31 - leading_zeros(c.edge << c.level), t.top_level);
        if (c.kind == NONE ||
            (missing[k] && missing[k] < PLAIN * greater(t.levels[span].reach, habit)))
            return void(c.kind = NONE);
        c.low = c.high = place_of(c, 0);
        if (c.edge > (c.level ? 2 : 1))
            place_edge(t, k, c);
        else
            place_onset(t, k, c);
        if (is_exact(plan) && (plan.at_once || c.high - c.low <= NEAR) && c.edge <= 2)
            place_between_samples(t, k, c);
        if (paper_taps && plan.wanted[c.kind] && !solve_delay_equation(t, paper_taps, c))
            c.kind = NONE;
    });
    const int kept = scan(
        count, [&](int k) { return int(reviewed[k].kind != NONE); },
        [&](int k, int slot) { t.changes[slot] = reviewed[k]; });
    once([&] { t.changes_count = kept; });
}
