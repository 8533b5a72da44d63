// The second pass, fused: block summaries, the pyramid of differences, every annihilator of the
// bank, each one's noise, and its peaks. No filter's output is ever stored.

// The outputs just outside the cell decide whether those just inside are peaks.
constexpr int MARGIN = (((TAPS / 2 + 1) << (LEVELS - 1)) + BLOCK - 1) / BLOCK * BLOCK;
constexpr int SPAN = CELL + 2 * MARGIN;
// A warp slides one filter across the cell, each lane over its own run of positions.
constexpr int RUN = CELL / WARP;
static_assert(PART % RUN == 0 && RUN >> (LEVELS - 1) > 0, "a run is whole bins of one part");

// Where a level's differences start among all of the pyramid's.
__device__ inline int level_start(int level) { return 2 * SPAN - (2 * SPAN >> level); }

// One annihilator on its level. Bins are counted from the start of the channel.
struct Filter {
    const float* pyramid;
    int offset, bins;  // of bin 0 in the pyramid; whole bins in the channel
    float taps[TAPS - 1];

    // Calls visit(bin, output) for the bins [from, to), reading each difference once.
    template <class Visit> __device__ void slide(int from, int to, Visit visit) const {
        float d[TAPS - 1];
#pragma unroll
        for (int k = 1; k < TAPS - 1; k++) d[k] = pyramid[padded(offset + from - TAPS / 2 + k)];
        for (int bin = from; bin < to; bin++) {
#pragma unroll
            for (int k = 1; k < TAPS - 1; k++) d[k - 1] = d[k];
            d[TAPS - 2] = pyramid[padded(offset + bin + TAPS / 2 - 1)];
            float output = 0;
#pragma unroll
            for (int k = 0; k < TAPS - 1; k++) output += taps[k] * d[k];
            visit(bin, bin >= TAPS / 2 && bin <= bins - TAPS / 2 ? output : 0);
        }
    }
};

// The cell's noise, from each lane's energy. Every lane gets the same value.
__device__ inline float cell_noise(float energy, int whole_parts, int level) {
    const int part = threadIdx.x % WARP * RUN / PART;
    constexpr int PARTS = QUARTER / PART;
    int apart = 1;
    for (; apart < PART / RUN; apart *= 2) energy += __shfl_xor_sync(ALL_LANES, energy, apart);
    if (part >= whole_parts) energy = __int_as_float(0x7f800000);  // infinity
    for (; apart < QUARTER / RUN; apart *= 2)
        energy = fminf(energy, __shfl_xor_sync(ALL_LANES, energy, apart));
    if (part / PARTS * PARTS >= whole_parts) energy = 0;
    for (; apart < WARP; apart *= 2) energy += __shfl_xor_sync(ALL_LANES, energy, apart);
    const int quarters = (whole_parts + PARTS - 1) / PARTS;
    return sqrtf(energy / (max(quarters, 1) * (PART >> level)));
}

// One thread block for each cell. `total` counts every candidate, even those beyond the `room`
// in `candidates`, whose rows are (channel, position, filter, the value's bits).
template <class T>
__global__ void __launch_bounds__(THREADS)
nominate(SIGNAL_PARAMETERS, int64 filters, const int* levels, const float* taps,
         const float* thresholds, double* means, float* roughness,
         int* candidates, int64 room, uint64* total) {
    __shared__ T stored[padded(SPAN)];
    __shared__ uint32 marks[SPAN / BLOCK];
    __shared__ float pyramid[padded(2 * SPAN)];
    const Place place(blocks, 1);
    const int length = int(count[place.channel]), start = place.first - MARGIN;
    if (place.first >= length) return;
    const int thread = threadIdx.x;
    const int64 blocks_before = place.channel * blocks;
    const Stretch<T, SPAN> y(stored, rows + place.channel * stride, start, length,
                             scale[place.channel]);
    if (thread < SPAN / BLOCK) {
        const int from = start + thread * BLOCK;
        marks[thread] = y.holds(from) ? spikes[blocks_before + from / BLOCK] : 0;
    }
    __syncthreads();

    const auto marked = [&](int at) { return marks[(at - start) / BLOCK] >> at % BLOCK & 1; };
    const auto cleaned = [&](int at) {
        return marked(at) ? replacements[blocks_before * BLOCK + at] : y.value(at);
    };
    for (int i = thread; i < SPAN; i += THREADS) {
        const int at = start + i;
        float d = 0;
        if (i > 0 && at > 0 && at < length)
            d = marked(at) || marked(at - 1) ? narrow(cleaned(at) - cleaned(at - 1))
                                             : y.difference(at);
        pyramid[padded(i)] = d;
    }
    __syncthreads();

    const int top = filters ? levels[filters - 1] : 0;
    for (int level = 1; level <= top; level++) {
        const auto finer = [&](int i) { return pyramid[padded(level_start(level - 1) + i)]; };
        for (int i = thread; i < SPAN >> level; i += THREADS)
            pyramid[padded(level_start(level) + i)] =
                i ? 0.5f * (finer(2 * i - 1) + finer(2 * i + 1)) + finer(2 * i) : 0;
        __syncthreads();
    }

    // The last threads take a block each, since the first have the longest filters to slide.
    const int from = place.first + (thread - (THREADS - CELL_BLOCKS)) * BLOCK;
    if (from >= place.first && from < length) {
        const int to = min(from + BLOCK, length);
        double sum = 0;
        for (int at = from; at < to; at++) sum += cleaned(at);
        means[blocks_before + from / BLOCK] = sum / (to - from);
        roughness[blocks_before + from / BLOCK] =
            roughness_of(from, to, [&](int at) { return pyramid[padded(at - start)]; });
    }

    for (int number = thread / WARP; number < filters; number += THREADS / WARP) {
        const int level = levels[number];
        Filter filter{pyramid, level_start(level) - (start >> level), length >> level, {}};
#pragma unroll
        for (int k = 0; k < TAPS - 1; k++) filter.taps[k] = taps[number * (TAPS - 1) + k];
        const int first = (place.first + thread % WARP * RUN) >> level;
        const int stop = min(first + (RUN >> level), filter.bins);

        float energy = 0, highest = 0;
        filter.slide(first, stop, [&](int, float output) {
            energy += output * output;
            highest = fmaxf(highest, fabsf(output));
        });
        const float noise = cell_noise(energy, min(length - place.first, CELL) / PART, level);
        const float limit = thresholds[number] * noise;
        if (highest <= limit) continue;

        float before = 0, value = 0;  // the two outputs that precede the one visited
        filter.slide(first - 1, stop + 1, [&](int bin, float after) {
            const float height = fabsf(value);
            if (bin > first && height > limit && height > fabsf(before) && height >= fabsf(after)) {
                if (const int64 slot = atomicAdd(total, 1ull); slot < room) {
                    int* row = candidates + 4 * slot;
                    row[0] = int(place.channel);
                    row[1] = (bin - 1) << level;
                    row[2] = number;
                    row[3] = __float_as_int(value);
                }
            }
            before = value;
            value = after;
        });
    }
}
