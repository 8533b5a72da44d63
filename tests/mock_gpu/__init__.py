"""The real CuPy with no card: a mock CUDA runtime under it, and NVRTC's own PTX run on the CPU.

Importing `driver` changes CuPy for the rest of the process, so tests do that in a child. It needs
x86-64 Linux, g++ and the cuda13 extra.
"""
