"""Two GPUs for the real CuPy, emulated in this process. Needs x86-64 Linux and a C compiler.

The driver, the runtime, and the libraries that come compiled with CuPy are replaced. CuPy, NVRTC
and the Numba compilers are real, and the PTX that they give runs on the CPU.
"""
