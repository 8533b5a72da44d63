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

// Each lane plus all those before it.
template <int SHIFT = 1, int... PICKS> INLINE Row running_total(Row row) {
    if constexpr (SHIFT == CELL)
        return row;
    else if constexpr (constexpr int i = sizeof...(PICKS); i < CELL)
        return running_total<SHIFT, PICKS..., CELL + i - SHIFT>(row);
    else
        return running_total<2 * SHIFT>(row + __builtin_shufflevector(Row(0.f), row, PICKS...));
}

// Of numbers that are not negative.
INLINE float largest(Row row) {
    return float_of(__builtin_reduce_max(__builtin_bit_cast(WholeRow, row)));
}

#else
#ifdef __CUDACC__
#define EACH_LANE TIGHT_FOR (int i = 0; i < CELL; i++)
#else  // g++ is slower if it may not unroll these once they are vectorised
#define EACH_LANE for (int i = 0; i < CELL; i++)
#endif

struct alignas(16) Row {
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
INLINE Row running_total(Row row) {
    EACH_LANE if (i) row[i] += row[i - 1];
    return row;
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
INLINE float* lanes_of(Row& row) { return (float*)&row; }

INLINE Row counting_from(int first) {
    float numbers[CELL];
    UNROLLED_FOR (int i = 0; i < CELL; i++) numbers[i] = i;
    return load(numbers) + float(first);
}

// The sum of the first `count` rows, each times its weight.
template <class RowAt> INLINE Row weighted_sum(RowAt row_at, const Row& weights, int count) {
    Row even = 0.f, odd = 0.f;  // two sums, so that neither waits for the other
    for (int j = 1; j < count; j += 2)
        even += row_at(j - 1) * lanes_of(weights)[j - 1], odd += row_at(j) * lanes_of(weights)[j];
    if (count % 2) even += row_at(count - 1) * lanes_of(weights)[count - 1];
    return even + odd;
}
INLINE Row combine(const Row* rows, const Row& weights, int count) {
    return weighted_sum([=](int j) { return rows[j]; }, weights, count);
}

// out[i] = the sum over j of taps[j] * values[i + j]. The last tap is zero.
INLINE Row correlate(const float* values, const Row& taps) {
    return weighted_sum([=](int j) { return load(values + j); }, taps, CELL - 1);
}

// As many float64 as a CPU works on side by side. A GPU gives each to a thread of its own.
#ifdef __CUDACC__
constexpr int SIDE_BY_SIDE = 1;
using Doubles = double;
#else
constexpr int SIDE_BY_SIDE = 8;
typedef double Doubles __attribute__((vector_size(8 * SIDE_BY_SIDE)));
#endif
INLINE double& lane(Doubles& values, int k) { return ((double*)&values)[k]; }
