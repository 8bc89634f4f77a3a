"""Record a release in a new folder, which every later version is then tested against.

    PYTHONPATH=<a checkout of the release> python tests/release/make_fixtures.py tests/release/1.2.3

A folder is never made again or edited. The folder 0.1.0 is that of commit 9cdcad0.
"""

import contextlib
import inspect
import itertools
import json
import pickle
import pkgutil
import sys
import warnings
import zipfile
from pathlib import Path

import release_cases as cases
from release_record import command_flags, interface, names_in, run_command, seen, seen_together

import lpnet

# The classes that an object in a user's hands can hold, by module. Some pickle must name each.
STORED = {
    "backends.transport.barycenter": "Barycenter BarycenterProblem",
    "backends.transport.problem": "Plan Totals TransportProblem",
    "backends.transport.relatives": "PartialProblem UnbalancedProblem",
    "core.errors": "ConvergenceWarning NoSolutionError",
    "core.program": "LinearProgram Point",
    "core.protocol": "Outcome",
    "core.status": "Progress Residuals Status",
    "costs.grid": "GridCost",
    "costs.matrices": "DenseCost SparseCost",
    "costs.points": "PointCost _Leaves",
    "costs.scans": "Pairs",
    "descent": "Run",
    "formats.errors": "FileFormatError",
    "interop.cvxpy_solver": "CvxpySolver",
    "modeling.affine": "Affine",
    "modeling.axes": "Axis",
    "modeling.blocks": "Dense Picks Sparse",
    "modeling.builder": "Builder",
    "modeling.compiled": "LoweredStandardForm",
    "modeling.conflict": "Requirement",
    "modeling.constraint": "Constraint NormConstraint",
    "modeling.expression": "Derived Expression",
    "modeling.lowering": "Lowered Lowering _Choice",
    "modeling.model": "Model",
    "modeling.norm": "Norms",
    "modeling.result": "ModelResult Result",
    "modeling.scope": "ByName Layout Scope",
    "modeling.variable": "Variable",
    "problems.barycenter": "BarycenterResult",
    "problems.basis_pursuit": "PursuitResult",
    "problems.costs": "Grid PointCloud",
    "problems.flow": "FlowResult _Layout",
    "problems.nnls": "NnlsResult",
    "problems.pairwise": "PairwiseResult _Batch",
    "problems.solve_many": "_Unsolved",
    "problems.transport_result": "TransportResult",
    "reductions.compile": "StandardForm",
    "reductions.standard_form": "Standardized",
    "verify.check": "Check",
}
BACKENDS = ["auto", "dln", "entropic", "flow", "highs", "nnls"]
METHODS = [None, "gauss-newton", "gd", "hadamard", "hadamard+", "mirror", "newton", "sinkhorn"]
METHODS += ["network-simplex", "highs", "active-set", "si-nnls"]


def save(name, record):
    """JSON with a line for each key."""
    lines = [f"{json.dumps(k)}:{json.dumps(v, separators=(',', ':'))}" for k, v in record.items()]
    Path(f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def later(case):
    """What the release itself gets from a case's check and from solving it again."""
    facts = {}
    if hasattr(case.get("result"), "check"):
        facts["check"] = case["result"].check().ok
    if "model" in case:
        again = case["model"].solve(**case.get("options", {}))
    elif hasattr(case.get("result"), "check"):
        function, given, options = case["call"]
        again = getattr(lpnet, function)(*given, **options)
    else:
        return facts
    objective = again.objective if again.status == "optimal" else None
    return facts | {"status": again.status.value, "objective": objective}


def write_pickles():
    values, named = {}, set()
    with zipfile.ZipFile("pickles.zip", "w") as archive:
        for name, case in cases.cases():
            fresh = pickle.dumps(case)
            values[name] = {"shows": seen_together(case)}
            # Reading and checking fill caches, which are pickled too.
            if hasattr(case.get("result"), "check"):
                case["result"].check()
            used = pickle.dumps(case)
            streams = {name: fresh} | ({} if used == fresh else {f"{name}.used": used})
            for entry, stream in streams.items():
                archive.writestr(zipfile.ZipInfo(entry), stream, zipfile.ZIP_DEFLATED, 9)
                named |= names_in(stream)
            values[name] |= later(case)
    stored = {f"lpnet.{module}:{n}" for module, names in STORED.items() for n in names.split()}
    classes = {name for name in named if inspect.isclass(pkgutil.resolve_name(name))}
    assert classes == stored, f"in no pickle: {stored - classes}; not listed: {classes - stored}"
    save("values", values)
    return sorted(named)


def accepted(solve):
    """The pairs of backend and method that `solve` takes."""
    pairs = []
    for backend, method in itertools.product(BACKENDS, METHODS):
        with contextlib.suppress(ValueError):
            solve(backend=backend, method=method, max_iter=1)
            pairs.append(f"{backend} {method or ''}".strip())
    return pairs


def write_files():
    Path("files").mkdir()
    read, commands = {}, {}
    with contextlib.chdir("files"):
        for build in (cases.shop, cases.mixed, cases.norms, cases.infeasible, cases.unbounded):
            packed = ("mps.gz", "lp.bz2") if build is cases.shop else ()
            for suffix in ("mps", "lp", *packed):
                name, m = f"{build.__name__}.{suffix}", build()["model"]
                m.write(name)
                again = lpnet.read(name)
                read[name] = {"model": seen(again)} | later({"model": m})
                for variable in read[name]["model"]["variables"].values():
                    del variable["value"]
                if build in (cases.shop, cases.mixed):
                    res = again.solve()
                    duals = [res.dual(row) for row in again.constraints.values()]
                    read[name]["answer"] = seen([res.x, duals])
        for stem, suffix in itertools.product(("shop", "infeasible", "unbounded"), ("csv", "json")):
            command = ["solve", f"{stem}.mps", "--check", "--output", f"{stem}.{suffix}"]
            commands[" ".join(command)] = run_command(*command)[0]
    save("files", {"read": read, "commands": commands})


def main(folder):
    print("recording", lpnet.__file__)
    warnings.simplefilter("ignore", lpnet.ConvergenceWarning)
    folder.mkdir()
    with contextlib.chdir(folder):
        save("interface", interface())
        save("names", {"pickled": write_pickles()})
        save("choices", {name: accepted(solve) for name, solve in cases.SOLVERS.items()})
        save("flags", {"": command_flags(), "solve": command_flags("solve")})
        write_files()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
