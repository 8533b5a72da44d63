// Just enough of CUDA for g++ to run the kernels. Each thread is a fiber (fibers.h).
#include <math.h>
#include <stdlib.h>

#include "fibers.h"

#define __host__
#define __device__
#define __global__ static  // or ASan would not guard a template's static arrays
#define __shared__ static  // thread blocks run one at a time
#define __launch_bounds__(...)

#define __syncthreads() emulator::barrier(__LINE__)

inline int min(int a, int b) { return a < b ? a : b; }
inline int max(int a, int b) { return a > b ? a : b; }
#define fmaxf(a, b) greatest(a, b)  // the C library's is a call
inline float greatest(float a, float b) { return b > a || a != a ? b : a; }
inline int __popc(unsigned bits) { return __builtin_popcount(bits); }
inline int __float_as_int(float value) { return __builtin_bit_cast(int, value); }
inline float __int_as_float(int bits) { return __builtin_bit_cast(float, bits); }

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

UNCHECKED inline unsigned __ballot_sync(unsigned mask, bool vote) {
    const emulator::Word* votes = emulator::exchange(mask, vote);
    unsigned bits = 0;
    for (int lane = 0; lane < emulator::LANES; lane++) bits |= unsigned(votes[lane]) << lane;
    return bits;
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

// A parameter's type as NumPy spells it, such as "f4" or "*i8".
template <class T> struct Type {
    static int spell(char* out) {
        char kind = 'f';  // the only class is the half-precision float
        if constexpr (!__is_class(T)) kind = T(0.5) != 0 ? 'f' : T(-1) < 0 ? 'i' : 'u';
        return sprintf(out, "%c%zu ", kind, sizeof(T));
    }
};
template <class T> struct Type<const T> : Type<T> {};
template <class T> struct Type<T*> {
    static int spell(char* out) { return *out = '*', 1 + Type<T>::spell(out + 1); }
};

template <int...> struct Indices {};

// Calls a kernel as the driver does, with a pointer to each argument.
template <auto kernel, class = decltype(kernel)> struct Kernel;
template <auto kernel, class... P> struct Kernel<kernel, void (*)(P...)> {
    static void signature(char* out) { ((out += Type<P>::spell(out)), ...); }
    static void call(void** arguments) { unpack(arguments, Indices<__integer_pack(sizeof...(P))...>()); }
    template <int... i> static void unpack(void** arguments, Indices<i...>) {
        kernel(*static_cast<P*>(arguments[i])...);
    }
};

}  // namespace emulator
