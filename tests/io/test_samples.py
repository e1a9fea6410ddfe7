"""Real files from many codes, against the check values of their own readers."""

import numpy as np
import pytest
from helpers import refused, sample

import sarafft as sf
from sarafft.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FIELDS = [  # options, sum, an index as (x, y, z), and the value there
    ("jhtdb_pressure_64.h5", {"axes": "zyx"}, -11792.1694, (7, 5, 3), 0.25468436),
    ("flash_convection_2d_hdf5_plt_cnt_0060", {"dataset": "temp"}, 32507.6456, (170, 50), 0.48932144),
    ("pluto_3d_8x10x12.dbl.h5", {"dataset": "Bx2"}, None, (6, 5, 3), 0.060896374),
    ("turbulence_vorticity_91.f32", {"shape": 91, "dtype": "<f4"}, 15405864.5, (3, 5, 7), 72.529198),
    ("density_32.npy", {}, 1.83530951e14, (3, 5, 7), 6.1470648e9),
    ("turbustat_ppv.npz", {"dataset": "cube"}, 12803.1035, (100, 5, 7), 0.15256746),
    ("alma_ngc4321_cube.fits", {}, 14050.3229, (70, 15, 20), 0.35278705),
    ("perseus_b5_column_density.fits", {}, 2.96277912e25, (70, 50), 2.7846893e21),
    ("simulated_filaments_256.fits", {}, 31106.8267, (170, 50), 1.2508965),
    ("lensing_convergence_512.fits", {}, None, (170, 50), -6.2157382e-4),
]
CATALOGS = [  # options, points, total weight, row 7
    ("gadget2_cosmo_32.snap", {}, 32768, None, (568.88843, 490.70435, 725.03656)),
    ("arepo_cluster_cutout.hdf5", {}, 12515, 17424.2112, (398982.79, 211683.11, 629951.87)),
    ("gadget4_halo.hdf5", {"dataset": "PartType1"}, 10000, 17.9999643, (-1967.5726, 339.00624, -2233.8615)),
    ("swift_tiny.hdf5", {"dataset": "PartType0"}, 100, 0.176186767, (0.08856958, 0.46151427, 0.47101809)),
    ("pinocchio_halos.txt", {"columns": (5, 6, 7), "boxsize": 500}, 9461, 9461, (113.11, 164.24, 87.03)),
    *((f"2dflens_galaxies.{end}", {}, 21875, 7665.9781, None) for end in ("fits", "parquet")),
    *((f"2dflens_randoms.{end}", {}, 109375, 38481.9906, None) for end in ("fits", "parquet")),
    ("sdss_dr7_galaxies.fits", {}, 120606, None, None),
]


@pytest.mark.parametrize(("name", "options", "total", "index", "value"), FIELDS)
def test_fields(name, options, total, index, value):
    values = sf.read_field(sample(name), **options).values
    assert values[index] == pytest.approx(value, 1e-6)
    assert total is None or np.nansum(values, dtype=float) == pytest.approx(total, 1e-6)


@pytest.mark.parametrize(("name", "options", "count", "total", "row"), CATALOGS)
def test_catalogs(name, options, count, total, row):
    catalog = sf.read_catalog(sample(name), **options)
    assert len(catalog) == count and (total is None or catalog.weights.sum() == pytest.approx(total, 1e-6))
    assert row is None or catalog.positions[7] == pytest.approx(row, 1e-6)


def test_map_and_refusals():
    skymap = sf.read_skymap(sample("wmap_w_nside32.fits"), mask=sample("wmap_mask_nside32.fits"))
    assert (skymap.values * skymap.mask).sum() == pytest.approx(135.769595, 1e-6)
    refused("cylindrical coordinates and stretched", sf.read_field, sample("athena_disk_2d.athdf"), "rho")
    refused("Fourier", sf.read_field, sample("gandalf_mhd_fourier_64.h5"))


def test_info_describes_each(capsys):
    for path in sample("README.md").parent.iterdir():
        if path.suffix != ".md":
            assert main(["info", str(path)]) == 0 and path.name in capsys.readouterr().out


@pytest.mark.parametrize(
    "command",
    [
        "2dflens_galaxies.fits --randoms 2dflens_randoms.fits --rmin 10 --rmax 60",
        "perseus_b5_column_density.fits",
        "jhtdb_pressure_64.h5 --axes zyx --transform subtract-mean",
        "wmap_w_nside32.fits --mask wmap_mask_nside32.fits --transform subtract-mean --rmin 4 --rmax 30",
    ],
)
@pytest.mark.slow
def test_from_file_to_plot_with_error_bars(command, tmp_path):
    words = [str(sample(word)) if "." in word else word for word in command.split()]
    flags = f"--order 3 --bins 5 --ell-max 2 --patches 12 -o {tmp_path}/r.h5 --plot {tmp_path}/r.png"
    assert main(["measure", *words, *flags.split()]) == 0
    assert (sf.load(tmp_path / "r.h5").errors > 0).all() and (tmp_path / "r.png").stat().st_size > 10_000
