// A program that repeats recorded launches, so that the sanitizers need not run inside Python.
// Each array gets an allocation of exactly its size. `KERNELS` is defined before this file.

#ifdef COUNT_TRAFFIC
#include "traffic.h"
#endif

static long long read_number() {
    long long number;
    return fread(&number, sizeof number, 1, stdin) == 1 ? number : -1;
}

int main() {
    constexpr int MOST_ARGUMENTS = 64;
    for (long long kernel; (kernel = read_number()) >= 0;) {
        const long long blocks = read_number(), threads = read_number(), count = read_number();
        char *memory[MOST_ARGUMENTS], *pointers[MOST_ARGUMENTS];
        void* arguments[MOST_ARGUMENTS];
        for (int i = 0; i < count; i++) {
            const long long is_array = read_number(), offset = read_number(), size = read_number();
            memory[i] = (char*)malloc(size);
            if (size && fread(memory[i], size, 1, stdin) != 1) return 2;
            pointers[i] = memory[i] + offset;
            arguments[i] = is_array ? (void*)&pointers[i] : memory[i];
#ifdef COUNT_TRAFFIC
            if (is_array) traffic::watch(memory[i], size);
#endif
        }
        if (const char* fault = emulator::run(KERNELS[kernel], blocks, threads, arguments))
            return fprintf(stderr, "%s\n", fault), 1;
#ifdef COUNT_TRAFFIC
        printf("%lld\n", traffic::finish());
#endif
        for (int i = 0; i < count; i++) free(memory[i]);
    }
}
