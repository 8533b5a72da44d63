// Runs a grid on one CPU thread. A fiber runs until it must wait for its warp or its block.
//
// ThreadSanitizer is told that only barriers order the fibers of a block, so it reports a race
// whichever order they happen to run in. It cannot see a race between two blocks.
#include <stdio.h>
#include <ucontext.h>

#ifdef __SANITIZE_THREAD__
#include <sanitizer/tsan_interface.h>
#define TSAN(...) __VA_ARGS__
#else
#define TSAN(...)
#endif
#define UNCHECKED __attribute__((no_sanitize("address", "thread")))

static struct {
    unsigned x;
} threadIdx, blockIdx, gridDim;

namespace emulator {

using Word = unsigned long long;
using Body = void (*)(const void*);
constexpr int LANES = WARP, MOST_THREADS = THREADS, STACK = 1 << 18;
// Why a fiber stopped. A positive reason is the number of a barrier.
constexpr int FINISHED = 0, EXCHANGING = -1, PARTIAL_MASK = -2;

struct Fiber {
    void* resume[5];
    void* sanitizer;
    bool started;
    int reason;
};

static Fiber scheduler, fibers[MOST_THREADS];
static char stacks[MOST_THREADS][STACK];
static Body body;
static const void* argument;
static Word offered[LANES], exchanged[LANES];
// What TSan synchronises on. Barriers alternate, as a fiber may reach one before all left the last.
static char block_start, block_end, barriers[2];
static unsigned phase;

// swapcontext makes a system call each time, and costs thirty times as much as these builtins.
UNCHECKED __attribute__((noipa)) static void jump(Fiber& to) { __builtin_longjmp(to.resume, 1); }

static void live();

UNCHECKED __attribute__((noipa)) static void start(Fiber& fiber) {
    static ucontext_t context;
    getcontext(&context);
    context.uc_stack.ss_sp = stacks[threadIdx.x];
    context.uc_stack.ss_size = STACK - threadIdx.x % 64 * 320;  // or all share a few cache sets
    makecontext(&context, live, 0);
    fiber.started = true;
    TSAN(fiber.sanitizer = __tsan_create_fiber(0));
    TSAN(__tsan_switch_to_fiber(fiber.sanitizer, __tsan_switch_to_fiber_no_sync));
    setcontext(&context);
}

UNCHECKED __attribute__((noipa)) static void pass(Fiber& from, Fiber& to) {
    if (__builtin_setjmp(from.resume)) return;
    if (&to != &scheduler && !to.started) start(to);
    TSAN(__tsan_switch_to_fiber(to.sanitizer, __tsan_switch_to_fiber_no_sync));
    jump(to);
}

// Each lane hands over to the next, and the last to the scheduler.
UNCHECKED static void stop(int reason) {
    Fiber& fiber = fibers[threadIdx.x];
    fiber.reason = reason;
    pass(fiber, ++threadIdx.x % LANES ? fibers[threadIdx.x] : scheduler);
}

UNCHECKED static void barrier(int line) {
    TSAN(char* meeting = &barriers[phase % 2]; __tsan_release(meeting));
    stop(line);
    TSAN(__tsan_acquire(meeting));
}

// What each lane of the warp offered. As on a device, this orders no memory access.
UNCHECKED static const Word* exchange(unsigned mask, Word word) {
    offered[threadIdx.x % LANES] = word;
    stop(mask == 0xffffffff ? EXCHANGING : PARTIAL_MASK);
    return exchanged;
}

UNCHECKED static void live() {
    for (;;) {
        TSAN(__tsan_acquire(&block_start));
        body(argument);
        TSAN(__tsan_release(&block_end));
        stop(FINISHED);
    }
}

// Runs a warp up to a barrier or its end.
UNCHECKED static const char* run_warp(int first) {
    for (;;) {
        pass(scheduler, fibers[threadIdx.x = first]);
        const int reason = fibers[first].reason;
        for (int lane = 1; lane < LANES; lane++)
            if (fibers[first + lane].reason != reason)
                return "a warp's lanes wait at different places";
        if (reason == PARTIAL_MASK) return "only whole warps can exchange";
        if (reason != EXCHANGING) return nullptr;
        for (int lane = 0; lane < LANES; lane++) exchanged[lane] = offered[lane];
    }
}

UNCHECKED static const char* run_block() {
    do {
        for (int first = 0; first < THREADS; first += LANES) {
            if (const char* fault = run_warp(first)) return fault;
            if (fibers[first].reason != fibers[0].reason) return "not all threads reach a barrier";
        }
        phase++;
    } while (fibers[0].reason != FINISHED);
    return nullptr;
}

// Returns a fault, or null. Blocks run last to first, since a device promises no order.
UNCHECKED static const char* run(Body kernel, unsigned blocks, const void* given) {
    body = kernel, argument = given, gridDim.x = blocks;
    TSAN(scheduler.sanitizer = __tsan_get_current_fiber());
    for (blockIdx.x = blocks; blockIdx.x--;) {
        TSAN(__tsan_release(&block_start));
        if (const char* fault = run_block()) {
            for (Fiber& fiber : fibers) fiber.started = false;
            return fault;
        }
        TSAN(__tsan_acquire(&block_end));
    }
    return nullptr;
}

}  // namespace emulator
