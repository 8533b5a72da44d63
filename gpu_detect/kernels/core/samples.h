// From stored samples to the differences of level 0.

// Not by the processor's conversion: CuPy flushes denormals, which would erase tiny units.
INLINE double widen(int bits, int fraction_bits, int exponent_bits) {
    const int top = (1 << exponent_bits) - 1, exponent = bits >> fraction_bits & top;
    if (exponent == top) return double_of(0x7ffll << 52);
    const int whole = (bits & ((1 << fraction_bits) - 1)) | (exponent ? 1 << fraction_bits : 0);
    const double unit =
        double_of(int64(greater(exponent, 1) - top / 2 - fraction_bits + 1023) << 52);
    return (bits >> (fraction_bits + exponent_bits) & 1 ? -whole : whole) * unit;
}

// 64-bit integers are taken from an origin, or float64 would round them.
COMMON double read(const char* at, int type, int64 origin) {
    switch (type) {
        case FLOAT16:
            return widen(*(const unsigned short*)at, 10, 5);
        case FLOAT32: {
            const int bits = *(const int*)at;
            return bits & 0x7f800000 ? double(float_of(bits)) : widen(bits, 23, 8);
        }
        case FLOAT64:
            return *(const double*)at;
        case INT8:
            return *(const signed char*)at;
        case UINT8:
            return *(const unsigned char*)at;
        case INT16:
            return *(const short*)at;
        case UINT16:
            return *(const unsigned short*)at;
        case INT32:
            return *(const int*)at;
        case UINT32:
            return *(const uint32*)at;
        case INT64: {
            const int64 value = *(const int64*)at;
            return double((value >> 32) - (origin >> 32)) * 0x1p32 +
                   double(int64(uint32(value)) - uint32(origin));
        }
        default: {
            const uint64 value = *(const uint64*)at, from = origin;
            return value < from ? -double(from - value) : double(value - from);
        }
    }
}

INLINE bool is_finite(double value) { return (bits_of(value) >> 52 & 0x7ff) != 0x7ff; }
INLINE bool is_finite(float value) { return (bits_of(value) >> 23 & 0xff) != 0xff; }

INLINE double stored(const Tile& t, int position) {
    if (t.derived) return t.spread[position];
    return read(t.samples + index_of(t, position) * t.stride, t.type, t.origin);
}

// In working units, in which a typical difference is near 1.
INLINE double value(const Tile& t, int position) {
    const double scaled = clip(stored(t, position) * t.scale, -LARGEST_SAMPLE, LARGEST_SAMPLE);
    return t.has_baseline ? scaled - t.baseline[position] : scaled;
}

INLINE float narrow(double difference) {
    return float(clip<double>(difference, -LARGEST_DIFFERENCE, LARGEST_DIFFERENCE));
}

INLINE bool is_dense(const Tile& t, int type, int size) {
    return t.type == type && t.stride == size;
}

template <class T> INLINE int count_missing(const T* samples, int length) {
    return sum(length, [&](int i) { return int(!is_finite(samples[i])); });
}

// If `hopeful`, float32 samples whose start has no gap are taken to have none. `take_differences`
// then tells, which spares a pass over memory.
PASS void drop_missing(Tile& t, bool hopeful) {
    const char* samples = t.samples;
    const int64 stride = t.stride;
    const int type = t.type, length = t.length;
    int* index = t.index;
    auto compact = [&](auto present) {
        auto in_cell = [&](int c) {
            uint32 lanes = 0;
            if (c * CELL + CELL <= length)
                for (int i = 0; i < CELL; i++) lanes |= uint32(present(c * CELL + i)) << i;
            else
                for (int i = c * CELL; i < length; i++) lanes |= uint32(present(i)) << i % CELL;
            return count_ones(t.marks[c] = lanes);
        };
        return scan(divide_up(length, CELL), in_cell, [&](int c, int position) {
            const uint32 lanes = t.marks[c];
            if (lanes == ~0u)
                for (int i = 0; i < CELL; i++) index[position + i] = c * CELL + i;
            else
                for (uint32 left = lanes; left; left &= left - 1)
                    index[position++] = c * CELL + first_lane(left);
        });
    };
    int count = length;
    if (is_dense(t, FLOAT32, 4)) {
        if (count_missing((const float*)samples, hopeful ? lesser(length, TRAINING) : length))
            count = compact([&](int i) { return int(is_finite(((const float*)samples)[i])); });
    } else if (type <= FLOAT64 &&
               (!is_dense(t, FLOAT64, 8) || count_missing((const double*)samples, length))) {
        count = compact([&](int i) { return int(is_finite(read(samples + i * stride, type, 0))); });
    }
    once([&] {
        t.count = count, t.gappy = count < length;
        t.origin = type >= INT64 ? *(const int64*)(samples + length / 2 * stride) : 0;
    });
}

INLINE int probes_of(const Tile& t) { return clip(t.count / 8, SHORTEST_SIGNAL - 1, 2 * CELL); }
INLINE int exponent_of(double value) { return int(bits_of(value) >> 52 & 0x7ff); }

