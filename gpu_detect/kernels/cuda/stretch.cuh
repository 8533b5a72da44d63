// A thread block's stretch of one channel: cells and their margins, in shared memory as stored.

static_assert(BLOCK == WARP, "one 32-bit word marks the spikes of a block");
constexpr int CELL_BLOCKS = CELL / BLOCK;

// The sweep's kernels all start with these parameters, which `Signal.launch` supplies.
#define SIGNAL_PARAMETERS                                                                      \
    const T* __restrict__ rows, int64 stride, int64 blocks, const int64* __restrict__ count,   \
    const double* __restrict__ scale, uint32* spikes, double* replacements

__device__ inline float narrow(double difference) {
    return float(clamp(difference, LARGEST_DIFFERENCE));
}

// Which channel and cells a thread block works on. Stretches of a channel are neighbours in the
// grid, so that the margins which they share are found in the cache.
struct Place {
    int64 channel;
    int first;  // position

    __device__ Place(int64 blocks, int cells) {
        const uint32 stretches = uint32((blocks - 1) / (cells * CELL_BLOCKS) + 1);
        channel = blockIdx.x / stretches;
        first = blockIdx.x % stretches * cells * CELL;
    }
};

template <class T, int SPAN> struct Stretch {
    T* stored;
    int start, count;  // the position of the first element, and the channel's number of positions
    double scale;
    float single_scale;  // 0 where float32 arithmetic could overflow or vanish

    // Reads with every thread, coalesced. The caller synchronises.
    __device__ Stretch(T (&shared)[padded(SPAN)], const T* row, int start, int count, double scale)
        : stored(shared), start(start), count(count), scale(scale) {
        const bool moderate = scale >= 0x1p-60 && scale <= 0x1p60;
        single_scale = sizeof(T) < sizeof(double) && moderate ? float(scale) : 0;
#pragma unroll 9  // loads in flight; more would cost registers
        for (int round = 0; round * THREADS < SPAN; round++) {
            const int i = round * THREADS + threadIdx.x;
            if (i < SPAN) stored[padded(i)] = holds(start + i) ? row[start + i] : T(0);
        }
    }

    __device__ bool holds(int position) const { return position >= 0 && position < count; }
    __device__ T sample(int position) const { return stored[padded(position - start)]; }
    __device__ double value(int position) const { return working_value(sample(position), scale); }

    // value(to) - value(from), in float32. A subtraction rounds correctly and the scale is a power
    // of two, so narrow samples get the same result without float64, which most cards run slowly.
    __device__ float rise(int from, int to) const {
        if (single_scale == 0) return narrow(value(to) - value(from));
        const float difference = float(sample(to)) - float(sample(from));
        return clamp(difference * single_scale, float(LARGEST_DIFFERENCE));
    }

    __device__ float difference(int position) const {
        return position > 0 ? rise(position - 1, position) : 0;
    }
};

// The roughness of the positions [from, to), given their differences.
template <class Differences> __device__ float roughness_of(int from, int to, Differences d) {
    float energy = 0, previous = d(max(from, 2) - 1);
    for (int at = max(from, 2); at < to; at++) {
        const float here = d(at);
        energy += (here - previous) * (here - previous);
        previous = here;
    }
    return energy / (6 * (to - from));
}
