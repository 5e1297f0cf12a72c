"""Run the benchmarks and print one Markdown table: `python -m benchmarks [group ...]`."""

import argparse
import importlib
import os
import platform

import jax

GROUPS = (
    "plane_waves",
    "spectra",
    "graded",
    "beams",
    "round_beams",
    "pulses",
    "substrates",
    "strong_light",
    "crystals",
    "emitters",
    "first_calls",
    "latency",
    "scaling",
    "design",
    "synthesis",
    "fitting",
    "reading",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="group", help=f"any of {', '.join(GROUPS)}; all by default")
    groups = parser.parse_args().groups or GROUPS
    if unknown := set(groups) - set(GROUPS):
        parser.error(f"no group is called {', '.join(sorted(unknown))}; the groups are {', '.join(GROUPS)}")
    print(f"JAX {jax.__version__} on {jax.devices()[0].device_kind}, {platform.machine()}, {os.cpu_count()} cores\n")
    print("| Work | jtmm | Against | Its time | Ratio | Answers |\n|---|--:|---|--:|--:|---|")
    for group in groups:
        for row in importlib.import_module(f"benchmarks.{group}").rows():
            print(row, flush=True)


if __name__ == "__main__":
    main()
