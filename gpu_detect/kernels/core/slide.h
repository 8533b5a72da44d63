// Any filter at every position, in float64, as `contract.py` states it.

#if defined(__clang__) && !defined(__CUDACC__)
#pragma clang fp reassociate(off)
#endif

// One call's work. The outputs of windows that do not fit are left as they are.
struct Sliding {
    const char* samples;
    int64 row_stride, stride;  // in bytes
    int64 channels, length, window, lead;
    double gain;
    const double*
        weights;  // the taps, or if there are `terms`, those of the head and then the tail
    int type, terms;
    int64 spacing;   // of the anchors
    double* before;  // `spacing` times SIDE_BY_SIDE numbers for each worker
    void* out;
};

constexpr int MOST_SUMS = 13;

INLINE void put(double* out, double sum) {
    *out = is_finite(sum) ? sum : double_of(0x7ff8ll << 48);
}
INLINE void put(float* out, double sum) {
    int bits = is_finite(float(sum)) ? bits_of(float(sum)) : 0x7fc00000;
#ifdef __CUDACC__
    // The conversion flushes a denormal to zero.
    if (fabs(sum) < 0x1p-126) bits = int(uint32(sum < 0) << 31 | uint32(fabs(sum) * 0x1p149 + 0.5));
#endif
    *(int*)out = bits;
}

template <class Out, class Sample>
INLINE void slide_taps(const Sliding& s, Sample sample, int64 worker, int64 workers) {
    constexpr int RUN = SIDE_BY_SIDE * SIDE_BY_SIDE;
    const int64 fitting = s.length - s.window + 1, runs = (fitting + RUN - 1) / RUN;
    for (int64 job = worker; job < s.channels * runs; job += workers) {
        const int64 channel = job / runs, first = job % runs * RUN;
        const int count = int(lesser<int64>(RUN, fitting - first));
        double level[RUN], sums[RUN];
        for (int i = 0; i < count; i++)
            level[i] = sample(channel, first + i + s.lead), sums[i] = s.gain * level[i];
        for (int64 j = 0; j < s.window; j++)
            for (int i = 0; i < count; i++)
                sums[i] += s.weights[j] * (sample(channel, first + i + j) - level[i]);
        for (int i = 0; i < count; i++)
            put((Out*)s.out + channel * s.length + first + i + s.lead, sums[i]);
    }
}

// Polynomial taps run as iterated sums, at a cost that does not grow with the window. Each window
// that holds an *anchor* sample is a part before it plus a part after it, and each part grows by
// one sample from window to window. Nothing is ever subtracted from a running sum, so a sample
// touches only its own windows. Neighbouring anchors are worked on side by side.
template <class Out, int TERMS, class Sample>
INLINE void slide_sums(const Sliding& s, Sample sample, int64 worker, int64 workers) {
    constexpr int N = SIDE_BY_SIDE;
    const int64 fitting = s.length - s.window + 1, spacing = s.spacing, group = spacing * N,
                groups = (fitting + group - 1) / group;
    for (int64 job = worker; job < s.channels * groups; job += workers) {
        const int64 channel = job / groups,
                    anchor = lesser(job % groups * group, fitting - group) + spacing - 1;
        // The last group is moved back to fit. It must not write what another thread does.
        const int64 own = lesser(spacing, fitting - job % groups * group);
        Out* out = (Out*)s.out + channel * s.length + anchor + s.lead;
        Doubles level, sums[TERMS];
        double weights[TERMS];
        auto gather = [&](int64 offset) {
            Doubles values;
            UNROLLED_FOR (int k = 0; k < N; k++)
                lane(values, k) = sample(channel, anchor + k * spacing + offset);
            return values;
        };
        auto restart = [&](int side) {
            UNROLLED_FOR (int p = 0; p < TERMS; p++)
                sums[p] = Doubles{}, weights[p] = p < s.terms ? s.weights[side * s.terms + p] : 0;
        };
        auto advance = [&](int64 offset) {
            Doubles next = gather(offset) - level, all{};
            UNROLLED_FOR (int p = 0; p < TERMS; p++)
                next = sums[p] += next, all += next * weights[p];
            return all;
        };
        Doubles* before = (Doubles*)s.before + worker;
        level = gather(0), restart(0);
        for (int64 back = 0; back < own; back++) before[back * workers] = advance(-back);
        restart(1);
        for (int64 back = s.window - 1; back >= 0; back--) {
            Doubles all = advance(s.window - 1 - back);
            if (back >= own) continue;
            all += before[back * workers] + level * s.gain;
            UNROLLED_FOR (int k = 0; k < N; k++) put(out + k * spacing - back, lane(all, k));
        }
    }
}

template <class Out, class Sample>
INLINE void slide_batch(const Sliding& s, Sample sample, int64 worker, int64 workers) {
    constexpr int USUAL_SUMS = 5;  // all that a step on a slope needs
    if (s.terms == 0)
        slide_taps<Out>(s, sample, worker, workers);
    else if (s.terms <= USUAL_SUMS)
        slide_sums<Out, USUAL_SUMS>(s, sample, worker, workers);
    else
        slide_sums<Out, MOST_SUMS>(s, sample, worker, workers);
}
