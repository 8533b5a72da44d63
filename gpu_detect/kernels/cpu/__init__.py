"""The `cpu` back end: serial, vectorised Numba kernels that release the GIL."""
