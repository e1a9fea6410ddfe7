"""Coefficients on a mesh, by FFT: its kernels, its two engines, and its blocks."""
