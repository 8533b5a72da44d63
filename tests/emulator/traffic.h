// Counts device memory traffic as the 32-byte sectors that each thread block reads, plus those it
// writes. So a block's repeated accesses are free, and nothing is cached from one block to the next.

namespace traffic {

constexpr int SECTOR = 32, MOST_ARRAYS = 64;

struct Array {
    const char *start, *end;
    unsigned (*last_block)[2];  // one more than the last block to read, and to write, each sector
};

static Array arrays[MOST_ARRAYS];
static int count;
static long long bytes;

UNCHECKED static void watch(const char* start, long long size) {
    arrays[count++] = {start, start + size, (unsigned(*)[2])calloc(size / SECTOR + 1, 8)};
}

UNCHECKED static long long finish() {
    while (count) free(arrays[--count].last_block);
    const long long total = bytes;
    bytes = 0;
    return total;
}

UNCHECKED static void touch(const volatile void* address, bool writes) {
    const char* at = (const char*)address;
    for (Array* array = arrays; array < arrays + count; array++) {
        if (at < array->start || at >= array->end) continue;
        unsigned& last = array->last_block[(at - array->start) / SECTOR][writes];
        if (last != blockIdx.x + 1) bytes += SECTOR;
        last = blockIdx.x + 1;
    }
}

}  // namespace traffic

#define HOOK extern "C" UNCHECKED
#define ACCESS(size)                                                 \
    HOOK void __tsan_read##size(void* at) { traffic::touch(at, 0); } \
    HOOK void __tsan_write##size(void* at) { traffic::touch(at, 1); }
#define ATOMIC(bits, Type, operation)                                                         \
    HOOK Type __tsan_atomic##bits##_fetch_##operation(volatile void* at, Type value, int) {   \
        traffic::touch(at, 0), traffic::touch(at, 1);                                         \
        return __atomic_fetch_##operation((volatile Type*)at, value, __ATOMIC_RELAXED);       \
    }

ACCESS(1) ACCESS(2) ACCESS(4) ACCESS(8) ACCESS(16)
ATOMIC(32, unsigned, add) ATOMIC(32, unsigned, or) ATOMIC(64, unsigned long, add)
HOOK void __tsan_read_range(void* at, long) { traffic::touch(at, 0); }
HOOK void __tsan_write_range(void* at, long) { traffic::touch(at, 1); }
HOOK void __tsan_init() {}
HOOK void __tsan_func_entry(void*) {}
HOOK void __tsan_func_exit(void*) {}
