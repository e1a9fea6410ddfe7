"""`tolerance=`: measure on the coarsest mesh that keeps the error within a share of the largest value.

Wide bins respond mostly to long waves, so a coarse mesh gives nearly the same values for far less work. The
value to be met is that of `continuum=True`, whose kernels do not depend on the cells.

- `refine.py` tries finer and finer meshes, and estimates the error of each.
- `coarse.py` makes a field's vertices on those meshes, from one pass over its arrays.
- `decimate.py` is the low-pass filter of that pass, and `banded.py` its compiled loop.
- `lost_power.py` estimates what the short waves that no coarse mesh holds would have added.
"""
