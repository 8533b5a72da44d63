// What Python launches on a GPU. The core's headers come before this file.

// Each thread block is a team, and takes tiles in turn.
extern "C" __global__ void __launch_bounds__(THREADS, 2) find(const Batch* batch) {
    __shared__ Tile tile;
    find_in_batch(tile, *batch, blockIdx.x, gridDim.x);
}
