"""A sweep in a process of its own: `sweeper.py folder [--die-after N] [--process ID PORT]`. It saves what it did."""

import argparse
import functools
import os
from pathlib import Path

import jax
import numpy as np

import jtmm
from jtmm import Layer, PlaneWave, Stack, nm
from jtmm.numerics.checks import is_visible, nan_where
from jtmm.numerics.witness import note_solver
from jtmm.workflows.sweeping.grid import Grid

AXES = {"thickness": np.linspace(0, 300, 31) * nm, "angle": np.linspace(0, 1.5, 17)}


def coated(thickness, angle):
    stack = Stack([Layer(1.0), Layer(2 + 0.1j, thickness), Layer(jtmm.material("SiO2"))])
    note_solver(is_seen=is_visible(angle), refinable=True)
    if not is_visible(angle):  # As with a beam, some points have a value in a plain call alone.
        thickness = nan_where(thickness, angle > 1.2)
    result = jtmm.solve(stack, PlaneWave(600 * nm, angle=angle, polarization="p"))
    return {"r": result.r, "A": result.A, "bright": result.R > 0.1}


def join(process, port):
    from jaxlib import _jax

    # JAX would bind the collectives to whatever address the host's name has.
    _jax.make_gloo_tcp_collectives = functools.partial(_jax.make_gloo_tcp_collectives, hostname="127.0.0.1")
    address = f"127.0.0.1:{port}"
    jax.distributed.initialize(
        address, 2, process, coordinator_bind_address=address, cluster_detection_method="deactivate"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path)
    parser.add_argument("--die-after", type=int)
    parser.add_argument("--process", type=int, nargs=2)
    options = parser.parse_args()
    jax.config.update("jax_num_cpu_devices", 2)
    if options.process:
        join(*options.process)
    computed, at = [], Grid.at

    def watched(grid, points):
        if len(computed) == options.die_after:
            os._exit(9)
        computed.append(len(points))
        return at(grid, points)

    Grid.at = watched
    found = jtmm.sweep(coated, AXES, checkpoint=options.folder / f"run{jax.process_index()}")
    arrays = {name: found[name].values for name in found}
    np.savez(options.folder / f"found{jax.process_index()}", points=sum(computed), devices=jax.device_count(), **arrays)
