// A filter at every position, in float64 as the contract asks.

template <class T> struct Wider { using Type = float; };
template <> struct Wider<double> { using Type = double; };
template <class T> using Output = typename Wider<T>::Type;

template <class T> __device__ Output<T> finite_or_nan(double sum) {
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
template <class T>
__global__ void __launch_bounds__(THREADS)
slide_sums(const T* rows, int64 stride, int64 length, int64 window, int64 lead, double gain,
           const double* head_and_tail, int64 terms, int64 channels, double* before,
           Output<T>* out) {
    __shared__ double weights[2 * MOST_TERMS];
    if (threadIdx.x < 2 * terms) weights[threadIdx.x] = head_and_tail[threadIdx.x];
    __syncthreads();
    const int64 per_channel = length / window, anchors = channels * per_channel;
    const int64 number = thread_in_grid();
    if (number >= anchors) return;
    const int64 channel = number / per_channel, first = number % per_channel * window;
    const int64 fitting = length - window + 1 - first, count = fitting < window ? fitting : window;
    const T* anchor = rows + channel * stride + first + count - 1;
    Output<T>* at_anchor = out + channel * length + first + count - 1 + lead;
    const double level = widen(*anchor);

    IteratedSums head{weights, int(terms), {}};
    for (int64 back = 0; back < count; back++)
        before[back * anchors + number] = head.advance(widen(anchor[-back]) - level);
    IteratedSums tail{weights + terms, int(terms), {}};
    for (int64 on = 0; on < window; on++) {
        const double after = tail.advance(widen(anchor[on]) - level);
        if (const int64 back = window - 1 - on; back < count)
            at_anchor[-back] = finite_or_nan<T>(before[back * anchors + number] + after + gain * level);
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
