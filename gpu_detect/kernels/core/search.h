// Climb the ladder of windows. No window reaches across a change that is already known.

// A window on the strongest peak of each cell that has one near the bar.
PASS int nominate_peaks(Tile& t, int number, int taps, const Bars& bars, Window* out) {
    const Level& level = t.levels[number];
    const int kinds = t.plan->kinds;
    float* __restrict__ strength = t.values;
    auto unit = [&](int kind) {
        return bars.of[kind]
                   ? 1 / (level.outputs[kind].density * squared(PROMISING * bars.of[kind]))
                   : 0;
    };
    each(level.cells, [=](int c) { strength[c] = 0; });
    for (int kind = 0; kind < kinds; kind++) {
        const float* __restrict__ peaks = t.peaks[kind];
        const float scale = unit(kind);
        if (scale)
            each(level.cells, [=](int c) { strength[c] = greater(strength[c], peaks[c] * scale); });
    }
    auto best_place = [&](int c) {
        float best = 1;
        int place = NONE;
        for (int kind = 0; kind < kinds; kind++) {
            if (!bars.of[kind] || is_flank(t.peaks[kind], t.places[kind], c)) continue;
            const int at = t.places[kind][c];
            if (!has_bit(t.clear, at)) continue;
            const float own =
                t.peaks[kind][c] * unit(kind) /
                variance_with_tails(level, kind, {at, at + 1}, usual_variance(level, kind, at), 0) *
                usual_variance(level, kind, at);
            if (own > best) best = own, place = at;
        }
        return place;
    };
    int* chosen = (int*)t.roughness;
    each(level.cells, [=](int c) { chosen[c] = NONE; });
    auto is_strong = [=](int c) { return int(strength[c] > 1); };
    if (!sum_where(level.cells, is_strong,
                   [&](int c) { return int((chosen[c] = best_place(c)) != NONE); }))
        return 0;
    return scan(
        level.cells, [=](int c) { return int(chosen[c] != NONE); },
        [&](int c, int slot) { out[slot] = window_around(t, number, chosen[c], taps); });
}

// Sliding filters stop short of the ends and of known changes, so each side of those gets a window.
PASS int nominate_sides(Tile& t, int number, int taps, int shortest, int round, Window* out) {
    auto is_fresh = [&](int k) {
        return round == 0 || (k >= 0 && k < t.changes_count && t.changes[k].round == round);
    };
    auto windows = [&](int k) {
        const Span span = between(t, number, k - 1, k);
        const int length = span.stop - span.first, sides = is_fresh(k - 1) + is_fresh(k);
        return length < shortest ? 0 : length <= taps ? lesser(sides, 1) : sides;
    };
    return scan(t.changes_count + 1, windows, [&](int k, int slot) {
        const Span span = between(t, number, k - 1, k);
        if (is_fresh(k - 1)) out[slot] = window_in(span, span.first, taps);
        if (is_fresh(k)) out[slot + windows(k) - 1] = window_in(span, span.stop, taps);
    });
}

