// A `Row` is CELL numbers that are worked on together. Clang keeps it in vector registers, and
// elsewhere it is a loop. A set of its lanes is a word with a bit for each.

#if defined(__clang__) && !defined(__CUDACC__)
typedef float Row __attribute__((ext_vector_type(CELL), aligned(64)));
typedef int WholeRow __attribute__((ext_vector_type(CELL)));
typedef bool Lanes __attribute__((ext_vector_type(CELL)));

INLINE Row load(const float* at) {
    Row row;
    __builtin_memcpy(&row, at, sizeof row);
    return row;
}
INLINE uint32 below(Row a, Row b) {
    return __builtin_bit_cast(uint32, __builtin_convertvector(a < b, Lanes));
}
INLINE Row where(uint32 lanes, Row a, Row b) {
    return __builtin_convertvector(__builtin_bit_cast(Lanes, lanes), WholeRow) != 0 ? a : b;
}
INLINE Row lesser(Row a, Row b) { return b < a ? b : a; }
INLINE Row greater(Row a, Row b) { return a < b ? b : a; }
INLINE Row magnitude(Row row) { return __builtin_elementwise_abs(row); }
INLINE float total(Row row) {
    const auto sixteen = row.lo + row.hi;
    const auto eight = sixteen.lo + sixteen.hi;
    const auto four = eight.lo + eight.hi;
    const auto two = four.lo + four.hi;
    return two.x + two.y;
}
#ifdef __AVX512F__
typedef float HalfRow __attribute__((ext_vector_type(CELL / 2)));

// Adds taps SHIFT and SHIFT + 16 to the two halves of the sums, and then those that follow. Clang
// would choose a shuffle that needs a table and a copy.
template <int SHIFT>
INLINE void add_shifted(const HalfRow* values, const float* taps, HalfRow* sums) {
    HalfRow shifted[3] = {values[0], values[1], values[2]};
    UNROLL for (int k = 0; k < 3 && SHIFT; k++) __asm__("valignd %3, %1, %2, %0" :
                                                        "=v"(shifted[k]) : "v"(values[k]),
                                                        "v"(values[k + 1]), "i"(SHIFT));
    UNROLL for (int k = 0; k < 4; k++) sums[k + SHIFT % 2 * 4] +=
        shifted[k % 2 + k / 2] * taps[SHIFT + k / 2 * CELL / 2];
    if constexpr (SHIFT + 1 < CELL / 2) add_shifted<SHIFT + 1>(values, taps, sums);
}
#endif

// Of numbers that are not negative.
INLINE float largest(Row row) {
    return float_of(__builtin_reduce_max(__builtin_bit_cast(WholeRow, row)));
}

#else
#define EACH_LANE UNROLL_LANES for (int i = 0; i < CELL; i++)

struct Row {
    float lanes[CELL];
    Row() = default;
    METHOD Row(float value) { EACH_LANE lanes[i] = value; }
    METHOD float& operator[](int i) { return lanes[i]; }
    METHOD float operator[](int i) const { return lanes[i]; }
};

#define LANEWISE(declaration, lane) \
    INLINE Row declaration {        \
        Row row;                    \
        EACH_LANE row[i] = lane;    \
        return row;                 \
    }
#define OPERATOR(sign)                                                  \
    LANEWISE(operator sign(const Row& a, const Row& b), a[i] sign b[i]) \
    LANEWISE(operator sign(const Row& a, float b), a[i] sign b)         \
    INLINE void operator sign## = (Row & a, const Row& b) { EACH_LANE a[i] sign## = b[i]; }
OPERATOR(+)
OPERATOR(-)
OPERATOR(*)
OPERATOR(/)
LANEWISE(load(const float* at), at[i])
LANEWISE(where(uint32 lanes, const Row& a, const Row& b), lanes >> i & 1 ? a[i] : b[i])
LANEWISE(lesser(const Row& a, const Row& b), b[i] < a[i] ? b[i] : a[i])
LANEWISE(greater(const Row& a, const Row& b), a[i] < b[i] ? b[i] : a[i])
LANEWISE(magnitude(const Row& a), fabsf(a[i]))

INLINE uint32 below(const Row& a, const Row& b) {
    uint32 lanes = 0;
    EACH_LANE lanes |= uint32(a[i] < b[i]) << i;
    return lanes;
}
INLINE float total(const Row& row) {
    float all = 0;
    EACH_LANE all += row[i];
    return all;
}
INLINE float largest(const Row& row) {
    float top = 0;
    EACH_LANE top = top < row[i] ? row[i] : top;
    return top;
}
#endif

// Lanes [first, stop).
INLINE uint32 lane_range(int first, int stop) {
    first = first < 0 ? 0 : first > CELL ? CELL : first;
    stop = stop < first ? first : stop > CELL ? CELL : stop;
    return uint32((1ull << stop) - (1ull << first));
}

