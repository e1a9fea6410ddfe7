"""`tolerance=`: measure on the coarsest mesh that keeps the error within a share of the largest value."""
