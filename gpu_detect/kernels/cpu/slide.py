"""A filter at every position, on a CPU.

Polynomial taps run as iterated sums. All the windows that hold one *anchor* sample are the sum of
a part before it and a part after it, and each part grows by one sample from window to window.
Nothing is ever subtracted from a running sum, so a sample touches only its own windows. The
vector lanes work on neighbouring anchors.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from gpu_detect.algebra.filters import Filter
from gpu_detect.kernels.compiled import entry, inner
from gpu_detect.kernels.lanes import WIDTH, Lanes, load, spread, store
from gpu_detect.kernels.scratch import scratch
from gpu_detect.kernels.sliding import output_type

# This many iterated sums stay in registers: all that a step on a slope needs.
HELD = 5
# Outputs of other taps are summed this many at a time, which fit in the first-level cache.
STRETCH = 512

kernel = entry("kernels/lanes.py", "kernels/cpu/slide.py")


def slide(samples: np.ndarray, filter: Filter) -> np.ndarray:
    rows = np.require(samples, output_type(samples.dtype), ["C", "A"]).view()
    rows.flags.writeable = False  # or Numba would compile again for read-only input
    out = np.empty(rows.shape, rows.dtype)
    window, lead = len(filter.taps), filter.lead
    fitting = max(rows.shape[1] - window + 1, 0)
    out[:, :lead] = out[:, lead + fitting :] = np.nan
    if len(filter.head) and fitting >= WIDTH:
        # Lanes a large power of two apart would evict each other from the cache.
        spacing = min(window if window < 128 else window - (window - 16) % 32, fitting // WIDTH)
        weights = np.zeros((2, max(len(filter.head), HELD)))
        weights[:, : len(filter.head)] = filter.head, filter.tail
        sums = np.empty(weights.shape[1] * WIDTH)
        before = scratch("before anchor", (spacing * WIDTH,), np.float64)
        by_iterated_sums(rows, window, lead, weights, sums, before, out)
    else:
        by_taps(rows, filter.taps, lead, float(filter.gain), np.empty(STRETCH), out)
    return out


def _addresses(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    first, spacing = builder.gep(data, [args[1]]), args[2]
    return [builder.gep(first, [builder.mul(spacing, spacing.type(n))]) for n in range(WIDTH)]


@intrinsic
def gather(typing: Any, row: Any, start: Any, spacing: Any) -> Any:
    """row[start::spacing][:WIDTH], in float64."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = context.get_value_type(Lanes(row.dtype))(None)
        for lane, address in enumerate(_addresses(context, builder, signature, args)):
            vector = builder.insert_element(vector, builder.load(address), ir.IntType(32)(lane))
        return builder.fpext(vector, context.get_value_type(signature.return_type))

    return Lanes(types.float64)(row, types.intp, types.intp), emit


@intrinsic
def scatter(typing: Any, row: Any, start: Any, spacing: Any, values: Any) -> Any:
    """The reverse of `gather`, but infinities become NaN."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = builder.fptrunc(args[3], context.get_value_type(Lanes(row.dtype)))
        vector = builder.fadd(vector, builder.fsub(vector, vector))
        for lane, address in enumerate(_addresses(context, builder, signature, args)):
            builder.store(builder.extract_element(vector, ir.IntType(32)(lane)), address)

    return types.void(row, types.intp, types.intp, values), emit


@intrinsic
def prefetch(typing: Any, row: Any, at: Any) -> Any:
    """Start to bring row[at] into the cache. It need not exist."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        address, word = (
            builder.bitcast(builder.gep(data, [args[1]]), cgutils.voidptr_t),
            ir.IntType(32),
        )
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, word(0), word(2), word(1)])

    return types.void(row, types.intp), emit


@inner
def advance(sample: Any, held: Any, sums: np.ndarray, weights: np.ndarray) -> tuple[Any, Any]:
    """Take one more sample into the iterated sums. Returns those held, and the weighted total."""
    s0 = held[0] + sample
    s1 = held[1] + s0
    s2 = held[2] + s1
    s3 = held[3] + s2
    s4 = higher = held[4] + s3
    total = spread(weights[0]) * s0 + spread(weights[1]) * s1 + spread(weights[2]) * s2
    total = total + spread(weights[3]) * s3 + spread(weights[4]) * s4
    for p in range(HELD, len(weights)):
        higher = higher + load(sums, p * WIDTH)
        store(sums, p * WIDTH, higher)
        total = total + spread(weights[p]) * higher
    return (s0, s1, s2, s3, s4), total


@inner
def restart(sums: np.ndarray) -> Any:
    zero = spread(0.0)
    for p in range(HELD * WIDTH, len(sums), WIDTH):
        store(sums, p, zero)
    return zero, zero, zero, zero, zero


@kernel
def by_iterated_sums(
    rows: np.ndarray,
    window: int,
    lead: int,
    weights: np.ndarray,
    sums: np.ndarray,
    before: np.ndarray,
    out: np.ndarray,
) -> None:
    fitting, spacing = rows.shape[1] - window + 1, len(before) // WIDTH
    head, tail = weights[0], weights[1]
    for channel in range(len(rows)):
        x, v = rows[channel], out[channel]
        for group in range(0, fitting, len(before)):
            anchor = min(group, fitting - len(before)) + spacing - 1
            level = gather(x, anchor, spacing)
            held = restart(sums)
            for back in range(spacing):
                # The processor cannot foresee so many short runs, so it is told of the next group.
                prefetch(x, group + len(before) + window + back * WIDTH)
                prefetch(v, group + lead + back * WIDTH)
                held, total = advance(gather(x, anchor - back, spacing) - level, held, sums, head)
                store(before, back * WIDTH, total)
            held = restart(sums)
            for on in range(window):
                held, total = advance(gather(x, anchor + on, spacing) - level, held, sums, tail)
                back = window - 1 - on
                if back < spacing:
                    scatter(v, anchor - back + lead, spacing, total + load(before, back * WIDTH))


@kernel
def by_taps(
    rows: np.ndarray, taps: np.ndarray, lead: int, gain: float, sums: np.ndarray, out: np.ndarray
) -> None:
    fitting = rows.shape[1] - len(taps) + 1
    for channel in range(len(rows)):
        for start in range(0, fitting, STRETCH):
            count = min(STRETCH, fitting - start)
            level, v = rows[channel, start + lead :], out[channel, start + lead :]
            for i in range(count):
                sums[i] = gain * level[i]
            for j in range(len(taps)):
                x, tap = rows[channel, start + j :], taps[j]
                for i in range(count):
                    sums[i] += tap * (np.float64(x[i]) - np.float64(level[i]))
            for i in range(count):
                v[i] = sums[i]
                if not np.isfinite(v[i]):
                    v[i] = np.nan
