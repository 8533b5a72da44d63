// A stream's scout: cheap fixed filters that say when the detector should look. It reads each
// sample once, so how the samples were cut into blocks changes nothing.

// Judges one filter by the mean magnitude of its own earlier outputs. The bar rises with each alarm
// and sinks back, so that a lively channel is not looked at all the time.
INLINE bool is_alarming(double& usual, double& wariness, double output, double rate) {
    const double size = fabs(output), bar = SCOUT_BAR * (1 + wariness) * usual;
    usual += rate * ((size > bar && bar > 0 ? bar : size) - usual), wariness *= 1 - 1.0 / TRAINING;
    return size > bar;
}

// Writes the position and the window of each alarm, and returns how many there are.
INLINE int scout(Scout* levels, int count, const double* samples, int64 first, int64 length,
                 int64* alarms) {
    constexpr int TAPS = 8;
    int raised = 0;
    for (int64 at = first + 1; at <= first + length; at++) {
        double sum = samples[at - 1 - first];
        for (int number = 0; number < count; number++) {
            // Level 0 watches single samples for a jump, and the others bins of 4, 8, 16 and so on.
            Scout& level = levels[number];
            const int shift = number ? number + 1 : 0;
            level.sum += sum;
            if (at & ((1ll << shift) - 1)) break;
            const int64 bins = at >> shift;
            sum = level.bins[bins % TAPS] = level.sum, level.sum = 0;
            auto bin = [&](int ago) { return level.bins[(bins - ago) & (TAPS - 1)]; };
            if (bins < TAPS) continue;
            const double rate =
                bins < TAPS + SCOUT_MEMORY ? 1.0 / (bins - TAPS + 1) : 1.0 / SCOUT_MEMORY;
            const int watched = number ? 3 : 1;
            const double late = bin(0) + bin(1), after = bin(2) + bin(3), before = bin(4) + bin(5),
                         early = bin(6) + bin(7);
            const double outputs[] = {number ? late + after - before - early : bin(0) - bin(1),
                                      late - early - 3 * (after - before),
                                      late + early - after - before};
            for (int k = 0; k < watched; k++) {
                if (!is_alarming(level.usual[k], level.wariness[k], outputs[k], rate) ||
                    bins < level.quiet_until || bins < 2 * TAPS)
                    continue;
                level.quiet_until = bins + TAPS, level.wariness[k] += 0.1;
                alarms[2 * raised] = at, alarms[2 * raised + 1] = TAPS << shift, raised++;
            }
        }
    }
    return raised;
}
