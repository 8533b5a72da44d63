// The cleaned samples of the blocks that the host wants, a warp to a block.

// `numbers` counts blocks through all the channels.
template <class T>
__global__ void __launch_bounds__(THREADS)
gather(SIGNAL_PARAMETERS, const int64* numbers, int64 wanted, double* gathered) {
    const int64 i = thread_in_grid();
    if (i >= wanted * BLOCK) return;
    const int bit = threadIdx.x % BLOCK;
    const int64 number = numbers[i / BLOCK], channel = number / blocks;
    const int64 at = (number - channel * blocks) * BLOCK + bit;
    if (at >= count[channel]) gathered[i] = 0;
    else if (spikes[number] >> bit & 1) gathered[i] = replacements[number * BLOCK + bit];
    else gathered[i] = working_value(rows[channel * stride + at], scale[channel]);
}
