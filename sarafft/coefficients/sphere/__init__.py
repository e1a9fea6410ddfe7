"""Coefficients of a HEALPix map, by spin-weighted harmonic transforms."""
