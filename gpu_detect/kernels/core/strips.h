// `Floats` are ABREAST numbers, one in each lane of a CPU's vector register. A GPU's lanes are its
// threads, so there they are one number. A *strip* is ABREAST cells with a lane each: one body then
// serves all of them, and never has to sum across lanes.

constexpr int WIDEST_STRIP = 16;  // for which there is room in every array that a strip passes over

#if !defined(__CUDACC__) && (defined(__clang__) || __GNUC__ >= 12)
#if defined(__AVX512F__)
constexpr int ABREAST = 16;
#elif defined(__AVX2__)
constexpr int ABREAST = 8;
#else
constexpr int ABREAST = 4;
#endif
typedef float Floats __attribute__((vector_size(4 * ABREAST)));
typedef int Wholes __attribute__((vector_size(4 * ABREAST)));

template <class Lanes = Floats> INLINE Lanes load_lanes(const void* at) {
    Lanes lanes;
    __builtin_memcpy(&lanes, at, sizeof lanes);
    return lanes;
}
template <class Lanes> INLINE void store(void* at, Lanes lanes) {
    __builtin_memcpy(at, &lanes, sizeof lanes);
}
INLINE Floats to_floats(Wholes lanes) { return __builtin_convertvector(lanes, Floats); }
INLINE Floats magnitude(Floats lanes) { return Floats(Wholes(lanes) & 0x7fffffff); }

INLINE Wholes count_ones(Wholes lanes) {
    UNROLLED_FOR (int k = 0; k < ABREAST; k++) lanes[k] = count_ones(uint32(lanes[k]));
    return lanes;
}

INLINE Wholes lane_numbers() {
    Wholes lanes{};
    UNROLLED_FOR (int k = 0; k < ABREAST; k++) lanes[k] = k;
    return lanes;
}

// One half of what taking SPAN lanes from each in turn gives, within every GROUP lanes.
template <int SPAN, int GROUP, int HALF, int... PICKS> INLINE Floats zipped(Floats a, Floats b) {
    if constexpr (constexpr int k = sizeof...(PICKS), j = k % GROUP; k < ABREAST) {
        constexpr int pick = k - j + HALF * GROUP / 2 + j / (2 * SPAN) * SPAN + j % SPAN;
        return zipped<SPAN, GROUP, HALF, PICKS..., pick + j / SPAN % 2 * ABREAST>(a, b);
    } else {
        return __builtin_shufflevector(a, b, PICKS...);
    }
}

template <int SPAN, int GROUP> INLINE void zip(Floats& a, Floats& b) {
    const Floats early = zipped<SPAN, GROUP, 0>(a, b);
    b = zipped<SPAN, GROUP, 1>(a, b), a = early;
}

template <int SPAN = ABREAST / 2> INLINE float total(Floats lanes) {
    if constexpr (SPAN == 0) {
        return lanes[0];
    } else {
        Floats other = lanes;
        zip<SPAN, 2 * SPAN>(lanes, other);
        return total<SPAN / 2>(lanes + other);
    }
}

// Takes `span` lanes from each in turn. It is a power of two, and one of ABREAST or more moves
// none.
template <int SPAN = 1> INLINE void interleave(Floats& a, Floats& b, int span) {
    if constexpr (SPAN < ABREAST)
        span == SPAN ? zip<SPAN, ABREAST>(a, b) : interleave<2 * SPAN>(a, b, span);
}

// out[i] has, in lane k, value i of the k-th cell from `first`. COUNT is a multiple of four.
template <int COUNT> INLINE void load_strip(const float* first, Floats* out) {
    TIGHT_FOR (int i = 0; i < COUNT; i += 4) {
        // The processor does not foresee reads this far apart.
        UNROLLED_FOR (int line = 0; line < ABREAST / 4; line++) {
            if (i < CELL)
                __builtin_prefetch(first + (ABREAST + 2) * CELL + i * ABREAST + line * 16);
        }
        // Loads move whole fours to their place, which leaves little to the slower shuffles.
        Floats fours[4];
        UNROLLED_FOR (int k = 0; k < ABREAST; k++) {
            __builtin_memcpy((float*)&fours[k % 4] + k / 4 * 4, first + k * CELL + i, 16);
        }
        zip<1, 4>(fours[0], fours[1]), zip<1, 4>(fours[2], fours[3]);
        zip<2, 4>(fours[0], fours[2]), zip<2, 4>(fours[1], fours[3]);
        out[i] = fours[0], out[i + 1] = fours[2], out[i + 2] = fours[1], out[i + 3] = fours[3];
    }
}

#else
constexpr int ABREAST = 1;
using Floats = float;
using Wholes = int;

template <class Lanes = Floats> INLINE Lanes load_lanes(const void* at) { return *(Lanes*)at; }
template <class Lanes> INLINE void store(void* at, Lanes lanes) { *(Lanes*)at = lanes; }
INLINE Floats to_floats(Wholes lanes) { return float(lanes); }
INLINE Floats magnitude(Floats lanes) { return fabsf(lanes); }
INLINE Wholes lane_numbers() { return 0; }
INLINE float total(Floats lanes) { return lanes; }
INLINE void interleave(Floats&, Floats&, int) {}

// A warp's threads read far apart, so each takes as much as one load can bring.
template <int COUNT> INLINE void load_strip(const float* first, Floats* out) {
    struct alignas(16) Four {
        float values[4];
    };
    TIGHT_FOR (int i = 0; i < COUNT; i += 4) {
        const Four four = *(const Four*)(first + i);
        UNROLLED_FOR (int k = 0; k < 4; k++) out[i + k] = four.values[k];
    }
}
#endif

INLINE Floats in_each_lane(float value) { return Floats{} + value; }

// Gives `body` the first of every ABREAST things. The last strip may run past them.
template <class Body> INLINE void each_strip(int count, Body body) {
    each(divide_up(count, ABREAST), [&](int strip) { body(strip * ABREAST); });
}
