"""The permittivities of a stack's layers at a wavelength, checked."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jtmm.materials.anisotropic import is_passive
from jtmm.materials.base import Birefringent, Function, diagonal, mixes, principal_indices
from jtmm.materials.catalogue import Catalogued
from jtmm.materials.graded import Graded
from jtmm.model.arrays import TRACE_OF_LOSS, Batch, Coupling, Permittivities, stack_last
from jtmm.model.extra_rows import with_extra_rows
from jtmm.model.stack import Stack, label, naming
from jtmm.numerics.checks import Numbers, is_jax, namespace, peek, require, unlikely

_LARGE_TABLE = 2**22
_VACUUM = np.ones((), complex)


def permittivities(
    stack: Stack, wavelength: Numbers, batch: Batch, role: str, *, at_sum: bool = False, is_round: bool = False
) -> Permittivities:
    """ε of the layers, with any `ExtraRows`. `role` says in an error which light this is.

    A sheet may have another material `at_sum`, which is for the light that its tensor's first index stands for.
    Light that `is_round` meets the layers at every azimuth, so any that differs along x and y mixes its s and p.
    """
    eps = _of_layers(stack, wavelength, batch, role, at_sum=at_sum, is_round=is_round)
    return with_extra_rows(eps, stack, wavelength, batch, role, is_round=is_round)


def homogeneous_materials(stack: Stack, *, at_sum: bool) -> list[Any]:
    """That of each layer, with a stand-in for one that is graded."""
    materials = []
    for layer in stack.layers:
        if at_sum and layer.radiates_in is not None:
            materials.append(layer.radiates_in)
        elif type(layer.material) is Graded:
            materials.append(_VACUUM)
        else:
            materials.append(layer.material)
    return materials


def _of_layers(
    stack: Stack, wavelength: Numbers, batch: Batch, role: str, *, at_sum: bool, is_round: bool
) -> Permittivities:
    layers = stack.layers
    materials = homogeneous_materials(stack, at_sum=at_sum)
    first_use = {}
    uses = []
    for number, material in enumerate(materials):  # each distinct material is evaluated once
        uses.append(first_use.setdefault(_identity(material), number))
    distinct = []  # the principal indices of each
    tensors = {}  # ε of those that mix s and p, by the layer that first uses them
    for number in first_use.values():
        try:
            distinct.append(principal_indices(materials[number], wavelength))
            if mixes(materials[number]):
                tensors[number] = _checked_tensor(materials[number]._tensor(wavelength))
            elif is_round and not _is_uniaxial(materials[number], distinct[-1]):
                tensors[number] = diagonal(distinct[-1])
        except (TypeError, ValueError):
            with naming(f"{label(number, layers[number])}, for the {role}"):
                raise
        for index in distinct[-1]:
            if index.ndim:
                batch.add(index, f"the index of layer {number}")
        if number in tensors:
            batch.add(tensors[number], f"the permittivity of layer {number}", 2)
    axes = max(map(len, distinct))
    n = stack_last([indices[axis % len(indices)] for axis in range(axes) for indices in distinct], complex)
    n = n.reshape(*n.shape[:-1], axes, len(distinct))

    # A row for each layer keeps the shapes, and so the compiled program, the same whichever materials repeat.
    numbers = np.arange(len(layers))  # the layer that stands for each row of the table
    rows = None
    if n.size // len(distinct) * len(layers) > _LARGE_TABLE:
        _, numbers, rows = np.unique([-1, *uses[1:-1], len(layers)], return_index=True, return_inverse=True)
    uses_of_rows = np.array(uses)[numbers]
    if len(distinct) < len(layers):
        n = n[..., np.searchsorted(list(first_use.values()), uses_of_rows)]
    n = _checked_indices(n, lambda row: label(int(numbers[row]), layers[numbers[row]]), role).swapaxes(-1, -2)
    if not tensors:
        return Permittivities(n**2, rows, Coupling.NONE)
    return _with_tensors(n, tensors, uses_of_rows, label(len(layers) - 1, layers[-1]))._replace(rows=rows)


def _identity(material: Any) -> Any:
    """What is equal for two materials that are known to be the same."""
    if type(material) is Catalogued:
        return material.name
    if type(material) is Function:
        return id(material.function)
    return id(material)


def _is_uniaxial(material: Any, indices: tuple[Numbers, ...]) -> bool:
    """Whether a material's indices along x and y are known to be equal."""
    if len(indices) == 1:
        return True
    x, y, _ = indices
    if x is y or (type(material) is Birefringent and _identity(material.x) == _identity(material.y)):
        return True
    if is_jax(x) or is_jax(y):
        return False
    return bool((x == y).all())


def _checked_tensor(eps: Numbers) -> Numbers:
    ok = (eps != 0) | (np.arange(9).reshape(3, 3) != 8)
    return require(eps, ok, lambda _: "its permittivity along z is 0, so Ez has no finite value; give it some loss.")


def _with_tensors(n: Numbers, tensors: dict[int, Numbers], uses: np.ndarray, last: str) -> Permittivities:
    """A table of tensors, from the indices of its rows and from `tensors` for the rows that have their `uses` there."""
    xp = namespace(n, *tensors.values())
    is_turned = np.isin(uses, list(tensors))
    places = np.searchsorted(list(tensors), uses) % len(tensors)  # any will do for a row that is not turned
    turned = xp.stack(xp.broadcast_arrays(*tensors.values()), -3)[..., places, :, :]
    table = n[..., None] ** 2 * np.eye(3)
    table = xp.where(is_turned[:, None, None], turned + 0 * table, table)
    coupling = Coupling.INNER
    if is_turned[-1]:
        coupling = Coupling.LAST
        ok = is_passive(table[..., -1:, :, :])
        complaint = f"{last} has gain in some direction, and a half-space cannot have that. Loss is a positive Im ε."
        table = require(table, ok[..., None, None], lambda _: complaint)
    return Permittivities(table.reshape(*table.shape[:-2], 9), None, coupling)


def _checked_indices(n: Numbers, whose: Callable[[int], str], role: str) -> Numbers:
    """The indices, whose last axis counts rows from the first layer to the last."""
    xp = namespace(n)
    row = np.arange(n.shape[-1])
    first = row == 0
    inner = (row > 0) & (row < row[-1])
    rules = (
        (
            xp.isfinite(n) & (n.real >= 0) & (n != 0),
            "; give a finite one that is not 0 and whose real part is not negative. For a permittivity, take its root.",
        ),
        (
            inner | (n.imag >= 0),
            ", which is gain, and a half-space cannot have that. Loss is n + ik with k > 0: conjugate an n − ik table.",
        ),
        (
            ~first | ((n.imag < TRACE_OF_LOSS) & (n.real > 0)),
            ", but light enters through the first layer, which must be lossless. "
            "Use its real part, or put a lossless layer before it.",
        ),
    )
    for ok, complaint in rules:

        def complain(bad: Any, ok: Numbers = ok, complaint: str = complaint) -> str:
            row = int(np.argwhere(~np.asarray(peek(ok)))[0][-1])
            return f"{whose(row)} has the index {bad:g} for the {role}{complaint}"

        n = require(n, ok, complain)
    unlikely(xp.minimum(n.imag, 0), 0.1, "an index has k = −{0}, which is huge gain. Loss is n + ik: conjugate n − ik.")
    return xp.where(first, n.real, n)
