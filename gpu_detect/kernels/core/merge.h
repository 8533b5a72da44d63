// Join the changes that are parts of one.

// Two opposite corners as close as a slow step's ends are that step. Each becomes a half of it.
PASS void pair_corners(Tile& t) {
    const Change* changes = t.changes;
    auto pairs = [&](int k) {
        if (k < 0 || k + 1 >= t.changes_count) return false;
        const Change &a = changes[k], &b = changes[k + 1];
        return a.kind == 1 && b.kind == 1 && b.onset - a.onset < 1.5 * CELL &&
               3 * fabsf(a.size + b.size) < fabsf(a.size - b.size);
    };
    each(t.changes_count, [&](int k) {
        Change& half = t.spare[k] = changes[k];
        const int first = pairs(k - 1) ? k - 1 : k;
        if (!pairs(first) || pairs(first - 1)) return;
        const Change &a = changes[first], &b = changes[first + 1];
        const float width = float(b.onset - a.onset);
        half.kind = 0, half.size = (a.size - b.size) * width / 4, half.deviation *= width / 2;
        half.onset = (a.onset + b.onset) / 2, half.low = a.low, half.high = b.high;
    });
    each(t.changes_count, [&](int k) { t.changes[k] = t.spare[k]; });
}

// Whether a line fits around two steps of a crowd, k - 1 and k, as well as their flat pieces do.
PASS bool is_one_slope(const Tile& t, int k) {
    const Change &a = t.changes[k - 1], &b = t.changes[k];
    if (a.round != NONE || b.round != NONE || a.size * b.size < 0) return false;
    const int number = lesser(a.level, b.level);
    const Level& level = t.levels[number];
    const int early = place_of(a, number), late = place_of(b, number),
              half = (late - early + 1) / 2;
    if (late - early > CHUNK_MARGIN || late == early) return false;
    const int edges[] = {
        greater(early - half, k > 1 ? place_of(t.changes[k - 2], number) : 0), early, late,
        lesser(late + half,
               k + 1 < t.changes_count ? place_of(t.changes[k + 1], number) : level.bins)};
    const float count = edges[3] - edges[0], middle = (edges[0] + edges[3] - 1) / 2.f - edges[0];
    float y = 0, all = 0, tilt = 0, flats = 0;
    for (int piece = 0; piece < 3; piece++) {
        float own = 0;
        for (int j = edges[piece]; j < lesser(edges[piece + 1], level.bins); j++)
            y += j > edges[0] ? level.differences[j] : 0, own += y,
                tilt += y * (j - edges[0] - middle);
        all += own, flats += own * own / greater(edges[piece + 1] - edges[piece], 1);
    }
    const float line = all * all / count + 12 * tilt * tilt / (count * (count * count - 1));
    return flats - line < PRICE * level.loudness[lesser(early / CELL, level.cells - 1)];
}

// Steps closer than `min_length` are one, or none if they cancel. So is what follows a far larger
// step closely, and a corner beside a step.
PASS void merge_close_changes(Tile& t) {
    if (t.plan->edges) pair_corners(t);
    const Change* changes = t.changes;
    auto dwarfs = [&](int large, int small) {
        return large >= 0 && !changes[large].kind &&
               fabsf(changes[large].size) > DWARFS * fabsf(changes[small].size) &&
               place_of(changes[greater(large, small)], 0) -
                       place_of(changes[lesser(large, small)], 0) <
                   CELL;
    };
    auto joins = [&](int k) {
        if (k == 0) return false;
        const Change &a = changes[k - 1], &b = changes[k];
        const int apart = place_of(b, 0) - place_of(a, 0);
        if (a.kind || b.kind) return apart < (a.kind && b.kind ? 2 : CELL);
        if (is_one_slope(t, k)) return true;
        const float ratio = fabsf(a.size / b.size);
        if (logf(ratio) * 2 * t.plan->settling > apart) return true;
        return apart < t.min_length || dwarfs(k - 1, k) ||
               (dwarfs(k, k - 1) && !dwarfs(k - 2, k - 1));
    };
    each(t.changes_count, [&](int k) {
        Change& c = t.proposals[k] = changes[k];
        if (joins(k)) return void(c.kind = NONE);
        int stop = k + 1;
        while (stop < t.changes_count && joins(stop)) stop++;
        // A faint step beside a far surer corner is what a slight error in placing that leaves.
        float corner = 0;
        for (int j = k; j < stop; j++)
            if (t.plan->edges && changes[j].kind) corner = greater(corner, score_of(changes[j]));
        auto rank = [&](const Change& one) {
            return !one.kind && FITS * score_of(one) < corner ? t.plan->kinds : one.kind;
        };
        for (int j = k + 1; j < stop; j++) {
            const Change& other = changes[j];
            if (rank(other) < rank(c) ||
                (rank(other) == rank(c) && fabsf(other.size) > fabsf(c.size)))
                c = other;
        }
        float size = 0, variance = t.uneven && c.kind == 0
                                       ? drift_variance(t, c.level, c.low - 3 * (c.high - c.low),
                                                        c.high + 3 * (c.high - c.low))
                                       : 0;
        if (t.uneven && t.plan->edges && c.kind == 1)
            variance = bend_variance(t, place_of(c, 0), t.plan->rung_window[c.rung]);
        for (int j = k; j < stop; j++)
            if (changes[j].kind == c.kind)
                size += changes[j].size, variance += squared(changes[j].deviation);
        c.size = size, c.deviation = sqrtf(variance);
        if (!t.plan->wanted[c.kind] || !(score_of(c) > c.bar)) c.kind = NONE;
    });
}
