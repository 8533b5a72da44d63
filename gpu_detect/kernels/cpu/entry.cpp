// What Python calls on a CPU. The core's headers come before this file.

#define EXPORT extern "C" __attribute__((visibility("default")))

// Denormals are slow, and no result depends on them, except in samples that are themselves that
// small.
struct Flushing {
#ifdef __SSE__
    const unsigned before = __builtin_ia32_stmxcsr();
    Flushing() { __builtin_ia32_ldmxcsr(before | 0x8000); }
    ~Flushing() { __builtin_ia32_ldmxcsr(before); }
#endif
};

EXPORT const char* digest() { return DIGEST; }

// 2 for AVX-512, 1 for AVX2 with FMA, and otherwise 0. The system must save the registers too.
EXPORT int vector_level() {
#ifdef __x86_64__
    auto has = [](uint32 word, uint32 bits) { return (word & bits) == bits; };
    uint32 a, b, c, d, saved, features;
    __asm__("cpuid" : "=a"(a), "=b"(b), "=c"(features), "=d"(d) : "a"(1), "c"(0));
    if (!has(features, 1 << 12 | 1 << 22 | 1 << 27 | 1 << 28 | 1 << 29)) return 0;
    __asm__("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
    __asm__("cpuid" : "=a"(a), "=b"(b), "=c"(c), "=d"(d) : "a"(7), "c"(0));
    if (!has(saved, 0x6) || !has(b, 1 << 3 | 1 << 5 | 1 << 8)) return 0;
    return has(saved, 0xe6) && has(b, 1 << 16 | 1 << 17 | 1 << 28 | 1 << 30 | 1u << 31) ? 2 : 1;
#else
    return 0;
#endif
}

EXPORT int64 scratch_size(const Plan* plan, int longest) {
    Tile tile;
    return lay_out(tile, *plan, longest, nullptr);
}

EXPORT void find(const Batch* batch) {
    [[maybe_unused]] const Flushing flushing;
    Tile tile{};
    find_in_batch(tile, *batch, 0, 1);
}

// The samples are dense rows of the output's type.
EXPORT void slide_filter(const Sliding* s) {
    const char* samples = s->samples;
    const int64 row = s->row_stride;
    if (s->type == FLOAT32)
        slide_batch<float>(
            *s,
            [=](int64 channel, int64 i) {
                return double(((const float*)(samples + channel * row))[i]);
            },
            0, 1);
    else
        slide_batch<double>(
            *s,
            [=](int64 channel, int64 i) { return ((const double*)(samples + channel * row))[i]; },
            0, 1);
}

EXPORT int run_scout(Scout* levels, int count, const void* samples, int size, int64 first,
                     int64 length, int64* alarms) {
    return size == sizeof(float)
               ? scout(levels, count, (const float*)samples, first, length, alarms)
               : scout(levels, count, (const double*)samples, first, length, alarms);
}
