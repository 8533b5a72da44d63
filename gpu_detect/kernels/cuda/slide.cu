// A filter at every position, in float64 as the contract asks.

template <class T> struct Wider { using Type = float; };
template <> struct Wider<double> { using Type = double; };
template <class T> using Output = typename Wider<T>::Type;

template <class T> __device__ Output<T> finite_or_nan(double sum) {
    // A conversion would flush a denormal float32 to zero.
    if (sizeof(T) < sizeof(double) && fabs(sum) < 0x1p-126)
        return __int_as_float(uint32(sum < 0) << 31 | uint32(fabs(sum) * 0x1p149 + 0.5));
    const Output<T> rounded = Output<T>(sum);
    return isfinite(rounded) ? rounded : not_a_number();
}

// Any taps. A thread block sums THREADS neighbouring windows, a tile of taps at a time.
template <class T>
__global__ void __launch_bounds__(THREADS)
slide_taps(const T* rows, int64 stride, int64 length, int64 window, int64 lead, double gain,
           const double* taps, Output<T>* out) {
    __shared__ double samples[2 * THREADS], weights[THREADS];
    const Position first(length - window + 1, 0);
    const T* x = rows + first.channel * stride;
    const int thread = threadIdx.x;
    const int64 start = first.index + thread;
    const bool fits = start + window <= length;
    const double level = fits ? widen(x[start + lead]) : 0;
    double sum = gain * level;
    for (int64 done = 0; done < window; done += THREADS) {
        for (int i = thread; i < 2 * THREADS; i += THREADS)
            samples[i] = first.index + done + i < length ? widen(x[first.index + done + i]) : 0;
        if (done + thread < window) weights[thread] = taps[done + thread];
        __syncthreads();
        const int count = window - done < THREADS ? int(window - done) : THREADS;
        for (int j = 0; j < count; j++) sum += weights[j] * (samples[thread + j] - level);
        __syncthreads();
    }
    if (fits) out[first.channel * length + start + lead] = finite_or_nan<T>(sum);
}

struct IteratedSums {
    const double* weights;
    int terms;
    double sums[MOST_TERMS];

    // Takes in one more sample, and returns the weighted total.
    __device__ double advance(double sample) {
        double total = 0;
#pragma unroll
        for (int p = 0; p < MOST_TERMS; p++) {
            if (p == terms) break;
            sample = sums[p] += sample;
            total += weights[p] * sample;
        }
        return total;
    }
};

// Polynomial taps, at a cost that does not grow with the window. A thread takes all the windows
// that hold its anchor sample. Each is a part before the anchor plus a part after it, and nothing
// is ever subtracted from a running sum, so a sample touches only its own windows.
//
// Neighbouring threads are a window apart, so they load and store through a tile, in which each
// thread's next STEP samples are a row that STEP lanes move together.
template <class T>
__global__ void __launch_bounds__(THREADS)
slide_sums(const T* rows, int64 stride, int64 length, int64 window, int64 lead, double gain,
           const double* head_and_tail, int64 terms, int64 first_anchor, int64 anchors,
           double* before, Output<T>* out) {
    constexpr int STEP = 64 / sizeof(Output<T>);
    __shared__ Output<T> tile[THREADS][STEP + 1];
    __shared__ int64 anchor_in[THREADS], anchor_out[THREADS], windows[THREADS];
    __shared__ double weights[2 * MOST_TERMS];
    const int thread = threadIdx.x, column = thread % STEP;
    const int64 number = thread_in_grid(), per_channel = length / window;
    const int64 channel = (first_anchor + number) / per_channel;
    const int64 first = (first_anchor + number) % per_channel * window;
    const int64 fitting = length - window + 1 - first;
    const int64 count = number >= anchors ? 0 : fitting < window ? fitting : window;
    anchor_in[thread] = channel * stride + first + count - 1;
    anchor_out[thread] = channel * length + first + count - 1 + lead;
    windows[thread] = count;
    if (thread < 2 * terms) weights[thread] = head_and_tail[thread];
    const double level = count ? widen(rows[anchor_in[thread]]) : 0;
    __syncthreads();

    const auto each_row = [&](auto move) {
#pragma unroll
        for (int round = 0; round < STEP; round++) move(round * (THREADS / STEP) + thread / STEP);
        __syncthreads();
    };
    IteratedSums head{weights, int(terms), {}};
    for (int64 done = 0; done < window; done += STEP) {
        each_row([&](int row) {
            const int64 back = done + column;
            if (back < windows[row]) tile[row][column] = rows[anchor_in[row] - back];
        });
        for (int k = 0; k < STEP && done + k < count; k++)
            before[(done + k) * anchors + number] = head.advance(widen(tile[thread][k]) - level);
        __syncthreads();
    }
    IteratedSums tail{weights + terms, int(terms), {}};
    for (int64 done = 0; done < window; done += STEP) {
        const int64 on = done + column;
        each_row([&](int row) {
            if (windows[row] && on < window) tile[row][column] = rows[anchor_in[row] + on];
        });
        for (int k = 0; k < STEP && done + k < window && count; k++) {
            const double after = tail.advance(widen(tile[thread][k]) - level) + gain * level;
            if (const int64 back = window - 1 - done - k; back < count)
                tile[thread][k] = finite_or_nan<T>(before[back * anchors + number] + after);
        }
        __syncthreads();
        each_row([&](int row) {
            const int64 back = window - 1 - on;
            if (back >= 0 && back < windows[row]) out[anchor_out[row] - back] = tile[row][column];
        });
    }
}

// Working values, with straight lines across runs of up to `longest` missing samples.
template <class T>
__global__ void __launch_bounds__(THREADS)
bridge(const T* rows, int64 stride, int64 length, const double* scale, int64 longest, double* out) {
    const auto [channel, i] = Position(length, threadIdx.x);
    if (i >= length) return;
    const T* x = rows + channel * stride;
    const double unit = scale[channel];
    const auto value = [&](int64 at) { return working_value(x[at], unit); };
    int64 left = i, right = i;
    while (left >= 0 && i - left <= longest && !present(x[left])) left--;
    while (right < length && right - left <= longest + 1 && !present(x[right])) right++;
    double result = not_a_number();
    if (present(x[i])) result = value(i);
    else if (left >= 0 && right < length && right - left <= longest + 1)
        result = value(left) + (value(right) - value(left)) / (right - left) * (i - left);
    out[channel * length + i] = result;
}
