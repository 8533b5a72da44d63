// The first pass: mark spikes and work out their replacements, and tally the missing samples.

// A jump late in the block before the cells casts suspicion into it. That block's noise looks back
// further, and second differences further still.
constexpr int BLOCKS_BEHIND = LOOKBACK + 1, OWN_BLOCKS = SPIKE_CELLS * CELL_BLOCKS;
constexpr int SPIKE_SPAN = (BLOCKS_BEHIND + OWN_BLOCKS + 1) * BLOCK;
constexpr int REACH = 2 * BURST;
static_assert(LOOKBACK == 9, "the noise is a median of three medians of three");
static_assert(REACH < BLOCK && LOOKBACK + OWN_BLOCKS <= THREADS, "margins and threads suffice");

__device__ inline float middle(float a, float b, float c) {
    return fmaxf(fminf(a, b), fminf(fmaxf(a, b), c));
}

// Bubbles the larger half to the end. Every index is a constant, so the values stay in registers.
template <int N> __device__ double median(double (&values)[N]) {
#pragma unroll 1
    for (int pass = 0; pass <= N / 2; pass++) {
#pragma unroll
        for (int i = 1; i < N; i++) {
            const double a = values[i - 1], b = values[i];
            values[i - 1] = b < a ? b : a;
            values[i] = b < a ? a : b;
        }
    }
    return values[N / 2];
}

__device__ inline int mirrored(int i, int first, int last) {
    return last - abs(last - first - abs(i - first));
}

// Clears most suspects in float32: those within the limit of half their neighbours on either side,
// with too few steep steps around them for a slope to be taken off.
template <class S> __device__ bool plainly_ordinary(const S& y, int at, float noise) {
    if (at <= REACH || at >= y.count - REACH) return false;
    constexpr float ROUNDING = 0.999f;  // what is close to a limit goes to the exact test
    const float steep = ROUNDING * fminf(noise, float(LARGEST_DIFFERENCE));
    const float far = ROUNDING * fminf(float(SPIKE) * noise, float(LARGEST_DIFFERENCE));
    int above = 0, below = 0, rising = 0, falling = 0;
#pragma unroll 1
    for (int k = -REACH; k <= REACH; k++) {
        const float step = y.difference(at + k), away = abs(k) <= BURST ? y.rise(at, at + k) : 0;
        rising += step > steep;
        falling += step < -steep;
        above += away > far;
        below += away < -far;
    }
    return max(above, below) <= BURST && max(rising, falling) <= REACH;
}

template <class S> __device__ bool is_spike(const S& y, int at, double noise, double& centre) {
    const int last = y.count - 1;
    double steps[2 * REACH + 1], near[2 * BURST + 1];
#pragma unroll
    for (int k = -REACH; k <= REACH; k++) {
        const int j = max(mirrored(at + k, 1, last), 1);
        steps[k + REACH] = y.value(j) - y.value(j - 1);
    }
    double sharpest = 0;  // before the median puts the steps out of order
#pragma unroll
    for (int k = REACH - BURST; k < REACH + BURST; k++) {
        sharpest = fmax(sharpest, fabs(steps[k + 1] - steps[k]));
    }
    const double slope = median(steps), kept_slope = fabs(slope) > noise ? slope : 0;
#pragma unroll
    for (int k = 0; k <= 2 * REACH; k++) steps[k] = fabs(steps[k] - slope);
    const double typical_jump = median(steps);
#pragma unroll
    for (int k = -BURST; k <= BURST; k++) {
        const int j = mirrored(at + k, 0, last);
        near[k + BURST] = y.value(j) - kept_slope * (j - at);
    }
    centre = median(near);
    const double off = fabs(y.value(at) - centre);
    const double factor = off > sharpest ? PEAK_OVER_JUMPS : SPIKE_OVER_JUMPS;
    return off > fmax(SPIKE * noise, factor * typical_jump);
}

