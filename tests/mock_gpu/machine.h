// What translated PTX runs on. Each thread is a fiber, and blocks run one at a time, shuffled.
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

using u8 = uint8_t;
using u16 = uint16_t;
using u32 = uint32_t;
using u64 = uint64_t;
using u128 = unsigned __int128;
using s8 = int8_t;
using s16 = int16_t;
using s32 = int32_t;
using s64 = int64_t;
using s128 = __int128;
using b8 = u8;
using b16 = u16;
using b32 = u32;
using b64 = u64;
using f16 = _Float16;
using f32 = float;
using f64 = double;
using pred = bool;

#define AS(to, from, value) __builtin_bit_cast(to, (from)(value))
#define KERNEL(name, shared)                                                      \
    extern "C" void name(u32 blocks, u32 threads, void** given, Counts* counts) { \
        run_grid(f_##name, shared, blocks, threads, given, counts);               \
    }

constexpr int WARP = 32, MOST_THREADS = 1024, STACK = 1 << 19, LOCAL = 1 << 15, SECTOR = 32;

struct Counts {
    u64 cache;  // given: the bytes of cache that a block has, or 0 to count no traffic
    u64 instructions, float64;
    u64 slots;  // lanes for as long as the busiest lane of their warp works between two barriers
    u64 global_bytes, local_bytes;
};

static u32 tid, ntid, cta, ncta, shared_size;
static Counts* counts;
static u64 phase, worked[MOST_THREADS];
alignas(1024) static u8 SHARED[1 << 16], LOCALS[MOST_THREADS][LOCAL];
static u32 local_used[MOST_THREADS];

[[noreturn]] static void die(const char* why) {
    fprintf(stderr, "device fault: %s\n", why), abort();
}

static void count(int all, int float64) { worked[tid] += all, counts->float64 += float64; }

static f32 ftz(f32 x) { return __builtin_fabsf(x) < 0x1p-126f ? __builtin_copysignf(0, x) : x; }

static f32 fma_down(f32 a, f32 b, f32 c) {
    const long double exact = (long double)a * b + c;
    return f32(exact) > exact ? nextafterf(f32(exact), -INFINITY) : f32(exact);
}

template <class T> static T saturate(double x) {
    const bool is_signed = T(-1) < 0;
    const double beyond = ldexp(1, 8 * sizeof(T) - is_signed), low = is_signed ? -beyond : 0;
    return x != x        ? 0
           : x >= beyond ? T(~0ull >> (64 - 8 * sizeof(T) + is_signed))
                         : T(fmax(x, low));
}

static u64 insert_bits(u64 from, u64 into, u32 place, u32 length) {
    const u64 mask = ((1ull << length) - 1) << place;
    return (into & ~mask) | (from << place & mask);
}

static u32 permute(u32 low, u32 high, u32 choices) {
    u32 out = 0;
    for (int k = 0; k < 4; k++, choices >>= 4) {
        const u8 byte = (u64(high) << 32 | low) >> 8 * (choices & 7);
        out |= (choices & 8 ? (byte & 128 ? 255 : 0) : byte) << 8 * k;
    }
    return out;
}

// A block's share of the cache: sectors, of which the least recently used is dropped. Traffic is
// the sectors read in, and those written back. Fibers do not run in step as a warp's lanes do, so a
// sector that is touched again before the next barrier is taken to be still there.
namespace cache {

constexpr u32 ROOM = 1 << 22;
struct Sector {
    u64 key, phase;
    u32 older, newer;
    bool held, written;
};
static Sector* table;  // hashed. Entry 0 joins the ends of the list
static u32 held, known;

static void charge(const Sector& s) {
    (s.key >> 63 ? counts->local_bytes : counts->global_bytes) += SECTOR;
}

static void unlink(Sector& s) {
    table[s.older].newer = s.newer, table[s.newer].older = s.older, s.held = false, held--;
}

static void touch(u64 key, bool writes) {
    u32 at = key * 0x9e3779b97f4a7c15 >> 42;
    while (!at || (table[at].key && table[at].key != key)) at = (at + 1) % ROOM;
    Sector& s = table[at];
    if (!s.key && ++known > ROOM / 8 * 7) die("too much memory to count");
    s.key = key;
    if (s.phase != phase) {
        s.phase = phase;
        if (s.held)
            unlink(s);
        else if (s.written = false; !writes)
            charge(s);
        s.older = table[0].older, s.newer = 0, table[s.older].newer = table[0].older = at;
        s.held = true;
        if (++held > counts->cache / SECTOR) unlink(table[table[0].newer]);
    }
    if (writes && !s.written) s.written = true, charge(s);
}

static void empty() { free(table), table = (Sector*)calloc(ROOM, sizeof *table), held = known = 0; }

}  // namespace cache

static u64 in_shared(u32 offset) {
    if (offset >= shared_size) die("out of bounds in shared memory");
    return u64(SHARED) + offset;
}

static u64 reach(u64 address, int size, bool writes) {
    if (address % size) die("misaligned");
    const u64 local = address - u64(LOCALS);
    const bool is_local = local < sizeof LOCALS;
    if (is_local && (local / LOCAL != tid || local % LOCAL >= local_used[tid]))
        die("out of bounds in local memory");
    if (!counts->cache || address - u64(SHARED) < sizeof SHARED) return address;
    if (!is_local) cache::touch(address / SECTOR, writes);
    // A card interleaves the threads' stacks, so a sector holds one word of each of eight.
    for (int k = 0; is_local && k < size; k += 4)
        cache::touch(1ull << 63 | (tid / 8 * LOCAL + local % LOCAL + k) / 4, writes);
    return address;
}

// A function's part of its thread's local memory.
struct Frame {
    const u32 before = local_used[tid];
    ~Frame() { local_used[tid] = before; }
    u8* take(u32 size) {
        if ((local_used[tid] += (size + 15) / 16 * 16) > LOCAL) die("the stack is full");
        return LOCALS[tid] + before;
    }
};

extern "C" void switch_stacks(void** save, void* resume);
asm(".text; .hidden switch_stacks; switch_stacks:"
    "push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15;"
    "mov %rsp, (%rdi); mov %rsi, %rsp;"
    "pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp; ret");

enum State { READY, AT_BARRIER, EXCHANGING, FINISHED };
static State states[MOST_THREADS];
static void *fibers[MOST_THREADS], *scheduler, **arguments;
static void (*kernel)(void**);
static u32 offered[WARP], exchanged[WARP];

static void park(State state) { states[tid] = state, switch_stacks(&fibers[tid], scheduler); }
static void start() { kernel(arguments), park(FINISHED); }

static u32 exchange(u32 word, u32 apart) {
    offered[tid % WARP] = word, park(EXCHANGING);
    return exchanged[tid % WARP ^ apart];
}

// Runs a warp up to a barrier or its end, and says whether it has more to do.
static bool run_warp(u32 first) {
    const u32 lanes = ntid - first < WARP ? ntid - first : WARP;
    for (u32 exchanging = lanes; exchanging;) {
        exchanging = 0;
        for (u32 k = 0; k < lanes; k++) {
            tid = first + (cta % 2 ? lanes - 1 - k : k);
            if (states[tid] != FINISHED) switch_stacks(&scheduler, fibers[tid]);
            exchanging += states[tid] == EXCHANGING;
        }
        if (exchanging % WARP) die("only some of a warp's lanes exchange");
        memcpy(exchanged, offered, sizeof offered);
    }
    u64 busiest = 0;
    bool more = false;
    for (u32 t = first; t < first + lanes; worked[t++] = 0) {
        counts->instructions += worked[t], more |= states[t] != FINISHED;
        if (worked[t] > busiest) busiest = worked[t];
    }
    counts->slots += WARP * busiest;
    return more;
}

static void run_grid(void (*body)(void**), u32 shared, u32 blocks, u32 threads, void** given,
                     Counts* out) {
    constexpr u64 APART = STACK + 320;  // or all the stacks would share a few cache sets
    static u8* stacks = (u8*)aligned_alloc(64, MOST_THREADS * APART);
    kernel = body, arguments = given, shared_size = shared, ntid = threads, ncta = blocks,
    counts = out;
    u32* order = (u32*)calloc(blocks, sizeof *order);
    for (u32 k = 0; k < blocks; k++) {
        const u32 other = rand() % (k + 1);
        order[k] = order[other], order[other] = k;
    }
    for (u32 k = 0; k < blocks; k++) {
        cta = order[k], memset(SHARED, 0xff, shared);
        if (counts->cache) cache::empty();
        for (u32 t = 0; t < threads; t++) {
            void** top = (void**)(stacks + (t + 1) * APART) - 2;
            *top = (void*)start, fibers[t] = top - 6, states[t] = READY;
        }
        for (bool more = true; more;) {
            more = false, phase++;
            for (u32 first = 0; first < threads; first += WARP) more |= run_warp(first);
        }
    }
    free(order);
}

// The translation follows, and optimising it would take minutes.
#pragma GCC optimize("O0")
