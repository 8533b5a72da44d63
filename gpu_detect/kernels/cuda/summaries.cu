// Summaries of another kernel's values, for the published rule and for signal models.

// A `team` of neighbouring lanes, a power of two, reads each block of values.
template <class T>
__global__ void __launch_bounds__(THREADS)
block_peaks(const T* rows, int64 stride, int64 length, int64 block, int64 team, int64 all_blocks,
            int64* at, double* height, double* energy) {
    const int64 number = thread_in_grid() / team, blocks = (length + block - 1) / block;
    const int member = int(threadIdx.x & (team - 1));
    int64 peak = -1;
    double highest = -1, squares = 0;
    int count = 0;
    if (number < all_blocks) {
        const T* x = rows + number / blocks * stride;
        const int64 start = number % blocks * block;
        for (int64 i = start + member; i < start + block && i < length; i += team) {
            const double size = fabs(x[i]);
            if (isnan(size)) continue;
            if (size > highest) highest = size, peak = i;
            squares += size * size;
            count++;
        }
    }
    for (int apart = 1; apart < team; apart *= 2) {
        const double rival = __shfl_xor_sync(ALL_LANES, highest, apart);
        const int64 rival_peak = __shfl_xor_sync(ALL_LANES, peak, apart);
        if (rival > highest || (rival == highest && rival_peak < peak))
            highest = rival, peak = rival_peak;
        squares += __shfl_xor_sync(ALL_LANES, squares, apart);
        count += __shfl_xor_sync(ALL_LANES, count, apart);
    }
    if (number >= all_blocks || member) return;
    at[number] = peak;
    height[number] = fmax(highest, 0.0);
    energy[number] = count ? squares / count : not_a_number();
}

// A thread sums one of the `pairs` of factors over one cell. Its neighbours work on the same cell,
// so they read the same value and the same row of the basis.
template <class T>
__global__ void __launch_bounds__(THREADS)
cell_products(const T* rows, int64 stride, int64 cells, const int64* bounds, const int* phases,
              const double* basis, int64 functions, const int64* factors, int64 pairs,
              int64 all_products, double* products) {
    const int64 number = thread_in_grid();
    if (number >= all_products) return;
    const int64 a = factors[number % pairs], b = factors[pairs + number % pairs];
    const int64 cell = number / pairs % cells, stop = bounds[cell + 1];
    const T* x = rows + number / pairs / cells * stride;
    int64 first = bounds[cell];
    while (first < stop && isnan(x[first])) first++;
    double sum = 0;
    for (int64 i = first; i < stop; i++) {
        if (isnan(x[i])) continue;
        const double *row = basis + phases[i] * functions, centred = x[i] - x[first];
        sum += (a < functions ? row[a] : centred) * (b < functions ? row[b] : centred);
    }
    products[number] = sum;
}

template <class T>
__global__ void __launch_bounds__(THREADS)
subtract(const T* rows, int64 stride, int64 cells, const int64* bounds, const int* phases,
         const double* basis, int64 functions, const double* weights, double* out) {
    const int64 length = bounds[cells];
    const auto [channel, i] = Position(length, threadIdx.x);
    if (i >= length) return;
    int64 cell = 0;
    for (int64 beyond = cells; beyond - cell > 1;) {
        const int64 middle = (cell + beyond) / 2;
        (bounds[middle] <= i ? cell : beyond) = middle;
    }
    const double* row = basis + phases[i] * functions;
    const double* own_weights = weights + (channel * cells + cell) * functions;
    double fitted = 0;
    for (int k = 0; k < functions; k++) fitted += row[k] * own_weights[k];
    out[channel * length + i] = rows[channel * stride + i] - fitted;
}
