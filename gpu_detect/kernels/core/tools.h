// Small tools, on top of the team's loops.

constexpr float HUGE_FLOAT = 3e38f, TINY = 1e-30f, TAU = 6.28318530718f;

template <class T> INLINE T lesser(T a, T b) { return b < a ? b : a; }
template <class T> INLINE T greater(T a, T b) { return a < b ? b : a; }
template <class T> INLINE T clip(T value, T low, T high) {
    return lesser(greater(value, low), high);
}
template <class T> INLINE T squared(T value) { return value * value; }
template <class T> INLINE T median(T a, T b, T c) { return clip(c, lesser(a, b), greater(a, b)); }
INLINE int divide_up(int a, int b) { return (a + b - 1) / b; }

// The middle of the part with this number, of `parts` equal parts of `count`.
INLINE int probe(int number, int parts, int count) {
    return int(int64(2 * number + 1) * count / (2 * parts));
}

struct Span {
    int first, stop;
};

struct Pair {
    float first, second;
};
INLINE Pair operator+(Pair a, Pair b) { return {a.first + b.first, a.second + b.second}; }

template <class Body> INLINE void once(Body body) {
    barrier();
    each(1, [&](int) { body(); });
}

template <class Term> INLINE auto sum(int count, Term term) {
    using T = decltype(term(0));
    return reduce(count, T{}, term, [](T a, T b) { return T{a + b}; });
}

// `sum` over the few indices that pass a quick test. A CPU tries that on many at once.
template <class Test, class Term> INLINE int sum_where(int count, Test test, Term term) {
    constexpr int RUN = ALONE_IN_TEAM ? 2 * CELL : 1;
    return sum(divide_up(count, RUN), [&](int run) {
        const int first = run * RUN, stop = lesser(first + RUN, count);
        int passed = 0, all = 0;
        for (int i = first; i < stop; i++) passed |= test(i);
        for (int i = first; passed && i < stop; i++) all += test(i) ? term(i) : 0;
        return all;
    });
}

template <class Term> INLINE int least(int count, Term term) {
    return reduce(count, 0x7fffffff, term, [](int a, int b) { return lesser(a, b); });
}

// Batcher's sorting network, which has no branches. For an even count this is the upper median.
template <int COUNT> INLINE float median_of(const float* given) {
    float values[COUNT];
    UNROLLED_FOR (int i = 0; i < COUNT; i++) values[i] = given[i];
    constexpr struct Network {
        int size = 0, low[4 * COUNT] = {}, high[4 * COUNT] = {};
        METHOD constexpr Network() {
            for (int p = 1; p < COUNT; p *= 2)
                for (int k = p; k; k /= 2)
                    for (int j = k % p; j + k < COUNT; j += 2 * k)
                        for (int i = j; i < j + k && i + k < COUNT; i++)
                            if (i / (2 * p) == (i + k) / (2 * p))
                                low[size] = i, high[size++] = i + k;
        }
    } network;
    UNROLLED_FOR (int n = 0; n < network.size; n++) {
        const float a = values[network.low[n]], b = values[network.high[n]];
        values[network.low[n]] = lesser(a, b), values[network.high[n]] = greater(a, b);
    }
    return values[COUNT / 2];
}

// The value at `rank` among values that are not negative. Many are ranked a bit at a time.
PASS float ranked(const float* values, int count, int rank) {
    if (count <= 2 * CELL)
        return float_of(least(count, [=](int i) {
            const uint32 early = below(values[i], load(values)) & lane_range(0, count);
            const uint32 late = below(values[i], load(values + CELL)) & lane_range(0, count - CELL);
            return count - count_ones(early) - count_ones(late) > rank ? bits_of(values[i])
                                                                       : 0x7fffffff;
        }));
    int found = 0;
    for (int bit = 1 << 30; bit; bit /= 2) {
        const int trial = found | bit;
        if (sum(count, [=](int i) { return int(bits_of(values[i]) < trial); }) <= rank)
            found = trial;
    }
    return float_of(found);
}

// How many of `count` things, which are in order, are `before`.
template <class Before> INLINE int count_before(int count, Before before) {
    int low = 0;
    while (low < count) {
        const int middle = (low + count) / 2;
        if (before(middle))
            low = middle + 1;
        else
            count = middle;
    }
    return low;
}

// Merges two lists that are in order of `first`.
template <class T> INLINE int merge(const T* a, int a_count, const T* b, int b_count, T* out) {
    each(a_count, [&](int i) {
        out[i + count_before(b_count, [&](int j) { return b[j].first < a[i].first; })] = a[i];
    });
    each(b_count, [&](int j) {
        out[j + count_before(a_count, [&](int i) { return a[i].first <= b[j].first; })] = b[j];
    });
    return a_count + b_count;
}
