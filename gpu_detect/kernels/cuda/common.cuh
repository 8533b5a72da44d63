// What every kernel uses. Constants in capitals that no file defines are compile options, from
// contract.py and launch.py. NVRTC has no standard headers.

using int64 = long long;
using uint64 = unsigned long long;
using uint32 = unsigned int;

constexpr uint32 ALL_LANES = 0xffffffffu;

// Where element i of a shared array lives. One unused word in 33 keeps threads that each walk
// their own run of elements in different banks.
__host__ __device__ constexpr int padded(int i) { return i + int(uint32(i) / WARP); }

template <class T> __device__ T clamp(T value, T bound) {
    return value > bound ? bound : value < -bound ? -bound : value;
}

__device__ inline bool present(short) { return true; }
__device__ inline bool present(float sample) { return isfinite(sample); }
__device__ inline bool present(double sample) { return isfinite(sample); }

__device__ inline double widen(short sample) { return sample; }
__device__ inline double widen(double sample) { return sample; }
// CuPy compiles with denormals flushed to zero, which would erase a signal in tiny units.
__device__ inline double widen(float sample) {
    const int bits = __float_as_int(sample), fraction = bits & 0x7fffff;
    if (bits & 0x7f800000) return sample;
    return (bits < 0 ? -fraction : fraction) * 0x1p-149;
}

template <class T> __device__ double working_value(T sample, double scale) {
    const double value = widen(sample) * scale;
    return sizeof(T) < sizeof(double) ? value : clamp(value, LARGEST_SAMPLE);
}

__device__ inline float not_a_number() { return __int_as_float(0x7fc00000); }

__device__ inline int64 thread_in_grid() { return int64(blockIdx.x) * THREADS + threadIdx.x; }

// A thread's sample, where each channel's `length` samples are dealt to whole thread blocks.
struct Position {
    int64 channel, index;

    __device__ Position(int64 length, int thread) {
        const uint32 blocks = uint32((length + THREADS - 1) / THREADS);
        channel = blockIdx.x / blocks;
        index = int64(blockIdx.x % blocks) * THREADS + thread;
    }
};
