// A crowd of steps and red noise have the same spectrum, but not the same likelihood. So a level is
// cut into flat pieces, and that reading is kept where it is far simpler than any red noise.

struct Reading {
    float gain, steps,
        bins;  // the log-likelihood that it gains, with how many steps, on how many bins
};
INLINE Reading operator+(Reading a, Reading b) {
    return {a.gain + b.gain, a.steps + b.steps, a.bins + b.bins};
}

INLINE float evidence(Reading r) {
    return r.gain - r.steps * (logf(r.bins / greater(r.steps, 1.f)) + STEP_COST);
}
INLINE int shortest_piece(const Tile& t, int number) {
    return lesser(regime(t, number), SHORTEST / 2);
}
INLINE bool has_bit(const uint32* bits, int j) { return bits[j / CELL] >> j % CELL & 1; }

// The bins of a chunk and its margins.
struct Chunk {
    int first, count;
    float d[CELL + CHUNK + 2 * CHUNK_MARGIN + CELL];  // after CELL zeros; zero where blocked
    float y[CHUNK + 2 * CHUNK_MARGIN + CELL];
    short start[CHUNK + 2 * CHUNK_MARGIN];  // of the last piece, in the best reading up to each bin
};

// Optimal partitioning, among the last CELL starts and the best one. A known change is a free
// start.
PASS void partition(const Tile& t, int number, float penalty, Chunk& chunk) {
    const Level& level = t.levels[number];
    const int shortest = shortest_piece(t, number);
    constexpr float NEVER = 1e30f;
    Row cost = NEVER, mean = 0.f, weight = 0.f, begun = 0.f;
    int best = 0, next = 0, best_start = 0;
    float now = 0, least_cost = 0;
    for (int i = 0; i < chunk.count; i++) {
        const int j = chunk.first + i;
        const bool fresh = i == 0 || has_bit(t.blocked, j);
        const float w = 1 / level.loudness[j / CELL],
                    move = chunk.d[CELL + i] = fresh ? 0 : level.differences[j];
        chunk.y[i] = now = fresh ? 0 : now + move;
        next = (next + 1) % CELL, next = next == best ? (next + 1) % CELL : next;
        const uint32 opened = 1u << next;
        if (fresh) cost = NEVER, best = next, best_start = i, least_cost = 0;
        const Row before = only(~opened, weight), off = only(~opened, Row(now) - mean);
        weight = before + w, begun = where(opened, float(i), begun);
        const Row kept = before / weight;
        cost = where(opened,
                     fresh                        ? 0
                     : i - best_start >= shortest ? penalty
                                                  : NEVER,
                     cost - least_cost);
        cost = lesser(cost + off * off * kept * w, Row(NEVER)), mean = Row(now) - off * kept;
        // Costs may be negative, and `largest` takes no such number.
        const uint32 allowed =
            (below(begun, float(i + 2 - shortest)) & below(cost, NEVER)) | 1u << best;
        const Row saving =
            only(allowed, greater(Row(lesser(lanes_of(cost)[best], 1e6f) + 1) - cost, Row(0.f)));
        if (const float most = largest(saving); most > 0) best = first_lane(~below(saving, most));
        least_cost = lanes_of(cost)[best],
        chunk.start[i] = short(best_start = int(lanes_of(begun)[best]));
    }
}

// Reads one chunk as a crowd, and sets its `marks` at the steps.
PASS Reading read_chunk(const Tile& t, int number, int which, float penalty) {
    const Level& level = t.levels[number];
    Chunk chunk{};
    const int own = which * CHUNK, end = lesser(own + CHUNK, level.bins),
              first = greater(own - CHUNK_MARGIN, 0);
    chunk.first = first, chunk.count = lesser(end + CHUNK_MARGIN, level.bins) - first;
    partition(t, number, penalty, chunk);

    Reading reading{0, 0, float(end - own)};
    for (int c = own / CELL; c * CELL < end; c++) t.marks[c] = 0;
    for (int stop = chunk.count, from; stop; stop = from) {
        from = chunk.start[stop - 1];
        float all = 0;
        for (int i = from; i < stop; i++) all += chunk.y[i] - chunk.y[from];
        const float flat = chunk.y[from] + all / (stop - from);
        for (int i = from; i < stop; i++) chunk.y[i] -= flat;
        if (const int j = first + from; from && j >= own && j < end && !has_bit(t.blocked, j))
            t.marks[j / CELL] |= 1u << j % CELL, reading.steps++;
    }

    // The rivals are the noise that was learnt, and white noise on walks of every strength. A walk
    // may jump, at a cost.
    const Model& model = *level.model;
    Row predictor = 0.f;
    for (int j = 0; j < ORDER; j++)
        predictor[j] = model.whiten[0][j][ORDER - 1] / model.whiten[0][ORDER - 1][ORDER - 1];
    float error[WALKS] = {}, age[WALKS] = {}, whiteness[WALKS], gains[WALKS + 1] = {};
    for (int k = 0; k < WALKS; k++) whiteness[k] = t.plan->whiteness[k];
    for (int from = 0; from < end - first; from += CELL) {
        const int size = lesser(CELL, end - first - from);
        const float floor = size * level.floor,
                    jump = JUMP_COST * level.loudness[(first + from) / CELL];
        float energy[WALKS + 1] = {};
        for (int i = from; i < from + size; i++) {
            const float limit = i == 0 || has_bit(t.blocked, first + i) ? -1 : jump;
            UNROLLED_FOR (int k = 0; k < WALKS; k++) {
                const float e =
                    chunk.d[CELL + i] + lesser(whiteness[k], age[k] / (age[k] + 1)) * error[k];
                energy[k] += lesser(e * e, jump), error[k] = e,
                                                  age[k] = e * e < limit ? age[k] + 1 : 0;
            }
        }
        if (first + from < own) continue;
        const Row learnt = head(correlate(chunk.d + from + 2, predictor), size),
                  rest = head(load(chunk.y + from), size);
        energy[WALKS] = dot(learnt, learnt);
        const float left = dot(rest, rest) + floor;
        for (int k = 0; k <= WALKS; k++) gains[k] += size / 2.f * logf((energy[k] + floor) / left);
    }
    reading.gain = gains[0];
    for (float gain : gains) reading.gain = lesser(reading.gain, gain);
    return reading;
}

