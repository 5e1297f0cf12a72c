"""Tracing and compiling a user's function, and what its lowered program tells: whether it changed, and what it costs.

A function that reads a global or an attribute may compute something else the next time. So each workflow traces it
anew, and reuses compiled code only if the lowered program is the same, constants and derivative rules included.
"""

import functools
import hashlib
import inspect
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import jax

from jtmm.numerics.compiling import compiler_options
from jtmm.numerics.memory import refusing_exhaustion, require_on_device, traced_to_run
from jtmm.numerics.witness import Sampled, Witness, witnessed

SMALLER = "Make the arrays inside the function smaller."

_MOST_RECENT = 16


def check_signature(function: Any, keywords: Iterable[str], name: str) -> None:
    """Raise unless `function` takes these keywords. `name` says in an error which function it is."""
    if not callable(function):
        raise TypeError(f"{name} must be a function of the parameters, not {function!r}.")
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except ValueError:  # some built-in functions have none
        return
    keywords = dict.fromkeys(keywords)
    try:
        signature.bind(**keywords)
    except TypeError as error:
        raise TypeError(
            f"{name} must take the parameters {', '.join(keywords)} as keywords, but it takes {signature}: {error}."
        ) from None


class Traced(NamedTuple):
    """A function as it was when it was traced."""

    function: Callable[[Any], Any]  # for use inside other JAX code
    output: Any  # the shapes of what it returns
    solvers: Witness


def trace(function: Callable[[Any], Any], argument: Any, name: str) -> Traced:
    """Trace a function for an argument like this one. `name` says in an error which function it is."""
    return _trace(function, argument, name, until_sampled=False)


def trace_unless_sampled(function: Callable[[Any], Any], argument: Any, name: str) -> Traced | None:
    """`trace`, which gives None as soon as the function asks a solver to sample a beam or a pulse."""
    try:
        return _trace(function, argument, name, until_sampled=True)
    except Sampled:
        return None


def _trace(function: Callable[[Any], Any], argument: Any, name: str, *, until_sampled: bool) -> Traced:
    jitted = jax.jit(lambda argument: function(argument))  # JAX would answer a function that it knows from its cache
    try:
        with traced_to_run(), witnessed(until_sampled=until_sampled) as solvers:
            return Traced(jitted, jitted.eval_shape(argument), solvers)
    except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError) as error:
        raise TypeError(
            f"{name} cannot be traced by JAX, which has to compile it. Apply jax.numpy to its arguments in place of "
            "numpy, math or float(), and jnp.where in place of `if`."
        ) from error


class Lowering:
    """The program of a function for arguments of given shapes.

    Attributes:
        digest: The same for equal programs, in every process. It is None if the program does not hold all that decides
            its values, as when it calls back into Python.
    """

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._function = jax.jit(function)
        self._compiling: Future[jax.stages.Compiled] | None = None
        try:  # An exported program holds every constant, whereas a lowered one may take the large ones as arguments.
            self._lowered = jax.jit(jax.export.export(self._function)(*arguments).call).lower(*arguments)
            self.digest = hashlib.sha256(self._lowered.as_text().encode()).hexdigest()
        except (NotImplementedError, ValueError):
            self._lowered = self._function.lower(*arguments)
            self.digest = None

    @functools.cached_property
    def work(self) -> int:
        """The operations and the numbers moved in one call, with each loop's body counted once.

        That is rough. But unlike a timing it is reproducible, and so a seed can fix a search whose size depends on it.
        """
        cost: Any = self._lowered.cost_analysis()
        if not cost:
            cost = self._compiled.cost_analysis()
        if not cost:  # the device does not tell, so each number that it stores counts for a few operations
            return max(1, self.footprint)
        return max(1, int(cost.get("flops", 0) + cost.get("bytes accessed", 0) / 8))

    @functools.cached_property
    def footprint(self) -> int:
        """The bytes that one call allocates. To know them, the program is compiled."""
        return footprint(self._compiled)

    @functools.cached_property
    def _compiled(self) -> jax.stages.Compiled:
        if self._compiling is None:
            return self._lowered.compile(compiler_options())
        return self._compiling.result()

    def compile_ahead(self) -> "Lowering":
        """This program, which another thread starts to compile, or a recent one that equals it."""
        for known in tuple(_recent):
            if known.digest == self.digest:
                return known
        if self.digest is not None:
            pool = ThreadPoolExecutor(1)
            self._compiling = pool.submit(self._lowered.compile, compiler_options())
            pool.shutdown(wait=False)
            _recent.append(self)
        return self

    def __call__(self, *arguments: Any) -> Any:
        program = self._function
        if self._compiling is not None:
            program = self._compiled
            require_on_device(self.footprint, "the compiled function, or its derivative,", SMALLER)
        with refusing_exhaustion("the compiled function, or its derivative,", SMALLER):
            return jax.block_until_ready(program(*arguments))


_recent: deque[Lowering] = deque(maxlen=_MOST_RECENT)


def footprint(program: jax.stages.Compiled) -> int:
    """The bytes that a compiled program allocates when it runs, or 0 if the device does not tell."""
    sizes = program.memory_analysis()
    if sizes is None:
        return 0
    return sizes.temp_size_in_bytes + sizes.output_size_in_bytes
