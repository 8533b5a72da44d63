// Any stored type and strides to contiguous rows of short, float or double.

struct Half { unsigned short bits; };

// The narrowest of those types that holds every value. Only 64-bit integers need the origin.
__device__ inline short to_row(signed char x, int64) { return x; }
__device__ inline short to_row(unsigned char x, int64) { return x; }
__device__ inline short to_row(short x, int64) { return x; }
__device__ inline float to_row(unsigned short x, int64) { return x; }
__device__ inline float to_row(float x, int64) { return x; }
__device__ inline double to_row(int x, int64) { return x; }
__device__ inline double to_row(uint32 x, int64) { return x; }
__device__ inline double to_row(double x, int64) { return x; }

__device__ inline float to_row(Half x, int64) {
    const int exponent = x.bits >> 10 & 31, fraction = x.bits & 1023;
    const int rebiased = exponent == 31 ? 255 : exponent + 127 - 15;
    const float size = exponent ? __int_as_float(rebiased << 23 | fraction << 13)
                                : fraction * 0x1p-24f;
    return x.bits >> 15 ? -size : size;
}

// The distance from the origin always fits in 64 unsigned bits.
__device__ inline double to_row(uint64 x, int64 origin) {
    return x < uint64(origin) ? -double(origin - x) : double(x - origin);
}
__device__ inline double to_row(int64 x, int64 origin) {
    return x < origin ? -double(uint64(origin) - x) : double(uint64(x) - origin);
}

// A thread block moves a patch of `height` channels, a power of two. It reads along whichever axis
// is closer in memory and writes along time, so both are coalesced.
template <class Stored, class Row = decltype(to_row(Stored(), 0))>
__global__ void __launch_bounds__(THREADS)
to_rows(const Stored* samples, int64 channel_step, int64 time_step, const int64* origin,
        int64 channels, int64 length, int64 height, Row* rows) {
    __shared__ Row patch[PATCH + WARP];  // each channel is padded by one
    const int tall = int(height), wide = PATCH / tall;
    const uint32 across = uint32((length + wide - 1) / wide);
    const int64 top = int64(blockIdx.x / across) * tall, left = int64(blockIdx.x % across) * wide;
    const bool time_first = llabs(channel_step) < llabs(time_step);
    const int tall_bits = __popc(tall - 1), wide_bits = __popc(wide - 1);

    for (int i = threadIdx.x; i < PATCH; i += THREADS) {
        const int y = time_first ? i & (tall - 1) : i >> wide_bits;
        const int x = time_first ? i >> tall_bits : i & (wide - 1);
        if (top + y < channels && left + x < length) {
            const Stored sample = samples[(top + y) * channel_step + (left + x) * time_step];
            patch[y * (wide + 1) + x] = to_row(sample, origin[top + y]);
        }
    }
    __syncthreads();
    for (int i = threadIdx.x; i < PATCH; i += THREADS) {
        const int y = i >> wide_bits, x = i & (wide - 1);
        if (top + y < channels && left + x < length)
            rows[(top + y) * length + left + x] = patch[y * (wide + 1) + x];
    }
}
