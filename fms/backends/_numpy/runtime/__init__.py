"""Compiling, the kernel cache, threads and scratch memory."""
