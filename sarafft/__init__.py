"""N-point correlation functions of meshes, catalogs and sky maps.

Wrap the data in a `Field`, `VectorField`, `Catalog` or `SkyMap`, or open a file with `read_field`,
`read_catalog` or `read_skymap`. Pass that to `npcf`, which returns a `Result`. The examples in each `help()`
start from

    import numpy as np
    import sarafft as sf
"""

from . import mock
from .errors import InputError
from .inputs.catalog import Catalog
from .inputs.field import Field
from .inputs.shells import Shells
from .inputs.skymap import SkyMap
from .inputs.vectors import VectorField
from .inputs.windows import Gaussian, TopHat
from .io.catalogs import read_catalog
from .io.meshes import read_field
from .io.skymaps import read_skymap
from .maps import coefficient_maps
from .measure import npcf
from .power import power_spectrum
from .results.parts import combine
from .results.result import Result
from .results.stacking import stack
from .results.storage import load
from .structure import structure_function
from .theory.covariance import gaussian_covariance
from .theory.prediction import predict
from .theory.significance import significance
from .version import __version__ as __version__

__all__ = [
    "Catalog",
    "Field",
    "Gaussian",
    "InputError",
    "Result",
    "Shells",
    "SkyMap",
    "TopHat",
    "VectorField",
    "coefficient_maps",
    "combine",
    "gaussian_covariance",
    "load",
    "mock",
    "npcf",
    "power_spectrum",
    "predict",
    "read_catalog",
    "read_field",
    "read_skymap",
    "significance",
    "stack",
    "structure_function",
]
