"""python -m benchmarks [SUITE ...]: time lpnet beside its peers, and print Markdown tables."""

import pkgutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from importlib import import_module

import benchmarks
import lpnet
from benchmarks.measure import Skip, Table, summary
from benchmarks.publish import keep


def _suites() -> dict[str, Callable[[], Iterator[Table]]]:
    names = (module.name for module in pkgutil.iter_modules(benchmarks.__path__))
    modules = (import_module(f"benchmarks.{name}") for name in names if not name.startswith("_"))
    return {name: run for module in modules for name, run in getattr(module, "SUITES", {}).items()}


def main(wanted: list[str]) -> None:
    suites = _suites()
    if unknown := set(wanted) - set(suites):
        sys.exit(f"unknown suite {', '.join(sorted(unknown))}; choose from {', '.join(suites)}")
    if len(wanted := wanted or list(suites)) > 1:
        # Each gets a process, so that none inherits a peer's threads, and a failure ends only one.
        lpnet.precompile()
        command = sys.executable, "-m", "benchmarks"
        failed = [name for name in wanted if subprocess.call([*command, name])]
        sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
    try:
        tables = list(suites[wanted[0]]())
    except Skip as reason:
        print(f"Skipped {wanted[0]}: {reason}\n")
    else:
        keep(wanted[0], tables)
        speed_ups = [one for table in tables for one in table.speed_ups]
        print(*filter(None, map(str, (*tables, summary(speed_ups)))), sep="\n", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
