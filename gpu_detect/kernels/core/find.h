// One tile, from samples to events.

PASS void write_events(Tile& t, const Batch& batch, int job) {
    const Plan& plan = *t.plan;
    auto is_reported = [&](int k) { return int(t.proposals[k].kind != NONE); };
    const int count = sum(t.changes_count, is_reported);
    int64* first = (int64*)t.work;
    once([&] { *first = add_to(batch.written, count); });
    if (*first + count > batch.room) return;
    scan(t.changes_count, is_reported, [&](int k, int slot) {
        Change c = t.proposals[k];
        // The logarithm of the moves is smeared and skewed, and its posterior too sure.
        if (const int doubt = (c.high - c.low + 2) / 2; plan.spread)
            c.low -= doubt, c.high += doubt;
        const int order = plan.order[c.kind], tile = job % batch.tiles_count;
        const int at =
            clip(int(plan.fractional ? ceil(c.onset) : floor(c.onset + (order ? 1.5 : 1))), 1,
                 t.count - 1);
        const int64 start = batch.tiles[2 * tile];
        Event& event = batch.events[*first + slot];
        event.channel = job / batch.tiles_count, event.tile = tile, event.order = order,
        event.window = plan.rung_window[c.rung];
        // The fraction is rounded, so that adding a whole index to it is exact.
        event.index = start + index_of(t, at),
        event.position =
            event.index + floor(clip(c.onset - at, -1.0, 0.0) * 0x1p16 + 0.5) * 0x1p-16;
        event.index_low = start + index_of(t, clip(c.low, 1, at) - 1) + 1;
        event.index_high = start + index_of(t, clip(c.high, at, t.count - 1));
        event.size = t.derived ? exp(double(c.size)) : c.size / t.scale, event.score = score_of(c);
        for (int power = 0; power < order; power++) event.size /= t.interval;
    });
}

PASS void find_in_tile(Tile& t, const Batch& batch, int job) {
    const Plan& plan = *t.plan;
    Summary* summary = batch.summaries + job;
    once([&] {
        const int64 start = batch.tiles[2 * (job % batch.tiles_count)];
        t.samples =
            batch.samples + job / batch.tiles_count * batch.row_stride + start * batch.stride;
        t.ticks = batch.ticks ? batch.ticks + start : nullptr,
        t.length = int(batch.tiles[2 * (job % batch.tiles_count) + 1]);
        t.has_baseline = t.derived = t.erased = false, t.no_crowd_on = NONE,
        t.top_level = t.changes_count = t.sure_count = 0, t.phased = 0;
    });
    for (bool hopeful = true;; hopeful = false) {
        drop_missing(t, hopeful);
        once([&] { *summary = {}, summary->present = t.count; });
        if (t.count < SHORTEST_SIGNAL) return;
        find_interval(t);
        choose_units(t);
        if (!take_differences(t) || !hopeful) break;
    }
    clean(t);
    if (plan.spread) take_spread(t), prepare(t);
    remove_cycles(t, summary);
    if (t.uneven) close_gaps(t), build_pyramid(t);
    for (int rung = 0;
         rung < plan.rungs && t.levels[plan.rung_level[rung]].bins >= (rung ? 2 : 1) * FEWEST_BINS;
         rung++)
        search_rung(t, rung);
    if (!t.changes_count) return;
    review(t, batch.paper_taps);
    merge_close_changes(t);
    write_events(t, batch, job);
}

// Every `teams`-th job from `team` on. A job is one tile of one channel.
INLINE void find_in_batch(Tile& t, const Batch& batch, int team, int teams) {
    once([&] {
        t.plan = batch.plan, t.stride = batch.stride, t.type = batch.type;
        lay_out(t, *t.plan, batch.longest,
                batch.scratch + team * lay_out(t, *t.plan, batch.longest, nullptr));
        for (int k = 0; k < t.plan->levels && !batch.is_warm; k++)
            t.levels[k].model->made_for = NONE;
    });
    for (int job = team; job < batch.channels * batch.tiles_count; job += teams)
        find_in_tile(t, batch, job);
}
