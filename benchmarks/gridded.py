"""The 3PCF of gridded points beside Triumvirate's, each on every core. Needs: pip install triumvirate"""

import warnings

import numpy as np
from common import header, once, row, timed
from triumvirate.catalogue import ParticleCatalogue
from triumvirate.dataobjs import Binning
from triumvirate.threept import compute_3pcf_in_gpp_box

import sarafft as sf

BOX, SIDE, ELL_MAX = 1000.0, 128, 2


def theirs(positions, ell):
    catalogue = ParticleCatalogue(*positions.T, nz=len(positions) / BOX**3)
    binning = Binning("config", "lin", bin_min=30.0, bin_max=230.0, num_bins=10)
    sampling = {"boxsize": [BOX] * 3, "ngrid": [SIDE] * 3, "assignment": "cic", "interlace": False}
    return compute_3pcf_in_gpp_box(
        catalogue, degrees=(ell, ell, 0), binning=binning, form="full", sampling_params=sampling
    )


def ours(positions, radii):
    """By its conventions: nodes at ih, and the field divided by the window of the assignment."""
    field = sf.Catalog(positions + BOX / SIDE / 2, boxsize=BOX).to_field(SIDE, "cic").overdensity()
    x, y, z = np.ix_(
        *(np.sinc(k) ** 2 for k in (np.fft.fftfreq(SIDE), np.fft.fftfreq(SIDE), np.fft.rfftfreq(SIDE)))
    )
    sharp = np.fft.irfftn(np.fft.rfftn(field.values) / (x * y * z))
    return sf.npcf(sf.Field(sharp, BOX), 3, sf.Shells(radii), ELL_MAX, equal_bins=True).legendre()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    positions, found = sf.mock.lognormal_catalog(200_000, BOX).positions, []
    peer = once(lambda: found.extend(theirs(positions, ell) for ell in range(ELL_MAX + 1)))
    radii = np.unique(found[0]["r1_eff"])
    own, values = timed(lambda: ours(positions, radii), repeats=3), ours(positions, radii)
    expected = np.array([table["zeta_raw"].real for table in found])
    header(
        "Triumvirate (s)", "sarafft (s)", "ratio", *(f"Difference, ℓ = {ell}" for ell in range(ELL_MAX + 1))
    )
    row(peer, own, peer / own, *(abs(values - expected).max(1) / abs(expected).max()).tolist())
