"""Cython kernels: arrays in, arrays out, GIL released."""
