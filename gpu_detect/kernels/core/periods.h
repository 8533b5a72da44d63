// Find the period of a cycle: a sharp peak in a periodogram, refined over the whole tile.

INLINE Pair operator*(Pair a, Pair b) {
    return {a.first * b.first - a.second * b.second, a.first * b.second + a.second * b.first};
}
INLINE Pair operator*(Pair a, float b) { return {a.first * b, a.second * b}; }
INLINE Pair conjugate(Pair a) { return {a.first, -a.second}; }
INLINE float power_of(Pair a) { return a.first * a.first + a.second * a.second; }

// Phases are whole turns over 2**32, so they wrap by themselves.
INLINE uint32 phase_of(double turns) { return uint32(int64((turns - floor(turns)) * 0x1p32)); }

// Cosine and sine, by Taylor's series of the half angle. The C library's are slow, and far larger
// on a GPU.
INLINE void turn(uint32 phase, float& cosine, float& sine) {
    const float x = int(phase) * (TAU * 0x1p-33f), xx = x * x;
    float c = 1, s = 1;
    UNROLL for (int k = 12; k; k -= 2) c = 1 - c * xx * (1.f / (k * (k - 1))),
                                       s = 1 - s * xx * (1.f / (k * (k + 1)));
    s *= x, cosine = c * c - s * s, sine = 2 * c * s;
}

INLINE Pair unit(uint32 phase) {
    Pair point;
    return turn(phase, point.first, point.second), point;
}

// Stockham's fast Fourier transform. `values` has room for 2.5 times `count`, a power of two.
PASS Pair* fourier(Pair* values, int count) {
    Pair *from = values, *to = values + count, *turns = to + count;
    const int half = count / 2;
    const uint32 step = 0x80000000u / half;
    each(half, [=](int i) { turns[i] = unit(0 - i * step); });
    for (int span = 1; span < count; span *= 2) {
        const int spacing = half / span;
        each(half, [=](int i) {
            const int k = i & (span - 1);
            const Pair even = from[i], odd = from[i + half] * turns[k * spacing];
            to[2 * i - k] = even + odd, to[2 * i - k + span] = even + odd * -1.f;
        });
        Pair* done = to;
        to = from, from = done;
    }
    return from;
}

INLINE int position_at(const Tile& t, double time) {
    if (!t.uneven)
        return int(clip(ceil((time - time_of(t, 0)) / t.interval), 0.0, double(t.count)));
    return count_before(t.count, [&](int p) { return time_of(t, p) < time; });
}

// Differences beyond this count for less, so that changes and spikes do not pass for a cycle.
INLINE float usual_limit(const float* d, int count) {
    return HUBER * sum(count, [=](int i) { return fabsf(d[i]); }) / count + 1e-30f;
}

struct Peak {
    float amplitude;
    int level;
    double period, start;
};

// The largest cycle that stands far above the spectrum on both sides of it, in a stretch of one
// level.
PASS Peak strongest_peak(Tile& t, int number) {
    const Level& level = t.levels[number];
    const int count = lesser(level.bins - 1, PROBE), first = 1 + (level.bins - 1 - count) / 2;
    int size = 2 * CELL;
    while (size < count) size *= 2;
    const double start = time_of(t, first << number), width = t.interval * (1 << number);
    const float limit = usual_limit(level.differences + first, count);
    const float* d = level.differences + first;
    // Wild differences that are too few to come with each cycle are changes, and are left out.
    const bool few =
        sum(count, [=](int i) { return int(fabsf(d[i]) > limit); }) < 2 * FEWEST_CYCLES;
    const float mean = sum(count, [=](int i) { return clip(d[i], -limit, limit); }) / count;
    Pair* values = (Pair*)t.work;
    float* moves = t.values;
    if (t.uneven)
        each(divide_up(count, CELL), [&](int c) {
            int j = divide_up(position_at(t, start + (c * CELL - 0.5) * width), 1 << number);
            for (int i = c * CELL; i < lesser(c * CELL + CELL, count); i++) {
                const double time = start + (i - 0.5) * width;
                while (j < level.bins && time_of(t, j << number) < time) j++;
                moves[i] = j < level.bins && time_of(t, j << number) < time + 2 * width
                               ? level.differences[j]
                               : mean;
            }
        });
    else
        each(count, [=](int i) { moves[i] = d[i]; });
    const uint32 step = 0xffffffffu / count;
    each(count, [=](int i) {
        const float move =
            few && fabsf(moves[i]) > limit ? 0 : clip(moves[i], -limit, limit) - mean;
        values[i] = {move * (1 - unit(i * step).first) / count, 0};
    });
    each(size - count, [=](int i) { values[count + i] = {}; });
    const Pair* spectrum = fourier(values, size);
    float *power = t.values, *amplitude = t.values + size / 2;
    each(size / 2, [&](int k) { power[k] = power_of(spectrum[k]); });
    const int lowest = divide_up(FEWEST_CYCLES * size, count), apart = 2 * size / count + 1;
    each(size / 2, [&](int k) {
        amplitude[k] = 0;
        if (k < lowest || k + 2 >= size / 2 || power[k] <= power[k - 1] || power[k] < power[k + 1])
            return;
        if (power[k] < t.levels[0].floor / count + squared(t.rounding)) return;
        for (int way = -1; way <= 1; way += 2) {
            float beside[BESIDE];
            for (int i = 0; i < BESIDE; i++) {
                const int other = k + way * (apart + i);
                beside[i] = power[other < 1           ? 2 - other
                                  : other >= size / 2 ? size - 1 - other
                                                      : other];
            }
            int low = 0;
            for (float value : beside) low += value * PEAK < power[k];
            if (2 * low < BESIDE) return;
        }
        amplitude[k] = sqrtf(power[k]) / unit(k * (0x80000000u / size)).second;
    });
    const int top = -least(size / 2, [=](int k) { return -bits_of(amplitude[k]); });
    if (!top) return {};
    const int k = least(size / 2, [=](int i) { return bits_of(amplitude[i]) == top ? i : size; });
    return {float_of(top), number, width * size / k, start};
}

