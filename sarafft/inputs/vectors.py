"""A field of vectors on a 3D mesh."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.foreign import as_array
from ..arrays.lazy import Mapped, Values, each_axis
from ..errors import InputError, integer, refuse_if, warn, warnings_held
from ..runtime.tracing import Array, is_traced, namespace
from .dimensions import dimensions_of
from .field import Field, keep_axes, opposed
from .provenance import Provenance
from .sampled import Component
from .scalars import same_lengths
from .units import unit_of


class NoSuchComponent(InputError, IndexError):
    """It also ends a loop over the components."""


class VectorField(Field):
    """Real vectors on a 3D mesh, such as a velocity or a magnetic field.

    Args:
        values: [3, x, y, z], or three arrays or fields: the components along x, y and z. A cell with a NaN is left
            out. `v[0]` is the first component again, as a `Field`.
        boxsize, periodic, mask: As for `Field`. Fields bring their own.

    Example:
        >>> velocity = sf.VectorField(np.random.default_rng(0).normal(size=(3, 16, 16, 16)))
        >>> sf.npcf(velocity, order=2, bins=3).values.shape  # the longitudinal and the transverse ξ
        (2, 3)
    """

    component_axis: tuple[int | str, ...] = ()  # its number and name in a dataset that held all three
    _read_whole: Callable[[], Field] | None = None  # that dataset as a 4D scalar

    def __init__(
        self,
        values: ArrayLike,
        boxsize: ArrayLike | None = None,
        *,
        periodic: bool | Sequence[bool] | None = None,
        mask: ArrayLike | None = None,
    ) -> None:
        if isinstance(values, list | tuple) and any(isinstance(part, Field) for part in values):
            refuse_if(
                any(given is not None for given in (boxsize, periodic, mask)),
                "These components are fields, which bring their own boxsize, periodic and mask. Leave those out.",
            )
            self._join(values)
            return
        parts = [
            Field(component, boxsize, periodic=periodic, mask=mask) for component in _split_components(values)
        ]
        if parts[0].ndim != 3 or any(
            (part.shape, part.axes) != (parts[0].shape, parts[0].axes) for part in parts
        ):
            raise InputError(
                "The components of a VectorField must lie on one 3D mesh, but their shapes are "
                f"{', '.join(str(part.shape) for part in parts)}. In 2D, pass Field(vx + 1j * vy, spin=1)."
            )
        self._hold_fields(parts, 1)

    def _join(self, given: Sequence[object]) -> None:
        """Take three scalar fields on one mesh as the components. A cell has the least of their weights."""
        fields = [part for part in given if isinstance(part, Field) and not part.spin and part.ndim == 3]
        refuse_if(
            len(fields) != 3 or len(given) != 3,
            "A VectorField joins three scalar 3D fields, or three arrays.",
        )
        unit = next(filter(None, (field.length_unit for field in fields)), None)
        first, *others = fields = [field.in_unit(unit) for field in fields]
        for other in others:
            same_mesh = (other.shape, other.periodic) == (first.shape, first.periodic) and not opposed(
                other.axes, first.axes
            )
            refuse_if(
                not (same_mesh and same_lengths(other.boxsize, first.boxsize)),
                f"The components of a VectorField must share one mesh and box, but they are {first} and {other}.",
            )
        self._hold_fields(fields, 1)
        masks = list({id(field._mask): field._mask for field in fields if field._mask is not None}.values())
        mask = reduce(np.minimum, map(np.asarray, masks)) if masks else None
        self._components = tuple(Component(field._arrays[0], mask) for field in fields)
        self.length_unit, self.scheme = unit, first.scheme
        files = [file for field in fields for file in field.provenance.files]
        transforms = tuple(step for step in first.provenance.transforms if not step.startswith("component"))
        self.provenance = Provenance(
            beam=first.provenance.beam, transforms=transforms, further_files=tuple(dict.fromkeys(files))
        )

    def __getitem__(self, index: int) -> Field:
        """Return the component along x, y or z, as a scalar field."""
        if isinstance(index, int) and not -3 <= index < 3:
            raise NoSuchComponent(f"A vector has the components 0, 1 and 2, and not {index}.")
        index = integer("The index of a component", index, -3, 2) % 3
        field = self._with_common_blanks()
        return field._scalar(field._arrays[index], field._mask, f"component({index})")

    def magnitude(self) -> Field:
        """Return |v|, as a scalar field."""
        if self.traced:
            length = _length(*(component.harmless() for component in self._components))
        else:
            length = Mapped(_length, *self._arrays)
        return self._scalar(length, self._mask, "magnitude")

    def divergence(self) -> Field:
        """Return ∇·v, by FFT along periodic axes without a mask, and else by second-order differences."""
        mask = self._interior()
        derivative = partial(self._derivative, masked=mask is not None)
        return self._scalar(sum(derivative(axis, axis) for axis in range(3)), mask, "divergence")

    def curl(self) -> VectorField:
        """Return ∇ × v, by the same method: the vorticity of a velocity, or the current of a magnetic field."""
        mask = self._interior()
        derivative = partial(self._derivative, masked=mask is not None)
        arrays = [derivative(k, j) - derivative(j, k) for j, k in ((1, 2), (2, 0), (0, 1))]
        return self._holding((Component(array, mask) for array in arrays), "curl")

    def slice(self, axis: int | str, index: int) -> Field:
        """Return one component, if the axis is the one of a file's dataset that held them."""
        if axis not in self.component_axis:
            return self._as_scalar("slice()").slice(axis, index)
        index = integer("index", index, -3, 2) % 3
        return self._scalar(self._arrays[index], self._mask, f"slice({self.component_axis[0]}, {index})")

    def project(
        self,
        axis: int | str,
        *,
        masked: str | None = None,
        channels: Sequence[int] | None = None,
        moment: int = 0,
    ) -> Field:
        """Sum a dataset of four axes along one. A vector that was given in any other way is refused."""
        return self._as_scalar("project()").project(axis, masked=masked, channels=channels, moment=moment)

    def overdensity(self) -> Field:  # type: ignore[override]
        return self._as_scalar("overdensity()").overdensity()

    def standardized_log(self) -> Field:  # type: ignore[override]
        return self._as_scalar("standardized_log()").standardized_log()

    def _as_scalar(self, method: str) -> Field:
        """Read the dataset that held the three components as a 4D field, as the first release did; or refuse."""
        if self._read_whole is None or not set(self.provenance.transforms) <= {"subtract_mean"}:
            self._refuse_directed(method)
        assert self._read_whole
        with warnings_held():
            field = self._read_whole()
        warn(
            f"{self.provenance.dataset} looks like a vector, but {method} takes it as a 4D scalar of shape "
            f"{field.shape}, with the axes x, y, z and w. If that is meant, read it with axes='xyzw'."
        )
        return field.subtract_mean() if self.provenance.transforms else field

    def _scalar(self, values: Values, mask: Values | None, transform: str) -> Field:
        """Return a scalar field on the same mesh."""
        new = Field.__new__(Field)
        vars(new).update(vars(self), spin=0)
        return new._holding([Component(values, mask)], transform)

    def _interior(self) -> np.ndarray | None:
        """Return the mask, less each cell whose differences would reach a masked one."""
        if (mask := self.mask) is None:
            return None
        mask = np.asarray(mask)
        blanks = np.where(mask > 0, 0.0, np.nan)
        reached = sum(self._differences(blanks, axis) for axis in range(3))
        interior = mask * np.isfinite(reached)
        if not interior.any():
            raise InputError("No cell has all its neighbours within the mask, so no derivative can be taken.")
        return interior

    def _derivative(self, component: int, axis: int, masked: bool) -> Array:
        """Differentiate one component along the rising coordinate of an axis."""
        part, size = self._components[component], self.shape[axis]
        values = part.harmless() if is_traced(part.array) else np.asarray(part.array, float)
        step = self.cell_size[axis] * (-1 if self.axes[axis].backwards else 1)
        if masked or not each_axis(self.periodic, 3)[axis]:
            with np.errstate(invalid="ignore"):
                return self._differences(values, axis) / step
        k = 2 * np.pi * np.fft.rfftfreq(size) * (2 * np.arange(size // 2 + 1) != size) / step
        fft = namespace(values).fft
        return fft.irfft(1j * k.reshape(-1, *[1] * (2 - axis)) * fft.rfft(values, axis=axis), size, axis)

    def _differences(self, values: Array, axis: int) -> Array:
        """Return central differences along an axis, and one-sided ones at an open face."""
        xp = namespace(values)
        if each_axis(self.periodic, 3)[axis]:
            return (xp.roll(values, -1, axis) - xp.roll(values, 1, axis)) / 2
        if self.shape[axis] < 3:
            raise InputError("A derivative needs at least three cells along each axis that is not periodic.")
        v = xp.moveaxis(values, axis, 0)
        first, last = 4 * v[1:2] - 3 * v[:1] - v[2:3], 3 * v[-1:] - 4 * v[-2:-1] + v[-3:-2]
        return xp.moveaxis(xp.concatenate([first, v[2:] - v[:-2], last]), 0, axis) / 2


def _length(*components: Array) -> Array:
    """Return the length of a vector. The root has no gradient at zero, so it is kept from there."""
    squared, xp = sum(component * component for component in components), namespace(*components)
    return xp.where(squared == 0, 0, xp.where(squared == 0, 1, squared) ** 0.5)


def _split_components(values: Any) -> Sequence[Any]:
    """Return the arrays along x, y and z, from three arrays or from one whose first axis holds them."""
    if isinstance(values, list | tuple) and len(values) == 3:
        if len(units := {unit.name for unit in map(unit_of, values) if unit}) > 1:
            raise InputError(
                f"The components have different units, {' and '.join(sorted(units))}. Convert them to one."
            )
        return values
    dimensions = dimensions_of(values) if hasattr(values, "coords") else None
    array = values if dimensions else as_array(values, "The field")
    if array.ndim != 4 or array.shape[0] != 3:
        hint = ""
        if array.shape[-1:] == (3,):
            hint = " Move the last axis first, with numpy.moveaxis(values, -1, 0)."
        raise InputError(f"A VectorField needs values of shape (3, x, y, z), not {array.shape}.{hint}")
    if not dimensions:
        return [keep_axes(array, [1, 2, 3], {0: k}) for k in range(3)]
    first = dimensions[0]
    if not first.holds_components and (first.axis is not None or not first.is_length):
        raise InputError(
            f"The first dimension of a VectorField holds its components, but is named {first.name!r}."
        )
    return [array[k] for k in first.component_order]
