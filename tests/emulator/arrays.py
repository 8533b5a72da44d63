"""Device arrays for the stand-in: NumPy inside, but never to be taken for host arrays."""

import weakref

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from tests.emulator import runtime
from tests.emulator.runtime import UNWRITTEN, Device, get_current_stream, is_pinned


class MemoryPointer:
    """What `array.data` gives: an address, for a kernel that handles strides itself."""

    def __init__(self, array):
        self.ptr = array.values.ctypes.data


def _attribute(name):
    return property(lambda self: getattr(self.values, name))


class ndarray(NDArrayOperatorsMixin):
    __array_priority__ = 100
    shape, dtype, strides, ndim = map(_attribute, ("shape", "dtype", "strides", "ndim"))
    size, itemsize, nbytes, flags = map(_attribute, ("size", "itemsize", "nbytes", "flags"))

    @classmethod
    def holding(cls, values, device=None):
        array = object.__new__(cls)
        array.values, array.device = np.asarray(values), device or Device()
        if array.dtype.kind not in "biufc" or array.dtype in (np.longdouble, np.clongdouble):
            raise ValueError(f"Unsupported dtype {array.dtype}")
        owner = array.values  # a reshape that must copy gives a view of the copy
        while isinstance(owner.base, np.ndarray):
            owner = owner.base
        if owner.ctypes.data not in runtime.machine.arrays:
            runtime.machine.allocate(owner, array.device.id)
        return array

    @property
    def data(self):
        return MemoryPointer(self)

    @property
    def T(self):
        return self.transpose()

    def __array__(self, *args, **kwargs):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Please use `.get()`")

    def __array_ufunc__(self, ufunc, method, *inputs, **kwargs):
        return self._apply(getattr(ufunc, method), *inputs, **kwargs)

    def __array_function__(self, function, types, args, kwargs):
        return self._apply(function, *args, **kwargs)

    def _apply(self, function, *args, **kwargs):
        """Run a NumPy function, as CuPy's of the same name would run on the device."""
        result = function(*_inside(args), **{k: _inside(v) for k, v in kwargs.items()})
        if isinstance(result, np.ndarray | np.generic):
            return self.holding(result.view() if _among(result, args) else result, self.device)
        if isinstance(result, tuple | list) and result and isinstance(result[0], np.ndarray):
            return type(result)(self.holding(part, self.device) for part in result)
        return result

    def __len__(self):
        return len(self.values)

    def __bool__(self):
        return bool(self.get())

    def __int__(self):
        return int(self.get())

    def __float__(self):
        return float(self.get())

    def __getitem__(self, key):
        return self.holding(self.values[_inside(key, host=True)], self.device)

    def __setitem__(self, key, value):
        self.values[_inside(key, host=True)] = _inside(value)

    def view(self, dtype=None):
        return self.holding(self.values.view(dtype or self.dtype), self.device)

    def reshape(self, *shape):
        if np.may_share_memory(view := self.values.reshape(*shape), self.values):
            return self.holding(view, self.device)
        return self._apply(np.ndarray.reshape, self, *shape)

    def transpose(self, *axes):
        return self.holding(self.values.transpose(*axes), self.device)

    def astype(self, dtype, order="K", casting=None, subok=None, copy=True):
        return self._apply(np.ndarray.astype, self, dtype, order, copy=copy)

    def copy(self, order="C"):
        return self._apply(np.ndarray.copy, self, order)

    def get(self, stream=None, order="C", out=None, blocking=True):
        stream, values = stream or get_current_stream(), self.values.copy(order)
        runtime.machine.downloaded += self.nbytes
        if out is None:
            out = np.empty_like(values)
        self._match(out)
        out.reshape(-1, order="A").view(np.uint8)[:] = UNWRITTEN
        stream.pending.append(lambda: np.copyto(out, values))
        if blocking:
            stream.synchronize()
        return out

    def set(self, arr, stream=None):
        self._match(arr)
        if not self.flags.forc:
            raise RuntimeError("Cannot set to non-contiguous array")
        runtime.machine.uploaded += self.nbytes
        self.values[...] = arr
        if is_pinned(arr):
            sent, buffer = arr.tobytes(), weakref.ref(arr)

            def finish():
                assert buffer() is not None, "a pinned buffer was freed while it was being copied"
                assert buffer().tobytes() == sent, (
                    "a pinned buffer changed while it was being copied"
                )

            (stream or get_current_stream()).pending.append(finish)

    def _match(self, host):
        if not isinstance(host, np.ndarray) or host.dtype != self.dtype:
            raise TypeError(f"a copy needs a NumPy array of {self.dtype}")
        if host.shape != self.shape:
            raise ValueError(f"Shape mismatch: {host.shape} and {self.shape}")


def _among(result, args):
    return any(isinstance(arg, ndarray) and arg.values is result for arg in args)


def _inside(value, host=False):
    """Replace device arrays by their values. Host arrays are refused, except as indices."""
    if isinstance(value, tuple | list):
        return type(value)(_inside(item, host) for item in value)
    if isinstance(value, np.ndarray) and value.ndim and not host:
        raise TypeError("Unsupported type <class 'numpy.ndarray'>: host and device arrays mixed")
    if isinstance(value, ndarray) and value.device.id != Device().id:
        raise ValueError("an array is on another device than the current one")
    return value.values if isinstance(value, ndarray) else value


def empty(shape, dtype=float):
    array = ndarray.holding(np.empty(shape, dtype))
    array.values.reshape(-1).view(np.uint8)[:] = UNWRITTEN
    return array


def zeros(shape, dtype=float):
    return ndarray.holding(np.zeros(shape, dtype))


def full(shape, fill_value, dtype=None):
    return ndarray.holding(np.full(shape, fill_value, dtype))


def asarray(a, dtype=None):
    if isinstance(a, ndarray):
        return a if dtype is None else a.astype(dtype, copy=False)
    values = np.array(a, dtype)
    runtime.machine.uploaded += values.nbytes
    return ndarray.holding(values.astype(values.dtype.newbyteorder("="), copy=False))


def asnumpy(a):
    return a.get() if isinstance(a, ndarray) else np.asarray(a)
