// Compaction: move each channel's present samples together, and list the gaps in order.

constexpr int WORDS = CELL / WARP, ROUNDS = CELL / THREADS;
static_assert(CELL % THREADS == 0 && WORDS <= THREADS, "a cell is whole rounds of the threads");

// One thread block for each cell of each channel. The host has summed the tallies of `find_spikes`
// into the offsets. A row of `gaps` is (channel, position, samples missed so far).
template <class T>
__global__ void __launch_bounds__(THREADS)
drop_missing(const T* rows, int64 stride, int64 length, const int64* missing_before,
             const int64* gaps_before, T* packed, int* gaps) {
    __shared__ uint32 kept[1 + WORDS];  // one bit a sample, after a word for the cell before
    __shared__ int kept_before[WORDS], ends_before[WORDS];
    const uint32 cells = uint32((length + CELL - 1) / CELL), channel = blockIdx.x / cells;
    const int first = blockIdx.x % cells * CELL, thread = threadIdx.x, lane = thread % WARP;
    const T* row = rows + channel * stride;
    const auto gap_ends = [&](int word) {
        return kept[1 + word] & ~(kept[1 + word] << 1 | kept[word] >> (WARP - 1));
    };

    T mine[ROUNDS];
#pragma unroll
    for (int round = 0; round < ROUNDS; round++) {
        const int i = round * THREADS + thread;
        mine[round] = first + i < length ? row[first + i] : T(0);
    }
#pragma unroll
    for (int round = 0; round < ROUNDS; round++) {
        const int i = round * THREADS + thread;
        const uint32 votes = __ballot_sync(ALL_LANES, first + i < length && present(mine[round]));
        if (lane == 0) kept[1 + i / WARP] = votes;
    }
    if (thread == 0) kept[0] = first == 0 || present(row[first - 1]) ? ALL_LANES : 0;
    __syncthreads();

    if (thread < WORDS) {
        int samples = 0, ends = 0;
        for (int word = 0; word < thread; word++) {
            samples += __popc(kept[1 + word]);
            ends += __popc(gap_ends(word));
        }
        kept_before[thread] = samples;
        ends_before[thread] = ends;
    }
    __syncthreads();

    const int first_position = first - int(missing_before[blockIdx.x]);
    const uint32 earlier = (1u << lane) - 1;
#pragma unroll
    for (int round = 0; round < ROUNDS; round++) {
        const int i = round * THREADS + thread, word = i / WARP;
        if (!(kept[1 + word] >> lane & 1)) continue;
        const int position = first_position + kept_before[word] + __popc(kept[1 + word] & earlier);
        packed[channel * length + position] = mine[round];
        if (const uint32 ends = gap_ends(word); ends >> lane & 1) {
            const int in_cell = ends_before[word] + __popc(ends & earlier);
            int* gap = gaps + 3 * (gaps_before[blockIdx.x] + in_cell);
            gap[0] = channel;
            gap[1] = position;
            gap[2] = first + i - position;
        }
    }
}