// Adds the first `count` proposals to the known changes.
PASS void add_changes(Tile& t, int count) {
    if (!count) return;
    const int sure = sum(
        count, [&](int k) { return int(score_of(t.proposals[k]) > t.proposals[k].bar + SURE); });
    const int all = merge(t.changes, t.changes_count, t.proposals, count, t.spare);
    each(all, [&](int k) { t.changes[k] = t.spare[k]; });
    once([&] { t.changes_count = all, t.sure_count += sure; });
}

INLINE float luck(Reading reading) { return CROWD_LUCK * sqrtf(reading.steps); }

// Returns whether there is a crowd. A few chunks are tried first.
PASS bool find_crowd(Tile& t, int rung) {
    const int number = t.plan->rung_level[rung], width = 1 << number;
    const Level& level = t.levels[number];
    if (number == t.no_crowd_on) return false;
    const int chunks = divide_up(level.bins, CHUNK), tried = lesser(chunks, TRAINING / CHUNK);
    const float odds = -logf(lesser(float(t.plan->false_alarms), 0.1f)),
                penalty = 2 * (odds + logf(CHUNK_MARGIN));
    const Reading trial =
        sum(tried, [&](int k) { return read_chunk(t, number, probe(k, tried, chunks), penalty); });
    // Sparse steps are left to the search, unless they have passed for heavy tails and are beyond
    // doubt.
    const bool heavy = level.outputs[0].tails > 1,
               plain = trial.steps >= SHORTEST && evidence(trial) > odds * trial.steps;
    const bool dense = (trial.steps + 2) * CROWD >= trial.bins;
    if (dense && evidence(trial) < -luck(trial)) once([&] { t.no_crowd_on = number + 1; });
    if (!(dense || (heavy && plain)) || evidence(trial) < odds) return false;
    const Reading all = sum(chunks, [&](int which) {
        const Reading reading = read_chunk(t, number, which, penalty);
        if (evidence(reading) < -luck(reading))
            for (int c = which * CHUNK / CELL; c < lesser((which + 1) * CHUNK / CELL, level.cells);
                 c++)
                t.marks[c] = 0;
        return reading;
    });
    if (greater(evidence(trial) - luck(trial), evidence(all) - luck(all)) < odds - CROWD_LUCK)
        return false;
    // Chunks may place a step on their seam twice.
    each(chunks - 1, [&](int which) {
        const int c = (which + 1) * CHUNK / CELL;
        t.marks[c] &= ~lane_range(0, shortest_piece(t, number) - 1 - leading_zeros(t.marks[c - 1]));
    });
    auto describe = [&](int c, int slot) {
        for (uint32 left = t.marks[c]; left; left &= left - 1) {
            auto joins = [&](int j) {
                return j < level.bins && !has_bit(t.marks, j) && !has_bit(t.blocked, j);
            };
            const int at = c * CELL + first_lane(left);
            int before = 1, after = 1;
            while (before < CHUNK_MARGIN && joins(at - before)) before++;
            while (after < CHUNK_MARGIN && joins(at + after)) after++;
            Change change{};
            for (int j = 1; j < before; j++)
                change.size += level.differences[at - j] * (before - j) / before;
            for (int j = 0; j < after; j++)
                change.size += level.differences[at + j] * (after - j) / after;
            change.onset = at * width - 0.5, change.first = at * width - width / 2,
            change.stop = at * width + width / 2 + 1;
            change.rung = rung, change.level = number, change.edge = 1, change.round = NONE;
            change.deviation = sqrtf(level.loudness[c] * (1.f / before + 1.f / after)),
            change.bar = sqrtf(penalty);
            t.spare[slot++] = change;
        }
    };
    const int count = scan(level.cells, [&](int c) { return count_ones(t.marks[c]); }, describe);
    const float usual =
        sum(count, [&](int k) { return squared(t.spare[k].size); }) / greater(count, 1);
    add_changes(t,
                scan(
                    count, [&](int k) { return int(squared(FAINTER * t.spare[k].size) > usual); },
                    [&](int k, int slot) { t.proposals[slot] = t.spare[k]; }));
    return true;
}
