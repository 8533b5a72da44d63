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
template <class Real> INLINE void turn_twice(Real half, Real& cosine, Real& sine) {
    Real c{}, s{};
    int factorial = 479001600;  // of 12
    UNROLLED_FOR (int k = 12; k >= 0; factorial /= greater(k * (k - 1), 1), k -= 2) {
        const float term = (k % 4 ? -1.f : 1.f) / factorial;
        c = c * (half * half) + term, s = s * (half * half) + term / (k + 1);
    }
    s *= half, cosine = c * c - s * s, sine = 2.f * c * s;
}

INLINE void turn(uint32 phase, float& cosine, float& sine) {
    turn_twice(int(phase) * (TAU * 0x1p-33f), cosine, sine);
}

INLINE Pair unit(uint32 phase) {
    Pair point;
    return turn(phase, point.first, point.second), point;
}

// Complex numbers: all the real parts, and then all the imaginary ones.
struct Series {
    float* parts;
    int count;
    METHOD Pair operator[](int k) const { return {parts[k], parts[count + k]}; }
    METHOD void set(int k, Pair value) const {
        parts[k] = value.first, parts[count + k] = value.second;
    }
};

// Stockham's fast Fourier transform. The count is a power of two, with room for as many again.
PASS Series fourier(Series series) {
    const int count = series.count, half = count / 2;
    float *from = series.parts, *to = from + 2 * count;
    for (int span = 1; span < count; span *= 2) {
        const int apart = greater(span, ABREAST);
        const float half_angle = -TAU / 4 / span;
        each_strip(half, [=](int i) {
            Floats cosine, sine;
            turn_twice(to_floats((lane_numbers() + i) & (span - 1)) * half_angle, cosine, sine);
            const Floats real = load_lanes(from + half + i),
                         imaginary = load_lanes(from + count + half + i);
            const Floats odd[] = {real * cosine - imaginary * sine,
                                  real * sine + imaginary * cosine};
            UNROLLED_FOR (int part = 0; part < 2; part++) {
                const Floats even = load_lanes(from + part * count + i);
                Floats plus = even + odd[part], minus = even - odd[part];
                interleave(plus, minus, span);
                float* at = to + part * count + 2 * i - (i & (apart - 1));
                store(at, plus), store(at + apart, minus);
            }
        });
        float* done = to;
        to = from, from = done;
    }
    return {from, count};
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
    float energy;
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
    float* tapered = t.work;
    each(2 * size, [=](int i) { tapered[i] = 0; });
    each_strip(count, [=](int i) {
        const Floats place = to_floats(lane_numbers() + i), move = load_lanes(moves + i);
        const Floats kept = clip(move, in_each_lane(-limit), in_each_lane(limit)) - mean;
        Floats cosine, sine;  // of the angle from the middle
        turn_twice(place * (TAU / 2 / count) - TAU / 4, cosine, sine);
        const Floats own = magnitude(move) > (few ? limit : HUGE_FLOAT) ? Floats{} : kept;
        store(tapered + i, place < float(count) ? own * (1.f + cosine) * (1.f / count) : Floats{});
    });
    const Series spectrum = fourier({tapered, size});
    float *power = t.values, *energy = t.work + 4 * size;
    each_strip(size / 2, [=](int k) {
        const float* real = spectrum.parts + k;
        store(power + k, squared(load_lanes(real)) + squared(load_lanes(real + size)));
    });
    each(CELL / 2,
         [=](int i) { power[-i] = power[2 + i], power[size / 2 + i] = power[size / 2 - 1 - i]; });
    const int lowest = divide_up(FEWEST_CYCLES * size, count), apart = 2 * size / count + 1;
    const float faintest = t.levels[0].floor / count + squared(t.rounding);
    each_strip(size / 2, [=](int k) {
        const Floats own = load_lanes(power + k), place = to_floats(lane_numbers() + k);
        auto stands = (place >= float(lowest)) & (place < size / 2 - 2.f) & (own >= faintest) &
                      (own > load_lanes(power + k - 1)) & (own >= load_lanes(power + k + 1));
        for (int way = -1; way <= 1; way += 2) {
            Floats lower{};
            for (int i = 0; i < BESIDE; i++)
                lower =
                    load_lanes(power + k + way * (apart + i)) * PEAK < own ? lower + 1.f : lower;
            stands &= lower > BESIDE / 2.f;
        }
        Floats cosine, sine;
        turn_twice(place * (TAU / 4 / size), cosine, sine);
        store(energy + k, stands ? own / squared(sine) : Floats{});  // of the samples' cycle
    });
    const int top = -least(size / 2, [=](int k) { return -bits_of(energy[k]); });
    if (!top) return {};
    const int k = least(size / 2, [=](int i) { return bits_of(energy[i]) == top ? i : size; });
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
                const int stop =
                    lesser(position_at(t, start + (b + 1) * block) >> number, level.bins);
                const int first = position_at(t, start + b * block) >> number;
                auto add_up = [&, d = level.differences](auto phase_at) {
                    float real = 0, imaginary = 0, cosine, sine;
                    for (int j = first; j < stop; j++) {
                        const float move = clip(d[j], -limit, limit) / limit;
                        turn(phase_at(j), cosine, sine), real += move * cosine,
                            imaginary += move * sine;
                    }
                    phasors[b] = {real, imaginary};
                };
                if (t.uneven)
                    return with_times(t, [&](auto time) {
                        add_up([&](int j) {
                            return phase_of((start - time(j << number)) * frequency);
                        });
                    });
                const uint32 phase = phase_of(
                                 (start - time_of(t, lesser(first << number, t.count - 1))) *
                                 frequency),
                             step = phase_of(-t.interval * (1 << number) * frequency);
                add_up([&](int j) { return phase + (j - first) * step; });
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
        if (const Peak peak = strongest_peak(t, number); peak.energy > best.energy) best = peak;
    return best.energy ? refine_period(t, best) : 0;
}