// Adds the missing samples in [from, to), and the gaps that end there, to a cell's tally.
template <class S> __device__ void tally_missing(const S& y, int from, int to, int* tally) {
    int missing = 0, ends = 0;
    bool after_present = from == 0 || present(y.sample(from - 1));
    for (int at = from; at < to; at++) {
        const bool here = present(y.sample(at));
        missing += !here;
        ends += here && !after_present;
        after_present = here;
    }
    if (missing) atomicAdd(tally, missing);
    if (ends) atomicAdd(tally + 1, ends);
}

// A thread block takes SPIKE_CELLS cells. The marks mean nothing in a channel with missing samples.
// Without the second bound, the assembler may spill the medians to fit a third block.
template <class T>
__global__ void __launch_bounds__(THREADS, 2) find_spikes(SIGNAL_PARAMETERS, int* tallies) {
    constexpr int SUMMARISED = LOOKBACK + OWN_BLOCKS;  // slot k is block first_block + k
    __shared__ T stored[padded(SPIKE_SPAN)];
    __shared__ float roughness[SUMMARISED], slope[SUMMARISED], noise[SUMMARISED];
    __shared__ uint32 jumps[SUMMARISED], marks[SUMMARISED];
    const Place place(blocks, SPIKE_CELLS);
    const int length = int(count[place.channel]);
    if (place.first >= length) return;
    const Stretch<T, SPIKE_SPAN> y(stored, rows + place.channel * stride,
                                   place.first - BLOCKS_BEHIND * BLOCK, length,
                                   scale[place.channel]);
    __syncthreads();

    // In the next two steps a thread walks one block.
    const int first_block = place.first / BLOCK - LOOKBACK, slot = threadIdx.x;
    const int block = first_block + slot, from = block * BLOCK, to = min(from + BLOCK, length);
    const bool walks = slot < SUMMARISED && y.holds(from), owned = walks && slot >= LOOKBACK;
    if (walks) {
        roughness[slot] = roughness_of(from, to, [&](int at) { return y.difference(at); });
        slope[slot] = y.rise(max(from - 1, 0), to - 1) / BLOCK;
    }
    const int64 cell = place.channel * ((blocks - 1) / CELL_BLOCKS + 1) + from / CELL;
    if (owned) tally_missing(y, from, to, tallies + 2 * cell);
    __syncthreads();

    uint32 jumped = 0;
    if (walks && slot >= LOOKBACK - 1) {
        const int oldest = max(block - LOOKBACK + 1, 0), used = (length + BLOCK - 1) / BLOCK;
        const auto recent = [&](int k) {  // a short channel repeats its blocks
            return roughness[(used < LOOKBACK ? k % used : oldest + k) - first_block];
        };
        const auto three = [&](int k) { return middle(recent(k), recent(k + 1), recent(k + 2)); };
        noise[slot] = sqrtf(middle(three(0), three(3), three(6)));
        const float expected = block ? slope[slot - 1] : 0, limit = float(SPIKE) * noise[slot];
        for (int at = from; at < to; at++)
            jumped |= uint32(at == 0 || fabsf(y.difference(at) - expected) > limit) << (at - from);
    }
    if (slot < SUMMARISED) jumps[slot] = jumped, marks[slot] = 0;
    __syncthreads();

    // The BURST positions from each jump on are suspects, and get a thread each.
    const int stop = length > REACH + 1 ? min(place.first + SPIKE_CELLS * CELL, length) : 0;
    for (int at = place.first + threadIdx.x; at < stop; at += THREADS) {
        const int own = at / BLOCK - first_block, bit = at % BLOCK;
        const uint64 recent_jumps = uint64(jumps[own]) << BLOCK | jumps[own - 1];
        if (!(recent_jumps >> (BLOCK + bit - BURST + 1) & ((1 << BURST) - 1))) continue;
        double centre;
        if (plainly_ordinary(y, at, noise[own]) || !is_spike(y, at, noise[own], centre)) continue;
        replacements[place.channel * blocks * BLOCK + at] = centre;
        atomicOr(&marks[own], 1u << bit);
    }
    __syncthreads();
    if (owned) spikes[place.channel * blocks + block] = marks[slot];
}