INLINE int first_lane(uint32 lanes) { return count_ones((lanes - 1) & ~lanes); }
INLINE int place_of_largest(const Row& row) { return first_lane(~below(row, largest(row))); }
INLINE Row only(uint32 lanes, const Row& row) { return where(lanes, row, 0.f); }
INLINE Row head(const Row& row, int count) { return only(lane_range(0, count), row); }
INLINE float dot(const Row& a, const Row& b) { return total(a * b); }
INLINE const float* lanes_of(const Row& row) { return (const float*)&row; }

// The sum of the first `count` rows, each times its weight.
INLINE Row combine(const Row* rows, const Row& weights, int count) {
    Row even = 0.f, odd = 0.f;  // two sums, so that neither waits for the other
    for (int j = 1; j < count; j += 2)
        even += rows[j - 1] * lanes_of(weights)[j - 1], odd += rows[j] * lanes_of(weights)[j];
    if (count % 2) even += rows[count - 1] * lanes_of(weights)[count - 1];
    return even + odd;
}

// out[i] = the sum over j of taps[j] * values[i + j]: the hottest loop of all. The last tap is
// zero.
INLINE Row correlate(const float* values, const Row& taps) {
#ifdef __CUDACC__
    // Unrolled, so that each value is loaded once and the sums stay in registers.
    float weights[CELL - 1], sums[CELL] = {};
    UNROLL for (int j = 0; j < CELL - 1; j++) weights[j] = taps[j];
    UNROLL for (int k = 0; k < 2 * CELL - 2; k++) {
        const float value = values[k];
        UNROLL for (int i = 0; i < CELL; i++) if (k - i >= 0 && k - i < CELL - 1) sums[i] +=
            weights[k - i] * value;
    }
    Row out;
    UNROLL for (int i = 0; i < CELL; i++) out[i] = sums[i];
    return out;
#elif defined(__clang__) && defined(__AVX512F__)
    // Every unaligned load of this width would straddle two cache lines, so shuffles do the
    // sliding.
    const Row early = load(values), late = load(values + CELL);
    const HalfRow halves[] = {early.lo, early.hi, late.lo, late.hi};
    HalfRow sums[8] = {};
    add_shifted<0>(halves, lanes_of(taps), sums);
    Row out;
    out.lo = sums[0] + sums[2] + (sums[4] + sums[6]),
    out.hi = sums[1] + sums[3] + (sums[5] + sums[7]);
    return out;
#else
    Row even = 0.f, odd = 0.f;
    UNROLL for (int j = 0; j < CELL - 1; j++)(j % 2 ? odd : even) +=
        load(values + j) * lanes_of(taps)[j];
    return even + odd;
#endif
}

// `correlate` with the taps 1, 2, ... 16, ... 2, 1, as two moving sums, each by doubling.
#if defined(__clang__) && !defined(__CUDACC__)
typedef float TwoRows __attribute__((ext_vector_type(2 * CELL)));

template <int SHIFT, int... LANES> INLINE void add_later(TwoRows& sums) {
    if constexpr (sizeof...(LANES) < 2 * CELL)
        add_later<SHIFT, LANES..., (sizeof...(LANES) + SHIFT) % (2 * CELL)>(sums);
    else
        sums += __builtin_shufflevector(sums, sums, LANES...);
}

INLINE Row correlate_triangle(const float* values) {
    TwoRows sums;
    __builtin_memcpy(&sums, values, sizeof sums);
    add_later<8>(sums), add_later<8>(sums), add_later<4>(sums), add_later<4>(sums);
    add_later<2>(sums), add_later<2>(sums), add_later<1>(sums), add_later<1>(sums);
    return sums.lo;
}
#else
INLINE Row correlate_triangle(const float* values) {
    float sums[2 * CELL - 2];
    UNROLL for (int i = 0; i < 2 * CELL - 2; i++) sums[i] = values[i];
    UNROLL for (int pass = 0; pass < 8; pass++)
        UNROLL for (int i = 0; i < 2 * CELL - 2; i++) if (const int later = i + (8 >> pass / 2);
                                                          later < 2 * CELL - 2) sums[i] +=
        sums[later];
    return load(sums);
}
#endif

// As many float64 as a CPU works on side by side. A GPU gives each to a thread of its own.
#ifdef __CUDACC__
constexpr int SIDE_BY_SIDE = 1;
using Doubles = double;
#else
constexpr int SIDE_BY_SIDE = 8;
typedef double Doubles __attribute__((vector_size(8 * SIDE_BY_SIDE)));
#endif
INLINE double& lane(Doubles& values, int k) { return ((double*)&values)[k]; }
