"""The rows that conducting sheets and graded layers add to a table of permittivities."""

from typing import Any

import numpy as np

from jtmm.materials.base import Material, with_elements
from jtmm.materials.conductivity import conductance
from jtmm.materials.graded import Graded
from jtmm.materials.graphene import Graphene
from jtmm.model.arrays import Batch, Coupling, Permittivities
from jtmm.model.grading import profile_table
from jtmm.model.slicing import ExtraRows, ProfileRows
from jtmm.model.stack import Stack, label, naming
from jtmm.numerics.checks import Numbers, is_jax, namespace

_PROBED_DEPTHS = 9  # of a graded layer, at which a pulse looks for narrow lines


def with_extra_rows(
    eps: Permittivities, stack: Stack, wavelength: Numbers, batch: Batch, role: str, *, is_round: bool
) -> Permittivities:
    """`eps` of the layers, with the stack's `ExtraRows`. A graded layer's own row becomes the mean of its nodes."""
    of_sheets = {}
    of_profiles = {}
    for number, layer in enumerate(stack.layers):
        if not layer._has_conductance and type(layer.material) is not Graded:
            continue
        with naming(f"{label(number, layer)}, for the {role}"):
            if layer.conductivity is not None:
                of_sheets[number] = conductance(layer.conductivity, wavelength)[..., None, :]
            elif layer.is_sheet:
                of_sheets[number] = np.zeros((1, 1), complex)
            else:
                table = profile_table(layer.material, layer.thickness, wavelength)
                of_profiles[number] = namespace(table).moveaxis(table, 0, -2)
    blocks = of_sheets | of_profiles
    if not blocks:
        return eps

    for number, block in blocks.items():
        batch.add(block, f"the material of {label(number, stack.layers[number])}", 2)
    elements = max(eps.table.shape[-1], *(_elements_needed(block, is_round) for block in blocks.values()))
    coupling = eps.coupling
    if elements == 9 and coupling is Coupling.NONE:
        coupling = Coupling.INNER

    # The pool holds the layers' rows, then the extra ones, then the means. Each row of the new table is one of it.
    means = [block.mean(-2, keepdims=True) for block in of_profiles.values()]
    pool = _joined([eps.table, *blocks.values(), *means], elements)
    first_extra = eps.table.shape[-2]
    first_mean = pool.shape[-2] - len(means)
    of_layers = np.arange(len(stack.layers))
    if eps.rows is not None:
        of_layers = eps.rows.copy()
    of_layers[list(of_profiles)] = first_mean + np.arange(len(means))
    order = np.concatenate([of_layers[:-1], np.arange(first_extra, first_mean), of_layers[-1:]])

    profiles = tuple(_rows_of(stack, number, block) for number, block in of_profiles.items())
    return Permittivities(pool[..., order, :], None, coupling, ExtraRows(tuple(of_sheets), profiles))


def materials_of(stack: Stack, extra: ExtraRows) -> list[Any]:
    """For each of the extra rows, a material whose ε varies with the wavelength as that row does, or nearly so."""
    materials: list[Any] = []
    for number in extra.conducting:
        conductivity = stack.layers[number].conductivity
        may_have_lines = callable(conductivity) and not isinstance(conductivity, Graphene)
        if may_have_lines:
            materials.append(_Conductance(conductivity))
        else:
            materials.append(None)
    for rows in extra.profiles:
        count = _PROBED_DEPTHS
        if rows.is_exact:
            count = rows.cells + 1
        probed = [stack.layers[rows.layer].material.at(depth) for depth in np.linspace(0, 1, count).tolist()]
        nearest = np.linspace(0, count - 1, rows.cells + 1).round().astype(int)
        materials += [probed[place] for place in nearest]
    return materials


class _Conductance(Material):
    """A sheet's g, as the permittivity of a material."""

    conductivity: Any

    @property
    def _mixes(self) -> bool:
        return True

    def _index(self, wavelength: Numbers) -> Numbers:
        raise TypeError("a conductivity has no index.")

    def _tensor(self, wavelength: Numbers) -> Numbers:
        g = with_elements(conductance(self.conductivity, wavelength), 9)
        return g.reshape(*g.shape[:-1], 3, 3)


def _rows_of(stack: Stack, number: int, block: Numbers) -> ProfileRows:
    is_list = isinstance(stack.layers[number].material.profile, tuple)
    return ProfileRows(number, cells=block.shape[-2] - 1, is_exact=is_list)


def _elements_needed(block: Numbers, is_round: bool) -> int:
    """Round light meets a layer at every azimuth, so it takes a tensor unless x and y are known to be alike."""
    if block.shape[-1] == 3 and is_round and (is_jax(block) or (block[..., 0] != block[..., 1]).any()):
        return 9
    return block.shape[-1]


def _joined(blocks: list[Numbers], elements: int) -> Numbers:
    """Arrays shaped (*batch, row, element), as one."""
    xp = namespace(*blocks)
    shape = np.broadcast_shapes(*(block.shape[:-2] for block in blocks))
    widened = [with_elements(block, elements) for block in blocks]
    return xp.concatenate([xp.broadcast_to(block, shape + block.shape[-2:]) for block in widened], -2)