// Scales by a power of two, judging by a few differences, or by all where those few are zero.
PASS void choose_units(Tile& t) {
    auto move = [&](int p) { return exponent_of(stored(t, p + 1) / 2 - stored(t, p) / 2); };
    const int probes = probes_of(t);
    each(probes, [&](int k) { t.values[k] = float(move(probe(k, probes, t.count - 1))); });
    const int zeros = sum(probes, [&](int k) { return int(t.values[k] == 0); });
    int exponent = int(ranked(t.values, probes, lesser((probes + zeros) / 2, probes - 1)));
    if (2 * zeros > probes) {
        exponent = least(t.count - 1, [&](int p) { return move(p) ? move(p) : 2046; });
    }
    once([&] {
        t.scale = exponent == 2046 ? 1 : double_of(int64(clip(2045 - exponent, 1, 2046)) << 52);
    });
    const double precision = t.derived || t.type == FLOAT32 ? 0x1p-24
                             : t.type == FLOAT16            ? 0x1p-11
                                                            : 0x1p-53;
    each(probes, [&](int k) {
        t.values[k] = fabsf(narrow(precision * value(t, probe(k, probes, t.count))));
    });
    const float rounding = ranked(t.values, probes, probes * 3 / 4);
    once([&] { t.rounding = 2 * rounding + FLOAT32_LOSS; });
}

template <class T, class Real>
INLINE int take_differences(Tile& t, const T* __restrict__ samples, Real scale) {
    float* __restrict__ out = t.levels[0].differences;
    const int* __restrict__ index = t.index;
    const float* __restrict__ baseline = t.baseline;
    auto move = [=](int from, int to) {
        return clip<Real>((Real(samples[to]) - Real(samples[from])) * scale, -LARGEST_DIFFERENCE,
                          LARGEST_DIFFERENCE);
    };
    int missing = 0;
    if (t.gappy) {
        each(t.count - 1, [=](int p) { out[p + 1] = float(move(index[p], index[p + 1])); });
    } else {
        const int head = lesser(t.count, CELL);  // apart, so that the other stores are aligned
        each(head - 1, [=](int p) { out[p + 1] = float(move(p, p + 1)); });
        missing = sum(t.count - head, [=](int k) {
            out[CELL + k] = float(move(CELL + k - 1, CELL + k));
            return int(!is_finite(Real(samples[CELL + k])));
        });
    }
    if (t.has_baseline)
        each(t.count - 1, [=](int p) { out[p + 1] -= baseline[p + 1] - baseline[p]; });
    return missing;
}

// Zeroes what lies around the differences, so that filters and strips may run over the ends.
INLINE void pad(Level& level) {
    float *before = level.differences - CELL + 1, *after = level.differences + level.bins;
    const int end = (divide_up(level.cells, ABREAST) * ABREAST + 2) * CELL;
    each(CELL, [=](int i) { before[i] = 0; });
    each(end - level.bins, [=](int i) { after[i] = 0; });
}

// Returns how many samples are missing that `drop_missing` took to be present.
PASS int take_differences(Tile& t) {
    float* out = t.levels[0].differences;
    const bool is_single = !t.derived && is_dense(t, FLOAT32, 4);
    int missing = 0;
    if (!t.derived && is_dense(t, INT16, 2)) {
        take_differences(t, (const short*)t.samples, float(t.scale));
    } else if (is_single && t.scale > 0x1p-90 && t.scale < 0x1p90) {
        missing = take_differences(t, (const float*)t.samples, float(t.scale));
    } else if (!t.derived && is_dense(t, FLOAT64, 8)) {
        take_differences(t, (const double*)t.samples, t.scale);
    } else {
        each(t.count - 1, [&](int p) { out[p + 1] = narrow(value(t, p + 1) - value(t, p)); });
        if (is_single && !t.gappy) missing = count_missing((const float*)t.samples, t.count);
    }
    once([&] { t.levels[0].bins = t.count, t.levels[0].cells = divide_up(t.count, CELL); });
    pad(t.levels[0]);
    return missing;
}

// The last digit of a coarse sensor: the smallest move, where it is common and samples often
// repeat. A few equal steps, or a slow square wave, are no such thing.
PASS void find_quantum(Tile& t) {
    const float* d = t.levels[0].differences + 1;
    const int count = t.count - 1, probes = probes_of(t);
    float quantum = 0, moving = 1;
    if (8 * sum(probes, [&](int k) { return int(d[probe(k, probes, count)] == 0); }) > probes) {
        auto moved = [&](int i) { return d[i] == 0 ? 0x7f000000 : bits_of(fabsf(d[i])); };
        const float digit = float_of(least(count, moved));
        const int moves = sum(count, [&](int i) { return int(d[i] != 0); });
        const int digits =
            sum(count, [&](int i) { return int(d[i] != 0 && fabsf(d[i]) < 1.5f * digit); });
        const double start = value(t, 0);
        const bool ranges = sum(probes, [&](int k) {
            return int(fabs(value(t, probe(k, probes, count)) - start) > 1.5 * digit);
        });
        if (4 * digits > moves && digits >= CELL / 2 && (ranges || moves * CELL > count))
            quantum = digit;
        // Samples that are held for a moment, as from a slower sensor, are no flat pieces either.
        else if (4 * moves < count && moves * (SHORTEST + SHORTEST / 2) > count && moves >= CELL)
            quantum = sum(count, [=](int i) { return fabsf(d[i]); }) / moves * SUSPECT;
        moving = float(moves) / count;
    }
    once([&] { t.quantum = quantum, t.moving = moving; });
}

PASS void halve(Tile& t, int number) {
    Level& level = t.levels[number];
    const int bins = t.levels[number - 1].bins / 2;
    const float* __restrict__ fine = t.levels[number - 1].differences;
    float* __restrict__ coarse = level.differences;
    once([&] { level.bins = bins, level.cells = divide_up(bins, CELL); });
    if (bins < FEWEST_BINS / 2) return;
    each(bins,
         [=](int j) { coarse[j] = fine[2 * j] + 0.5f * (fine[2 * j - 1] + fine[2 * j + 1]); });
    pad(level);
}

PASS void build_pyramid(Tile& t) {
    for (int number = 1; number < t.plan->levels; number++) halve(t, number);
}
