// Learn the cycles of a tile, and subtract them and the terms that the plan names.

struct Shape {
    Series table;  // the wave, and its slope as the imaginary part
    Pair energy;   // of each
    float rise;    // how many samples its rises take, over the least for a smooth cycle; zero if it
                   // is flat
};

// Learns a cycle's shape by folding the differences of its first cycles, and keeps the harmonics on
// which odd and even cycles agree. Only whole cycles are folded, or some slots would count once
// more than the rest.
PASS Shape fold(Tile& t, double period, double cycles) {
    const float samples = float(period / t.interval);
    int slots = 256;
    while (slots < 8 * samples && slots < t.plan->slots) slots *= 2;
    const int shift = leading_zeros(slots) + 1;
    find_phases(t, period);
    const uint32* phases = t.phases;
    const float* d = t.levels[0].differences;
    const double end = time_of(t, 0) + cycles * period;
    const int stop = count_before(t.count, [&](int p) { return time_of(t, p) <= end; });
    const float limit = usual_limit(d, stop), longest = 1 + greater(0.5f, samples / 16);

    // Whole numbers add up to the same in any order.
    constexpr float ONE = 1 << 20;
    struct Slot {
        int64 total, weight;  // the bits of the weight from COUNTED up are the number of moves
    }* totals = (Slot*)t.work;
    constexpr int COUNTED = 42;
    each(2 * slots, [=](int i) { totals[i] = {}; });
    each(divide_up(stop, CELL), [&](int c) {
        const int first = c * CELL;
        const Row steps = t.uneven ? pauses_in(t, c) / float(t.interval) + 1.f : Row(1.f);
        const Row move = load(d + first) / greater(steps, Row(1.f)),
                  w = Row(ONE) / greater(magnitude(move), Row(limit));
        int slot[CELL], weight[CELL], weighed[CELL];
        for (int i = 0; i < CELL; i++) {
            const uint32 before = phases[first + i - 1],
                         middle = before + (phases[first + i] - before) / 2;
            slot[i] = (middle + (1u << shift) / 4) >> (shift - 1);
            weight[i] = int(lanes_of(w)[i] * limit),
            weighed[i] = int(lanes_of(w)[i] * lanes_of(move)[i]);
        }
        for (uint32 left = lane_range(1 - first, stop - first) & ~below(longest, steps); left;
             left &= left - 1) {
            const int i = first_lane(left);
            add_to(&totals[slot[i]].total, weighed[i]);
            add_to(&totals[slot[i]].weight, weight[i] + (1ll << COUNTED));
        }
    });
    const int used = sum(2 * slots, [=](int i) { return int(totals[i].weight >> COUNTED); });
    const Series folded{(float*)(totals + 2 * slots), slots};
    Pair* harmonics = (Pair*)t.work;
    each(slots, [&](int k) {
        auto share = [&](int i) {
            return float(totals[i].total) /
                   (float(totals[i].weight & ((1ll << COUNTED) - 1)) + ONE / 20) *
                   float(totals[i].weight >> COUNTED) / (used + 1);
        };
        folded.set(k, {share(k), share(k + slots)});
    });
    const Series spectrum = fourier(folded);
    auto even = [=](int h) { return (spectrum[h] + conjugate(spectrum[slots - h])) * 0.5f; };
    auto odd = [=](int h) {
        return (spectrum[h] + conjugate(spectrum[slots - h]) * -1.f) * Pair{0, -0.5f};
    };
    const int top = lesser(int(samples / 2 + 0.01f) + 1, slots / 2);
    each(slots, [=](int h) { harmonics[h] = {}; });
    for (int first = 1; first < top; first *= 2) {
        const int count = lesser(first, top - first);
        const Pair band = sum(count, [&](int i) {
            return Pair{2 * (even(first + i) * conjugate(odd(first + i))).first,
                        power_of(even(first + i)) + power_of(odd(first + i))};
        });
        if (band.first > AGREEMENT * band.second)
            each(count, [&](int i) {
                harmonics[first + i] = (even(first + i) + odd(first + i)) *
                                       (2 * (first + i) > samples - 0.01f ? 0.5f : 1);
            });
    }

    // The real part of one transform is the wave, and the imaginary part its slope.
    each(slots / 2, [&](int h) {
        const Pair slope = harmonics[h],
                   wave = h && h < top
                              ? slope * Pair{0, -0.5f / unit(phase_of(h / (2.0 * samples))).second}
                              : Pair{};
        folded.set(h, conjugate(wave + slope * Pair{0, 1}));
        folded.set(h ? slots - h : slots / 2, wave + slope * Pair{0, -1});
    });
    const Series table = fourier(folded);
    const Pair energy =
        sum(slots, [=](int k) { return Pair{squared(table[k].first), squared(table[k].second)}; });
    if (energy.second == 0) return {};
    const float steep = samples / slots / sum(slots, [=](int k) {
                            return squared(squared(table[k].second) / energy.second);
                        });
    return {table, energy, steep / greater(samples / STEEP_SHARE, lesser(samples / 5, 4.f))};
}

