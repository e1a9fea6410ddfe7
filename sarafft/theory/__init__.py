"""What a result is compared with: predictions, covariances and tests. Nothing here reads data.

- `prediction.py` gives the tree-level 2PCF and 3PCF of a power spectrum.
- `covariance.py` gives the covariance of any order for a Gaussian field. It takes Wick's pairings from
  `pairings.py`, their correlations from `legs.py`, and the sum of their products from `pairing_sums.py`.
- `modes.py` has the integrals over k that both need, and `arguments.py` checks what both are given.
- `significance.py` tests a result against a null hypothesis, which `nulls.py` checks and describes.
"""
