"""The command line's flags."""

import argparse
from collections.abc import Callable
from typing import Any, NoReturn

from ..inputs.spin import CONVENTIONS
from ..version import __version__


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"sarafft: error: {message}. See '{self.prog} --help'.\n")


class OneFile(argparse.Action):
    """A flag that may name only one file. It serves every data file, so a second one would silently replace the
    first.
    """

    def __call__(self, parser: Any, namespace: Any, values: Any, option: Any = None) -> None:
        if getattr(namespace, self.dest) not in (None, values):
            parser.error(f"{option} takes one file for all the data. For one each, run a command for each")
        setattr(namespace, self.dest, values)


class Numbers(argparse.Action):
    """One number or several, apart by commas or spaces."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option: Any = None) -> None:
        kind: Callable[[str], Any] = self.const
        if self.dest == "mesh" and values == ["auto"] and hasattr(namespace, "tolerance"):
            return setattr(namespace, self.dest, "auto")
        try:
            numbers = [kind(word) for value in values for word in value.replace(",", " ").split()]
        except ValueError:
            wanted = "whole numbers" if kind is int else "numbers"
            parser.error(f"{option} takes {wanted}, not {' '.join(values)!r}")
        setattr(namespace, self.dest, numbers[0] if len(numbers) == 1 else numbers)


def _numbers(group: Any, flag: str, kind: type, metavar: str, text: str) -> None:
    group.add_argument(flag, action=Numbers, nargs="+", const=kind, metavar=metavar, help=text)


def _add_common(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("what to measure")
    add = group.add_argument
    either = group.add_mutually_exclusive_group(required=True).add_argument
    either("--order", type=int, metavar="N", help="the number of points, 2 to 6")
    either(
        "--structure-function", type=int, metavar="P", help="or the mean P-th power of a field's differences"
    )
    add(
        "--bins",
        type=int,
        metavar="K",
        help="the number of radial bins (default for a test or a structure function: up to 6)",
    )
    add("--rmin", type=float, metavar="R", help="the first edge (default on a mesh: one cell)")
    add(
        "--rmax",
        type=float,
        metavar="R",
        help="the last edge (default on a mesh: a quarter of the shortest side)",
    )
    add("--spacing", choices=("lin", "log", "inv"), help="of the bins (default: lin)")
    _numbers(group, "--edges", float, "R", "bin edges, in place of --bins")
    add("--ell-max", type=int, default=0, metavar="L", help="the highest harmonic (default: 0)")
    add("--parity", choices=("even", "all"), default="even", help="'all' adds the parity-odd part")
    add("--connected", action="store_true", help="at order 4, subtract products of 2-point functions")
    add(
        "--continuum",
        action="store_true",
        help="true shells, without the mesh's effects, to compare with theory",
    )
    add(
        "--patches",
        type=lambda word: int(word) if word.lstrip("-").isdigit() else word,
        metavar="K|COLUMN|FILE",
        help="jackknife regions: their number, a catalog's column (column=5 by number), or a file of labels for cells",
    )

    add = command.add_argument_group("output").add_argument
    add(
        "-o",
        "--output",
        metavar="OUT",
        help="a .h5 or .csv file, or a folder/ for many; without it values are printed",
    )
    add("--plot", metavar="OUT", help="an image file, or a folder/ for many")
    add("--encore", metavar="OUT", help="a table in ENCORE's format, or a folder/ for many")
    add("--overwrite", action="store_true", help="in a folder, replace results that have other settings")


def _add_any_file(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("any file")
    add = group.add_argument
    add(
        "--dataset",
        metavar="NAME",
        help="the variable, particle type, HDU or map column; A,B,C for a vector; or A,B for spin, such as Q,U",
    )
    add(
        "--as",
        dest="holds",
        choices=("field", "catalog", "map"),
        help="what the file holds, if it is not evident",
    )
    _numbers(group, "--boxsize", float, "L", "the side of the box, or one for each axis")
    add("--periodic", action=argparse.BooleanOptionalAction, help="in place of what the file says")


def _add_fields(command: argparse.ArgumentParser, measuring: bool) -> None:
    group = command.add_argument_group("cubes, images and sky maps")
    add = group.add_argument
    add(
        "--transform",
        choices=("overdensity", "log", "subtract-mean", "none", "magnitude", "divergence", "curl"),
        metavar="HOW",
        help="%(choices)s (default: overdensity; subtract-mean with --moment 1; "
        "none for a vector, spin or a structure function)",
    )
    add("--mask", action=OneFile, metavar="FILE", help="1 to keep a cell, 0 to drop it")
    if measuring:
        add(
            "--surrogates",
            type=int,
            metavar="N",
            help="test for Gaussianity against N Gaussian copies, and print p",
        )
        add("--histogram", action="store_true", help="give the surrogates the field's own histogram too")
        add("--seed", type=int, metavar="S", help="of the surrogates (default: 0)")
        add(
            "--tolerance",
            type=float,
            metavar="T",
            help="use the coarsest mesh that keeps to this share of the peak",
        )
    add("--periodic-axes", metavar="AXES", help="of a field that is periodic along only some, such as xy")
    add("--axes", metavar="ORDER", help="how a plain array is stored, such as zyx")
    _numbers(group, "--shape", int, "N", "of raw binary")
    add("--raw-dtype", metavar="TYPE", help="of raw binary, such as float32 or '>f8'")
    add(
        "--nest",
        action=argparse.BooleanOptionalAction,
        help="a HEALPix map's order, if its file does not say",
    )

    group = command.add_argument_group("projections and spectral cubes")
    add = group.add_argument
    add("--project", metavar="AXIS", help="sum a cube along x, y or z first")
    _numbers(group, "--channels", int, "K", "for that sum, the first channel and the one after the last")
    add("--moment", type=int, choices=(0, 1), default=0, help="1 gives the mean velocity in place of the sum")
    add("--masked", choices=("mean", "zero"), help="what a NaN or masked cell adds to that sum")


def _add_catalogs(command: argparse.ArgumentParser, measuring: bool) -> None:
    group = command.add_argument_group("catalogs")
    add = group.add_argument
    add(
        "--columns",
        nargs="+",
        metavar="C",
        help="by name or number from 0: x,y,z[,weight] or ra,dec[,z] or x=5,y=6",
    )
    add("--weights", metavar="C", help="the weight column, A,B for a product, or 'none'")
    if measuring:
        _numbers(
            group, "--mesh", int, "N", "grid the points on this many cells a side, or auto with --tolerance"
        )
        add("--scheme", default="cic", help="ngp, cic, tsc, pcs or a wavelet such as db2 (default: cic)")
    add("--curvature", type=float, metavar="K", help="of the space that the points lie in")

    group = command.add_argument_group("surveys")
    add = group.add_argument
    if measuring:
        add("--randoms", action=OneFile, metavar="FILE", help="the random catalog")
        add(
            "--smooth-randoms",
            action="store_true",
            help="from order 3 on, sum them on a mesh, which is far quicker",
        )
        add("--splits", type=int, metavar="K", help="or sum them in this many subsets")
        add("--random-sums", metavar="FILE", help="keeps the sums over the randoms for the next mock")
    add("--random-weights", metavar="C", help="the randoms' weight column (default: as --weights)")
    _numbers(group, "--redshift-range", float, "Z", "keep the data and randoms with low <= z < high")
    add("--cosmology", metavar="NAME", help="of Astropy, for redshifts (default: Planck18)")
    add("--unit", choices=("Mpc", "Mpc/h"), help="of distances from redshifts (default: Mpc)")


def _add_line_of_sight(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("redshift space, or about a mean field").add_argument
    add(
        "--line-of-sight",
        choices=("x", "y", "z", "midpoint", "endpoint"),
        help="an axis; or, for a survey, from the origin",
    )
    add("--mu-bins", type=int, metavar="K", help="slices of |mu| in place of multipoles")
    add("--pi-max", type=float, metavar="P", help="or slices of pi up to P, with bins in rp")
    add("--pi-bins", type=int, metavar="K", help="how many of those")
    add("--wp", action="store_true", help="and sum them to wp(rp)")


def _add_spin(command: argparse.ArgumentParser, measuring: bool) -> None:
    group = command.add_argument_group("shear, polarisation and other values")
    add = group.add_argument
    add("--values", metavar="C", help="a column to correlate in place of the density, or A,B for shear")
    add(
        "--spin",
        type=int,
        help="of two such columns (default: 2), or of two datasets (default: by their names)",
    )
    add(
        "--convention",
        choices=CONVENTIONS,
        help="of shear or polarisation on the sky, if the file does not say",
    )
    if measuring:
        _numbers(group, "--conjugate", int, "K", "the vertices that take the conjugate, from 0: 1 gives xi+")


def _add_rarer(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("other estimators")
    add = group.add_argument
    add("--normalize", action=argparse.BooleanOptionalAction, default=True, help="or give raw sums")
    add("--equal-bins", action="store_true", help="add tuples in which a bin repeats")
    _numbers(group, "--shells", float, "R", "radii of thin shells, in place of --bins")
    add(
        "--window",
        metavar="W",
        help="for shells: tophat:R or gaussian:S; or one per vertex, as none,tophat:8,tophat:8",
    )
    add("--sum-over", choices=("grid", "particles"), default="grid", help="the centres, with --mesh")


def _add_plot(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("files", nargs="+", metavar="RESULT", help="later ones are overlaid on the first")
    add("-o", "--output", "--plot", metavar="OUT", help="default: the first result's name, with .png")
    add("--multiplets", nargs="+", metavar="M", help="such as 0 2, or 0,1,1 2,2,0")
    add("--kind", choices=("index", "multipoles", "map", "significance"))
    add("--power", type=float, metavar="P", help="multiply by each radius to this power")
    add("--scale", choices=("linear", "log", "symlog"))
    _numbers(command, "--later-bins", int, "B", "for a map from order 4 on, the bin of each later side")
    add("--angles", action="store_true", help="the 3PCF against the opening angle")
    add("--disconnected", action="store_true", help="overlay the part that --connected subtracted")
    add("--xi", metavar="RESULT", help="a 2-point result, to plot the reduced 3PCF")


def _add_power(command: argparse.ArgumentParser) -> None:
    command.add_argument("file", metavar="FILE")
    command.add_argument("-o", "--output", metavar="OUT", help="a text file; without it the table is printed")
    _numbers(command, "--edges", float, "K", "of the bins in k (default: one for each multiple of 2π / L)")
    _numbers(command, "--mesh", int, "N", "for a catalog, the cells a side")
    command.add_argument("--part", choices=("compressive", "solenoidal"), help="of a vector field")
    command.add_argument(
        "--shot-noise",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="subtract it from a catalog; not for a lattice or a glass",
    )
    _add_any_file(command)
    for add in (_add_fields, _add_catalogs, _add_spin):
        add(command, measuring=False)
    command.set_defaults(normalize=True, dry_run=False, structure_function=None)


def _add_spectrum(command: argparse.ArgumentParser) -> None:
    command.add_argument("file", metavar="RESULT", help="whose bins and multiplets are used")
    command.add_argument(
        "--power", required=True, metavar="TABLE", help="k and P, as from CAMB, CLASS or `sarafft power`"
    )


def _add_predict(command: argparse.ArgumentParser) -> None:
    _add_spectrum(command)
    add = command.add_argument
    add("--b1", type=float, default=1.0, help="the linear bias (default: 1)")
    add("--b2", type=float, default=0.0, help="the quadratic bias")
    add("--bs", type=float, default=0.0, help="the tidal bias")
    add("--f", type=float, default=0.0, help="the growth rate, at order 2")
    add("-o", "--output", metavar="OUT", help="a .h5 or .csv file; without it values are printed")
    add("--plot", metavar="OUT", help="an image file")


def _add_covariance(command: argparse.ArgumentParser) -> None:
    _add_spectrum(command)
    add = command.add_argument
    add("--shot-noise", type=float, metavar="V", help="of a catalog, which `sarafft power` gives")
    add("--volume", type=float, metavar="V", help="the effective volume (default: the periodic box)")
    add("-o", "--output", required=True, metavar="OUT", help="a .npy file")
    add("--overwrite", action="store_true", help="replace that file")
    add("--progress", action=argparse.BooleanOptionalAction)


def _add_significance(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("files", nargs="+", metavar="RESULT", help="several are stacked, as the snapshots of one run")
    add(
        "--null",
        nargs="+",
        metavar="RESULT",
        help="mocks, another run, their stack, or a prediction (default: surrogates saved beside the result)",
    )
    add("--covariance", metavar="FILE", help="a .npy file; without --null, the test is against zero")
    add(
        "--parity",
        choices=("all", "even", "odd"),
        default="all",
        help="the part to test; odd without a null tests for parity violation",
    )


def _add_running(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("running").add_argument
    add("--engine", choices=("auto", "native", "jax", "direct"), default="auto", help="(default: auto)")
    add("--dtype", choices=("float64", "float32"), default="float64", help="(default: float64)")
    add("--memory", metavar="SIZE", help="a budget such as 4GB")
    add("--threads", type=int, metavar="N", help="(default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="of a Dask cluster")
    add("--checkpoint", metavar="FILE", help="to resume from; a folder/ for many")
    add("--progress", action=argparse.BooleanOptionalAction, help="show a progress bar")
    add("--dry-run", action="store_true", help="print the blocks, memory and operation count, and stop")


def _add_measure(command: argparse.ArgumentParser) -> None:
    """Add the flags that every measurement needs, then those of each kind of data, and the rarer ones last."""
    command.add_argument(
        "files", nargs="+", metavar="FILE", help="a cube, an image, a catalog or a sky map; or many"
    )
    _add_common(command)
    _add_any_file(command)
    _add_fields(command, measuring=True)
    _add_catalogs(command, measuring=True)
    _add_line_of_sight(command)
    _add_spin(command, measuring=True)
    _add_rarer(command)
    _add_running(command)


def parser() -> Parser:
    top = Parser(
        prog="sarafft", description="N-point correlation functions of meshes, catalogs and sky maps."
    )
    top.add_argument("--version", action="version", version=f"sarafft {__version__}")
    commands = top.add_subparsers(dest="command", required=True)
    measure = commands.add_parser(
        "measure",
        help="measure a correlation function",
        usage="sarafft measure FILE... --order N --bins K [options]",
    )
    _add_measure(measure)
    commands.add_parser("info", help="say what is in a data or result file").add_argument(
        "files", nargs="+", metavar="FILE"
    )
    _add_plot(commands.add_parser("plot", help="plot a result, or overlay several"))
    for name, text in (
        ("stack", "the mean and the scatter of many results"),
        ("combine", "join the parts of a survey"),
    ):
        command = commands.add_parser(name, help=text)
        command.add_argument("files", nargs="+", metavar="RESULT")
        command.add_argument("-o", "--output", required=True, metavar="OUT", help="a .h5 or .csv file")
    _add_power(commands.add_parser("power", help="the power spectrum of a periodic field or catalog"))
    _add_predict(commands.add_parser("predict", help="the tree-level 2PCF or 3PCF for a linear spectrum"))
    _add_covariance(commands.add_parser("covariance", help="a result's covariance for a Gaussian field"))
    _add_significance(commands.add_parser("significance", help="test a result against a null hypothesis"))
    return top
