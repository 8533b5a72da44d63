// Just enough of CUDA for g++ to run the kernels. Each thread is a fiber (fibers.h).
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "fibers.h"

#define __CUDACC__
#define __device__
#define __global__
#define __forceinline__ inline
#define __noinline__ __attribute__((noinline))
#define __shared__ static  // thread blocks run one at a time
#define __launch_bounds__(...)

// Each barrier has a number, so that threads which wait at different ones are noticed.
#define __syncthreads() emulator::barrier(__COUNTER__ + 1)

inline int __popc(unsigned bits) { return __builtin_popcount(bits); }
inline int __clz(unsigned bits) { return bits ? __builtin_clz(bits) : 32; }
inline int __float_as_int(float value) { return __builtin_bit_cast(int, value); }
inline float __int_as_float(int bits) { return __builtin_bit_cast(float, bits); }
inline long long __double_as_longlong(double value) { return __builtin_bit_cast(long long, value); }
inline double __longlong_as_double(long long bits) { return __builtin_bit_cast(double, bits); }

template <class T> T atomicAdd(T* at, T value) {
    return __atomic_fetch_add(at, value, __ATOMIC_RELAXED);
}
template <class T> T atomicOr(T* at, T value) {
    return __atomic_fetch_or(at, value, __ATOMIC_RELAXED);
}

template <class T> UNCHECKED T __shfl_xor_sync(unsigned mask, T value, int apart) {
    emulator::Word word = 0;
    __builtin_memcpy(&word, &value, sizeof value);
    word = emulator::exchange(mask, word)[threadIdx.x % emulator::LANES ^ apart];
    __builtin_memcpy(&value, &word, sizeof value);
    return value;
}

namespace emulator {

// Treats denormals as zero while it lives, as CuPy's -ftz does for float32. x86 only.
struct Flushing {
#ifdef __SSE__
    static constexpr unsigned INPUTS_AND_RESULTS = 0x8040;
    const unsigned before = __builtin_ia32_stmxcsr();
    Flushing(bool on) { __builtin_ia32_ldmxcsr(before | (on ? INPUTS_AND_RESULTS : 0)); }
    ~Flushing() { __builtin_ia32_ldmxcsr(before); }
#else
    Flushing(bool) {}
#endif
};

// Calls a kernel as the driver does, with a copy of its one argument.
template <auto kernel, class = decltype(kernel)> struct Kernel;
template <auto kernel, class Call> struct Kernel<kernel, void (*)(Call)> {
    static constexpr int SIZE = sizeof(Call);
    static void call(const void* argument) { kernel(*static_cast<const Call*>(argument)); }
};

}  // namespace emulator
