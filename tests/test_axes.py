"""The axes that the core's annotations name are checked at run time, in both libraries."""

import functools
import inspect
import subprocess
import sys
import typing
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jaxtyping import AbstractArray, jaxtyped

import jtmm
from jtmm import Beam, Birefringent, Chi2, Gaussian, Layer, PlaneWave, Stack, nm, um
from jtmm.planar import medium
from jtmm.sampling import plain
from jtmm.sampling.light import Light

CORE = "jtmm.planar", "jtmm.coupling", "jtmm.sampling"


@functools.cache
def hints_of(annotated):
    return typing.get_type_hints(annotated, localns={"Light": Light})  # some modules import it for its type alone


def check(value, hint, name):
    """Hold the arrays in a value, also those in its records and containers, to the axes that its annotation names."""
    origin, parts = typing.get_origin(hint), typing.get_args(hint)
    if inspect.isclass(hint) and issubclass(hint, AbstractArray):
        assert isinstance(value, hint), f"{name} is {value!r:.20}, shaped {np.shape(value)}, and not {hint.__name__}"
    elif type(value) is hint and hasattr(hint, "_fields") and hint.__module__.startswith(CORE):
        for field, own in hints_of(hint).items():
            check(getattr(value, field), own, f"{name}.{field}")
    elif origin is tuple and ... not in parts:
        for item, own in zip(value, parts, strict=True):
            check(item, own, name)
    elif origin in (dict, list) and isinstance(value, origin):
        for item in value.values() if origin is dict else value:
            check(item, parts[-1], name)
    elif len(parts) == 2 and parts[1] is type(None) and value is not None:
        check(value, parts[0], name)


@functools.cache
def checked(function):
    signature = inspect.signature(function)

    @functools.wraps(function)
    def call(*arguments, **keywords):
        hints, name = hints_of(function), function.__qualname__
        with jaxtyped("context"):
            for own, value in signature.bind(*arguments, **keywords).arguments.items():
                check(value, hints.get(own), f"{name}: {own}")
            result = function(*arguments, **keywords)
            check(result, hints.get("return"), f"{name}: return")
        return result

    return call


def check_the_core():
    modules = [module for name, module in sys.modules.items() if name.startswith("jtmm.")]
    classes = {own for module in modules for _, own in inspect.getmembers(module, inspect.isclass)}
    for owner in modules + [own for own in classes if own.__module__.startswith(CORE)]:
        for name, function in list(vars(owner).items()):
            if inspect.isfunction(function) and function.__module__.startswith(CORE) and function.__annotations__:
                setattr(owner, name, checked(function))


def trace_everything():
    chi2 = Chi2(d22=1e-12, d33=1e-12)
    stack = Stack([Layer(1), Layer(Birefringent(2, 2.1, 2.2), um, chi2=chi2), Layer(3j, 9 * nm), Layer(2, chi2=chi2)])
    wave, beam = PlaneWave(um, polarization=(1, 1)), Beam(um, Gaussian(200 * um), angle=0.3, polarization="p")
    pulsed = Beam(um, Gaussian(um), polarization="p", pulse=jtmm.Pulse(1e-13, 1e6))

    real = Layer.sheet(conductivity=1e-3), Layer(jtmm.Graded([2, 2.1]), 9 * nm, chi2=chi2), Layer(3j, roughness=nm)

    def everything():
        linear, harmonic = jtmm.solve(stack, wave), jtmm.shg(stack, wave)
        beams = jtmm.shg(stack, beam, samples=700, rtol=1e-2)
        return [
            (linear.A, linear.p.t, linear.fields(0.0), linear.power(0.0, direction="forward")),
            (harmonic.absorbed, harmonic.fields(0.0)),
            (jtmm.solve(stack, beam).A, beams.absorbed, beams.fields(0.0), beams.power(0.0, (0.0, um))),
            jtmm.dfg(stack, beam, PlaneWave(2 * um, polarization="s")).reflected,
            jtmm.solve(Stack([Layer(1), Layer(2, um, coherent=False), Layer(1)]), wave).A,
            jtmm.solve(Stack([Layer(1), *real]), wave, rtol=None).fields(0.0),
            jtmm.thg(Stack([*stack.layers[:2], Layer(2, chi3=1e-20)]), wave).fields(0.0),
            jtmm.shg(Stack([*stack.layers[:3], Layer(2)]), wave, strong=True, slices=4).absorbed,
            jtmm.mode(stack, um, "p", 2.1),
            jtmm.shg(stack.rotated(0.3), wave).fields(0.0),
            jtmm.solve(stack.rotated(0.3), beam).A,
            jtmm.shg(stack, pulsed, frequencies=8, rows=16, samples=16, rtol=None).far_field("reflected", 0.1),
        ]

    everything()
    slide = Stack([Layer(1), Layer(2, um, coherent=False), Layer(3j + 0.1, 9 * nm), Layer(1)])
    assert jtmm.emit(slide, jtmm.Dipole(um, 2 * um)).guided < 1
    with mock.patch.object(plain, "is_large", return_value=True):
        jax.eval_shape(everything)
    with pytest.raises(AssertionError, match="principal: eps"):
        medium.principal(jnp.ones((), complex))


def test_arrays_have_the_axes_that_their_annotations_name():
    """It needs a process of its own, in which nothing is traced yet."""
    subprocess.run([sys.executable, __file__], check=True)


if __name__ == "__main__":
    check_the_core()
    trace_everything()
