"""What the machine provides: compiled loops, threads, memory, devices and progress bars.

This module imports nothing, so that importing the package starts neither Numba nor JAX.
"""
