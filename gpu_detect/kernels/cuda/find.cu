// The detector's kernel. The core's headers come before this file.

// Each thread block is a team, and takes tiles in turn.
extern "C" __global__ void __launch_bounds__(THREADS, RESIDENT) find(const Batch given) {
    // The passes take these by reference, which would give each thread a copy on its stack.
    __shared__ Batch batch;
    __shared__ Tile tile;
    once([&] { batch = given, tile = {}; });
    find_in_batch(tile, batch, blockIdx.x, gridDim.x);
}
