// How a CPU and a GPU share out work. A *team* works on one tile: a single CPU
// thread, or a thread block. Every member runs the code between these calls with the same values,
// and only the bodies given to them may write to memory. Each call ends with a barrier.

using int64 = long long;
using uint64 = unsigned long long;
using uint32 = unsigned int;

#ifdef __CUDACC__
#define INLINE __device__ __forceinline__
#define METHOD __device__ __forceinline__
#define PASS __device__ __noinline__
// For what is called from so many places that NVRTC would take long to inline it.
#define COMMON __device__ __noinline__
// NVRTC would take a third longer if it unrolled loops unasked. NOTHING hides `for` from this
// macro.
#define for(...) _Pragma("unroll 1") for (__VA_ARGS__)
#define NOTHING
#define UNROLLED_FOR _Pragma("unroll") for NOTHING
// In full, or an array would live on the stack, which is device memory.
#define TIGHT_FOR UNROLLED_FOR

constexpr bool ALONE_IN_TEAM = false;

INLINE int count_ones(uint32 bits) { return __popc(bits); }
INLINE int leading_zeros(uint32 bits) { return __clz(bits); }
INLINE int bits_of(float value) { return __float_as_int(value); }
INLINE int64 bits_of(double value) { return __double_as_longlong(value); }
INLINE float float_of(int bits) { return __int_as_float(bits); }
INLINE double double_of(int64 bits) { return __longlong_as_double(bits); }
INLINE void set_bits(uint32* word, uint32 bits) { atomicOr(word, bits); }
INLINE int64 add_to(int64* total, int64 amount) {
    return atomicAdd((uint64*)total, uint64(amount));
}

template <class Body> INLINE void each(int count, Body body) {
    for (int i = threadIdx.x; i < count; i += THREADS) body(i);
    __syncthreads();
}

// Goes between reading memory outside these calls and a call that overwrites it.
INLINE void barrier() { __syncthreads(); }

INLINE int* exchange() {
    __shared__ int words[THREADS / WARP * 8];
    return words;
}

// Leaves each group of `lanes` lanes with the same combination of their values.
template <class T, class Combine> INLINE T combine_lanes(T total, int lanes, Combine combine) {
    int words[sizeof(T) / 4];
    T other;
    UNROLLED_FOR (int apart = lanes / 2; apart; apart /= 2) {
        memcpy(words, &total, sizeof(T));
        UNROLLED_FOR (int& word : words) word = __shfl_xor_sync(~0u, word, apart);
        memcpy(&other, words, sizeof(T));
        total = combine(total, other);
    }
    return total;
}

// Combines in a fixed order, so that every run gives the same result.
template <class T, class Term, class Combine>
INLINE T reduce(int count, T total, Term term, Combine combine) {
    constexpr int WARPS = THREADS / WARP;
    T* of_warps = (T*)exchange();
    for (int i = threadIdx.x; i < count; i += THREADS) total = combine(total, term(i));
    total = combine_lanes(total, WARP, combine);
    if (threadIdx.x % WARP == 0) of_warps[threadIdx.x / WARP] = total;
    __syncthreads();
    total = combine_lanes(of_warps[threadIdx.x % WARPS], WARPS, combine);
    __syncthreads();
    return total;
}

// Gives `use` each index with the sum of the sizes before it, and returns the whole sum.
template <class Size, class Use> INLINE int scan(int count, Size size, Use use) {
    const int lane = threadIdx.x % WARP, warp = threadIdx.x / WARP;
    int total = 0;
    for (int first = 0; first < count; first += THREADS) {
        const int i = first + threadIdx.x, own = i < count ? size(i) : 0;
        int before = 0, in_warp = own;
        UNROLLED_FOR (int apart = 1; apart < WARP; apart *= 2) {
            const int other = __shfl_xor_sync(~0u, in_warp, apart);
            before += lane & apart ? other : 0, in_warp += other;
        }
        if (lane == 0) exchange()[warp] = in_warp;
        __syncthreads();
        before += total;
        UNROLLED_FOR (int other = 0; other < THREADS / WARP; other++)
            before += other < warp ? exchange()[other] : 0, total += exchange()[other];
        if (own) use(i, before);
        __syncthreads();
    }
    return total;
}

#else
#define INLINE static inline __attribute__((always_inline))
#define METHOD __attribute__((always_inline))
#define PASS static __attribute__((noinline))
#define COMMON INLINE
#define UNROLLED_FOR _Pragma("GCC unroll 64") for
// Unrolled in full, these make so much vector code that it runs slower.
#define TIGHT_FOR _Pragma("GCC unroll 1") for

constexpr bool ALONE_IN_TEAM = true;

// No C++ library is linked, so the C functions are named here.
extern "C" {
float sqrtf(float), fabsf(float), logf(float), expf(float), sinf(float), cosf(float);
float atan2f(float, float);
double sqrt(double), fabs(double), floor(double), ceil(double), log(double), exp(double);
}

INLINE int count_ones(uint32 bits) { return __builtin_popcount(bits); }
INLINE int leading_zeros(uint32 bits) { return bits ? __builtin_clz(bits) : 32; }
INLINE int bits_of(float value) { return __builtin_bit_cast(int, value); }
INLINE int64 bits_of(double value) { return __builtin_bit_cast(int64, value); }
INLINE float float_of(int bits) { return __builtin_bit_cast(float, bits); }
INLINE double double_of(int64 bits) { return __builtin_bit_cast(double, bits); }
INLINE void set_bits(uint32* word, uint32 bits) { *word |= bits; }
INLINE int64 add_to(int64* total, int64 amount) { return (*total += amount) - amount; }

template <class Body> INLINE void each(int count, Body body) {
    for (int i = 0; i < count; i++) body(i);
}

INLINE void barrier() {}

template <class T, class Term, class Combine>
INLINE T reduce(int count, T total, Term term, Combine combine) {
    for (int i = 0; i < count; i++) total = combine(total, term(i));
    return total;
}

template <class Size, class Use> INLINE int scan(int count, Size size, Use use) {
    int total = 0;
    for (int i = 0; i < count; i++)
        if (const int own = size(i)) use(i, total), total += own;
    return total;
}
#endif