// Unless it is `named`, a pattern of sharp steps stays in the signal. A plain one shows in its
// first cycles.
PASS Wave learn_cycle(Tile& t, double period, bool named, int number) {
    const double cycles = floor((time_of(t, t.count - 1) - time_of(t, 0)) / period);
    if (!named && cycles > 4 * TRIAL_CYCLES)
        if (const float rise = fold(t, period, TRIAL_CYCLES).rise; rise && rise < 0.5f) return {};
    const Shape shape = fold(t, period, cycles + (cycles < 2));
    if (!shape.rise || (!named && shape.rise < 1)) return {};
    const int slots = shape.table.count;
    const Pair units{1 / sqrtf(shape.energy.first / slots), 1 / sqrtf(shape.energy.second / slots)};
    Pair* kept = t.tables + number * t.plan->slots;
    each(slots, [&](int k) {
        kept[k] = {shape.table[k].first * units.first, shape.table[k].second * units.second};
    });
    return {CYCLE, period, kept, slots};
}

// Every wave is first subtracted as a steady one. A wave that wandered at once would take in its
// neighbours in period, except at the ends.
PASS void remove_cycles(Tile& t, Summary* summary) {
    const Plan& plan = *t.plan;
    Wave* waves = t.waves;
    int count = 0, found = 0;
    auto keep = [&](Wave wave) { once([&] { waves[count] = wave; }), count++; };
    for (int sweep = 0; sweep < SWEEPS && plan.terms; sweep++) {
        for (int term = 0; term < plan.terms; term++) {
            Wave wave{plan.term_kind[term], plan.term_value[term]};
            if (wave.kind == CYCLE) wave = learn_cycle(t, wave.value, true, count);
            if (wave.kind == NONE) continue;
            if (wave.kind == EXPONENTIAL) take_differences(t);
            draw(t, wave), subtract(t, wave);
            if (wave.kind == EXPONENTIAL)
                prepare(t);
            else if (sweep == 0)
                keep(wave);
        }
        prepare(t);
    }
    bool changed = false;
    for (;; changed = true, build_pyramid(t)) {
        const double period = found < MOST_PERIODS ? find_period(t) : 0;
        bool is_new = period;
        for (int k = 0; k < count && is_new; k++)
            is_new = waves[k].wanders || fabs(waves[k].value / period - 1) * SLOWEST_BEAT > 1;
        if (const Wave wave = is_new ? learn_cycle(t, period, t.derived, count) : Wave{};
            wave.kind != NONE) {
            draw(t, wave);
            for (int sweep = 0; sweep < SWEEPS; sweep++) subtract(t, wave);
            once([&] { summary->periods[found] = float(period); }), found++, keep(wave);
            continue;
        }
        for (int k = 0; k < count && changed && count > 1; k++)
            draw(t, waves[k]), subtract(t, waves[k]);
        bool loosened = false;
        for (int k = 0; k < count; k++) {
            if (waves[k].wanders || !is_wandering(t, waves[k])) continue;
            once([&] { waves[k].wanders = true; }), loosened = true;
            for (int sweep = 0; sweep < SWEEPS; sweep++) subtract(t, waves[k]);
        }
        if (!loosened) break;
    }
    if (changed) prepare(t);  // a cycle may have hidden spikes
}
