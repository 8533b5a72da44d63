// A change in spread is a step in the logarithm of the sample-to-sample moves.

PASS void take_spread(Tile& t) {
    const float* d = t.levels[0].differences;
    const Level& coarse = t.levels[5];  // its bins are the cells of level 0
    const int cells = t.levels[0].cells, count = t.count;
    float *slopes = t.roughness, *moves = t.values;
    each(cells, [&](int c) {
        slopes[c] = coarse.bins < FEWEST_BINS
                        ? 0
                        : median_of<5>(coarse.differences + clip(c - 2, 1, coarse.bins - 5)) / CELL;
        const int first = greater(c * CELL, 1), stop = lesser(c * CELL + CELL, count);
        float all = 0;
        for (int p = first; p < stop; p++) all += fabsf(d[p] - slopes[c]);
        moves[c] = all / (stop - first);
    });
    each(cells, [&](int c) {
        // Samples that repeat have no logarithm. Their floor follows the moves around, as a gain
        // would.
        auto side = [&](int way) {
            float all = 0;
            for (int k = 0; k < NEAR; k++) all += moves[clip(c + way * k, 0, cells - 1)];
            return all / NEAR;
        };
        const float floor = squared(SPREAD_FLOOR * lesser(side(-1), side(1))) + t.levels[0].floor;
        for (int p = c * CELL; p < lesser(c * CELL + CELL, count); p++) {
            const float before = d[greater(p, 1)] - slopes[c],
                        after = d[lesser(p + 1, count - 1)] - slopes[c];
            t.spread[p] = logf(before * before + after * after + floor) / 2;
        }
    });
    once([&] {
        t.derived = true, t.scale = 1, t.rounding = 0.01f, t.quantum = SPREAD_QUANTUM, t.moving = 1;
    });
}
