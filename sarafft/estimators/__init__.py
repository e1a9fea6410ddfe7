"""From raw sums to correlation functions and their errors.

An engine computes one thing, a `Job`: the raw sum over centres x of the polygons around them,

    S_Λ^{b_1 b_2 …} = Σ_x f_0(x) Σ_{y_1 in bin b_1} f_1(y_1) Σ_{y_2 in bin b_2} f_2(y_2) … conj(P_Λ(u_1, u_2, …))

Here f_i is the source of vertex i, u_i is the direction from x to y_i, and P_Λ is the basis function of the
multiplet Λ. The sums over the y_i factor into harmonic coefficients a_ℓm^b(x), which is why they are quick. An
estimator says which such sums it needs, and turns them into the coefficients ζ_Λ of ζ = Σ_Λ ζ_Λ P_Λ.

The P_Λ are orthonormal products of harmonics, coupled so that a rotation leaves them unchanged. In 3D,
P_ℓ = (−1)^ℓ √(2ℓ + 1) L_ℓ(u_1·u_2) / 4π at order 3, and P_Λ = Σ_m C_m^Λ Π_i Y_{ℓ_i m_i}(u_i) in general, where C
is a chain of 3j symbols. In 2D, P = Π_i e^(i m_i φ_i) / √(2π) with Σ m_i = 0. At order 2, P is 1, or the Legendre
polynomial L_ℓ about a line of sight. `basis/` has each family.

A job's `others` are the sources of its sides, `sides` the distinct ones among them, and `slots` the map between.

- `periodic.py` serves data without edges, and divides S by a volume.
- `footprint.py` serves a mask or randoms, and divides S by the same sum over the footprint.
- `landy_szalay.py` serves the 2-point function of a survey.

`estimate.py` picks one of the three and assembles the result. Sums come as [region, multiplet, tuple], by the
jackknife region of their centre, and are finished as [sample, multiplet, tuple]. A tuple is the bins (b_1, b_2,
…).
"""
