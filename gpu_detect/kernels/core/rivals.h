// The explanations of one window. Each is a least-squares fit to the window's innovations.

struct Rival {
    float misfit;
    int fit, place, edge;
    float size, precision;
};

INLINE Row window_values(const Level& level, Window w) {
    return head(load(level.differences + w.first), w.count);
}

PASS void whiten(const Model& model, int degree, const Row& x, int count, Row& innovations) {
    innovations = head(combine(model.whiten[degree], x, count), count);
}

// A fit's template at each place, against the innovations and against itself.
struct Match {
    Row product, energy;
};

PASS void match(const Model& model, int fit, const Row& e, int count, Match& out) {
    out.product = combine(model.templates[fit], e, count), out.energy = model.energies[fit][count];
}

// With `blend`, the change may lie between two places, as a blend of theirs.
PASS Rival best_place(const Model& model, int fit, const Row& e, int count, uint32 places,
                      bool blend) {
    Match m;
    match(model, fit, e, count, m);
    const int place =
        place_of_largest(only(places, lesser(m.product / m.energy * m.product, Row(1e36f))));
    const float precision = lanes_of(m.energy)[place],
                size = lanes_of(m.product)[place] / precision;
    const Row rest = e - template_at(model, fit, place, count) * size;
    Rival best{dot(rest, rest), fit, place, 1, size, precision};
    for (int other = place - 1; blend && other <= place + 1; other += 2) {
        if (other < 0 || other >= count) continue;
        const Row own = template_at(model, fit, place, count);
        Row apart = template_at(model, fit, other, count);
        const float alike = dot(apart, own) / precision;
        apart -= own * alike;
        const float part = dot(apart, rest) / (dot(apart, apart) + TINY),
                    whole = size + part * (1 - alike);
        const Row left = rest - apart * part;
        if (part / whole > 0 && part / whole < 1 && dot(left, left) < best.misfit)
            best = {dot(left, left), fit, place, 1, whole, precision * squared(size / whole)};
    }
    return best;
}

// The differences that neither side can predict. Each side is predicted from its own end, on its
// own line, and each difference between them has a price.
PASS Span find_edge(const Model& model, int degree, const Row& x, int count, float price) {
    float reversed[CELL] = {}, right[CELL];
    for (int i = 0; i < count; i++) reversed[i] = lanes_of(x)[count - 1 - i];
    Row forward, backward;
    whiten(model, degree, x, count, forward),
        whiten(model, degree, load(reversed), count, backward);
    // No innovation counts for more than freeing the whole window would, which keeps sums precise.
    forward = lesser(forward * forward * (1 / price), Row(float(CELL))) - 1.f;
    backward = lesser(backward * backward * (1 / price), Row(float(CELL))) - 1.f;
    float left = 0, best_left = 0, best = HUGE_FLOAT, after = 0;
    for (int i = 0; i < count; i++) right[count - 1 - i] = after, after += lanes_of(backward)[i];
    int first = 0;
    Span edge{};
    for (int i = 0; i < count; i++) {
        if (left < best_left) best_left = left, first = i;
        if (best_left + right[i] < best) best = best_left + right[i], edge = {first, i + 1};
        left += lanes_of(forward)[i];
    }
    return edge;
}

// A step with a blind centre: the bins within the edge may be anything.
PASS Rival blind_step(const Model& model, int fit, int degree, const Row& x, int count, Span edge) {
    const Row* columns = model.whiten[degree];
    const uint32 inside = lane_range(edge.first, edge.stop);
    Row e, step = head(columns[edge.first], count), free[WIDEST_EDGE + 2];
    whiten(model, degree, only(~inside, x), count, e);
    for (int k = 0; k < edge.stop - edge.first - 1; k++) {
        Row bin = head(columns[edge.first + k] - columns[edge.first + k + 1], count);
        for (int j = 0; j < k; j++) bin -= free[j] * dot(bin, free[j]);
        free[k] = bin * (1 / sqrtf(dot(bin, bin) + TINY));
        e -= free[k] * dot(e, free[k]), step -= free[k] * dot(step, free[k]);
    }
    const float precision = dot(step, step) + TINY, rest = dot(e, step) / precision;
    e -= step * rest;
    return {dot(e, e), fit, edge.first, edge.stop - edge.first, total(only(inside, x)) + rest,
            precision};
}

// The best straight rise that has a corner at `from`, and calm on both sides.
PASS Rival ramp_from(const Model& model, int fit, int degree, const Row& e, int count, int from) {
    Rival best{HUGE_FLOAT, fit, from, 1, 0, 1};
    for (int way = -1; way <= 1; way += 2) {
        Row shape = 0.f;
        for (int width = 1; width <= CELL / 2; width++) {
            const int j = way > 0 ? from + width - 1 : from - width;
            if (j < NEAR || j >= count - NEAR) break;
            shape += head(model.whiten[degree][j], count);
            const float energy = dot(shape, shape) + TINY, slope = dot(shape, e) / energy;
            const Row rest = e - shape * slope;
            if (const float misfit = dot(rest, rest); misfit < best.misfit)
                best = {misfit, fit,           lesser(j, from),
                        width,  slope * width, energy / squared(width)};
        }
    }
    return best;
}

// The deviation of the moves over `span` bins around a place: the plainest filter with that blind
// centre.
PASS float deviation_of_moves(const Level& level, int at, int span) {
    constexpr int MOVES = CELL / 2;
    const int stride = lesser(greater(span / 2 + 1, NEAR), (level.bins - 1 - span) / MOVES);
    if (stride < 1) return 0;
    const int first =
        clip(at - MOVES / 2 * stride + stride / 2, 1, level.bins - span - (MOVES - 1) * stride);
    float moves[MOVES] = {};
    for (int j = 0; j < span; j++)
        for (int k = 0; k < MOVES; k++) moves[k] += level.differences[first + k * stride + j];
    const float usual = median_of<MOVES>(moves);
    for (float& move : moves) move = fabsf(move - usual);
    return median_of<MOVES>(moves) / 0.6745f;
}