// Accepts every proposal that is the strongest in its window, and returns how many.
PASS int accept(Tile& t, int rung, const Window* nominated, int count, const Bars& bars,
                int round) {
    const int number = t.plan->rung_level[rung], width = 1 << number;
    Window* windows = t.windows[0];
    count = scan(
        count, [&](int k) { return int(is_promising(t, number, nominated[k], bars)); },
        [&](int k, int slot) { windows[slot] = nominated[k]; });
    if (!count) return 0;
    complete_model(t, number);
    Change* proposals = t.spare;
    each(count, [&](int k) { examine(t, number, windows[k], bars, proposals[k]); });
    auto sees = [&](int a, int b) {
        return proposals[b].stop > (windows[a].first - 1) * width &&
               proposals[b].first < (windows[a].first + windows[a].count) * width;
    };
    auto beats = [&](int a, int b) {
        const bool stronger = proposals[a].merit > proposals[b].merit ||
                              (proposals[a].merit == proposals[b].merit && a < b);
        return proposals[a].kind != NONE && stronger && (sees(a, b) || sees(b, a));
    };
    auto wins = [&](int k) {
        for (int way = -1; way <= 1; way += 2)
            for (int j = k + way;
                 j >= 0 && j < count && way * (windows[j].first - windows[k].first) <= 2 * CELL;
                 j += way)
                if (beats(j, k)) return false;
        return true;
    };
    // An excursion is drawn over with a line, so that it is no noise to wider windows.
    const int erased = sum(count, [&](int k) {
        const Change& c = proposals[k];
        if (c.kind != EXCURSION || !wins(k)) return 0;
        const int at = (c.first + width / 2) / width, more = c.edge > 2;
        const int first = greater(at - more, windows[k].first),
                  stop = lesser(at + c.edge + more, windows[k].first + windows[k].count);
        float *d = t.levels[number].differences, rise = 0;
        for (int j = first; j < stop; j++) rise += d[j];
        for (int j = first; j < stop; j++) d[j] = rise / (stop - first);
        return 1;
    });
    if (erased) once([&] { t.erased = true; });
    const int won = scan(
        count, [&](int k) { return int(proposals[k].kind >= 0 && wins(k)); },
        [&](int k, int slot) {
            t.proposals[slot] = proposals[k], t.proposals[slot].rung = rung,
            t.proposals[slot].round = round + 1;
        });
    add_changes(t, won);
    return won;
}

PASS void search_rung(Tile& t, int rung) {
    const Plan& plan = *t.plan;
    const int number = plan.rung_level[rung], taps = plan.rung_taps[rung];
    const bool is_new = number > t.top_level;
    if (is_new) {
        if (t.erased) halve(t, number);
        measure_loudness(t, number);
        once([&] { t.top_level = number; });
    }
    auto survey = [&](bool finer_peaks) {
        block(t, number, taps);
        learn(t, number, taps, finer_peaks);
        for (int kind = 0; kind < plan.kinds; kind++)
            if (has_filter(plan, number, kind))
                slide_level(t, number, kind, taps),
                    measure_output(t, number, kind, number && plan.rung_window[rung - 1]);
    };
    survey(is_new);
    // A crowd shows as red noise, heavy tails or peaks everywhere, but not on far finer levels.
    // Once it is known, those were no tails.
    const Output& output = t.levels[number].outputs[0];
    const bool odd = (3.5f * t.levels[number].model->footprint[0] < taps + 1 || output.tails > 1 ||
                      output.busy) &&
                     (number < 3 || t.levels[number - 3].outputs[0].tails == 1);
    if (odd && plan.rung_window[rung] && plan.crowds && find_crowd(t, rung)) {
        once([&] {
            for (int k = 0; k < number; k++) t.levels[k].outputs[0].tails = 1;
        });
        survey(false);
    }
    if (!plan.rung_window[rung]) return;

    each(t.changes_count, [&](int k) { t.changes[k].round = lesser(t.changes[k].round, 0); });
    // A shorter stretch was seen whole on the rung below.
    const int shortest = rung && plan.rung_window[rung - 1] ? taps / 2 : 3,
              sure_before = t.sure_count;
    for (int round = 0; round < ROUNDS; round++) {
        const Bars bars = bars_for(t, number);
        // The peaks are looked at again once the bar has fallen.
        const bool again = round == 1 && t.sure_count > 2 * sure_before + 1;
        if (again) block(t, number, taps);
        const int peaks =
            round == 0 || again ? nominate_peaks(t, number, taps, bars, t.windows[0]) : 0;
        const int sides = nominate_sides(t, number, taps, shortest, round, t.windows[1]);
        if (!accept(t, rung, t.windows[2],
                    merge(t.windows[0], peaks, t.windows[1], sides, t.windows[2]), bars, round))
            break;
    }
}
