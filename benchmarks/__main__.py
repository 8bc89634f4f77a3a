"""python -m benchmarks [SUITE ...]: time lpnet beside its peers, and print Markdown tables."""

import os
import pkgutil
import platform
import sys
from importlib import import_module, metadata

import benchmarks
from benchmarks.measure import Skip

_PACKAGES = (
    "numpy",
    "scipy",
    "numba",
    "highspy",
    "cvxpy",
    "POT",
    "networkx",
    "clarabel",
    "regot",
    "dask",
)


def main(wanted: list[str]) -> None:
    suites = {}
    for module in pkgutil.iter_modules(benchmarks.__path__):
        if not module.name.startswith("_"):
            suites |= getattr(import_module(f"benchmarks.{module.name}"), "SUITES", {})
    if unknown := set(wanted) - set(suites):
        sys.exit(f"unknown suite {', '.join(sorted(unknown))}; choose from {', '.join(suites)}")
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in _PACKAGES)
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, {versions}\n")
    for name in wanted or suites:
        try:
            for table in suites[name]():
                print(table, flush=True)
        except Skip as reason:
            print(f"Skipped {name}: {reason}\n")


main(sys.argv[1:])
