// A program that repeats recorded launches, so that the sanitizers need not run inside Python.
// Each array gets an allocation of exactly its size. `repeat` is defined before this file.

static long long read_number() {
    long long number;
    return fread(&number, sizeof number, 1, stdin) == 1 ? number : -1;
}

static char* read_bytes(long long size, long long given) {
    void* memory;
    if (posix_memalign(&memory, 256, size)) exit(2);
    if (given && fread(memory, given, 1, stdin) != 1) exit(2);
    return (char*)memory;
}

int main() {
    constexpr int MOST_ARRAYS = 16;
    for (long long kernel; (kernel = read_number()) >= 0;) {
        const long long blocks = read_number(), size = read_number(), count = read_number();
        char *call = read_bytes(size, size), *arrays[MOST_ARRAYS];
        for (int i = 0; i < count; i++) {
            const long long place = read_number(), start = read_number(), bytes = read_number();
            arrays[i] = read_bytes(bytes, read_number());
            *(char**)(call + place) = arrays[i] + (*(long long*)(call + place) - start);
        }
        if (const char* fault = repeat(kernel, blocks, call))
            return fprintf(stderr, "%s\n", fault), 1;
        for (int i = 0; i < count; i++) free(arrays[i]);
        free(call);
    }
}
