// The kernel of `residual`. The core's headers come before this file.

template <class Out> INLINE void slide_or_blank(const Sliding& s) {
    const int64 worker = int64(blockIdx.x) * THREADS + threadIdx.x,
                workers = int64(gridDim.x) * THREADS;
    const int64 fitting = greater(s.length - s.window + 1, 0ll), blanks = s.length - fitting;
    for (int64 job = worker; job < s.channels * blanks; job += workers) {
        const int64 i = job % blanks;
        put((Out*)s.out + job / blanks * s.length + (i < s.lead ? i : i + fitting),
            double_of(0x7ff8ll << 48));
    }
    auto sample = [&](int64 channel, int64 i) {
        return read(s.samples + channel * s.row_stride + i * s.stride, s.type, 0);
    };
    if (fitting) slide_batch<Out>(s, sample, worker, workers);
}

// The output's type is `output_type` in contract.py.
extern "C" __global__ void __launch_bounds__(THREADS, RESIDENT) slide_filter(const Sliding s) {
    if (s.type == FLOAT64 || s.type >= INT32)
        slide_or_blank<double>(s);
    else
        slide_or_blank<float>(s);
}