// From the drift of the cycle's phase between blocks of whole cycles, ever further apart.
PASS double refine_period(Tile& t, Peak peak) {
    const int number = peak.level;
    const Level& level = t.levels[number];
    const double probed = t.interval * (lesser(level.bins, PROBE) << number);
    const double block = peak.period * greater(floor(probed / (8 * peak.period)), 1.0);
    const double start = greater(time_of(t, 0), peak.start - PROBE * block);
    const int blocks = int(lesser((time_of(t, t.count - 1) - start) / block, 2.0 * PROBE));
    const float limit = usual_limit(level.differences, level.bins);
    double frequency = 1 / peak.period;
    Pair* phasors = (Pair*)t.work;
    for (int lag = 1;; lag = lesser(4 * lag, 2 * blocks / 3)) {
        if (lag <= 4)
            each(blocks, [&](int b) {
                Pair all{};
                const int stop =
                    lesser(position_at(t, start + (b + 1) * block) >> number, level.bins);
                const int first = position_at(t, start + b * block) >> number;
                auto phase_at = [&](int j) {
                    return phase_of((start - time_of(t, j << number)) * frequency);
                };
                auto term = [&, d = level.differences](int j, uint32 phase) {
                    return unit(phase) * (clip(d[j], -limit, limit) / limit);
                };
                if (t.uneven)
                    for (int j = first; j < stop; j++) all = all + term(j, phase_at(j));
                else if (first < stop) {
                    const uint32 phase = phase_at(first),
                                 step = phase_of(-t.interval * (1 << number) * frequency);
                    float real = 0, imaginary = 0;
                    for (int j = first; j < stop; j++) {
                        float cosine, sine;
                        const float move = clip(level.differences[j], -limit, limit) / limit;
                        turn(phase + (j - first) * step, cosine, sine), real += move * cosine,
                            imaginary += move * sine;
                    }
                    all = {real, imaginary};
                }
                phasors[b] = all;
            });
        if (lag <= 4) peak.period = 1 / frequency;
        const Pair drift =
            sum(blocks - lag, [&](int b) { return phasors[b + lag] * conjugate(phasors[b]); }) *
            unit(phase_of((1 / peak.period - frequency) * lag * block));
        // A cycle keeps its phase. A heartbeat or a passing wave train does not.
        if (lag <= 4 && sqrtf(power_of(drift)) < COHERENT * sum(blocks - lag, [&](int b) {
                                                     return power_of(phasors[b]) +
                                                            power_of(phasors[b + lag]);
                                                 }) / 2)
            return 0;
        frequency += atan2f(drift.second, drift.first) / (TAU * lag * block);
        if (lag >= 2 * blocks / 3) return 1 / frequency;
    }
}

// Zero if there is no cycle.
PASS double find_period(Tile& t) {
    Peak best{};
    for (int number = 0; number < PROBED_LEVELS && t.levels[number].bins >= 2 * CELL; number += 3)
        if (const Peak peak = strongest_peak(t, number); peak.amplitude > best.amplitude)
            best = peak;
    return best.amplitude ? refine_period(t, best) : 0;
}
