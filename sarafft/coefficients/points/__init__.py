"""Coefficients of points, by exact sums over neighbours."""
