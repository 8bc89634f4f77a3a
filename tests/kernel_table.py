"""Keeps lpnet/core/compiling/table.py in step with the kernels that the tests call."""

import inspect
from pathlib import Path

HEAD = '''"""The kernels that `precompile` compiles, each with the types that Python calls it with.

`pytest --record-kernels` adds those that the tests which it runs have called.
"""

# ruff: noqa: E501
TABLE = """
'''


def unlisted():
    from lpnet.core.compiling.dispatcher import CALLED
    from lpnet.core.compiling.signatures import described
    from lpnet.precompiling import listed

    ours = ((name, signature) for name, signature in CALLED if name.startswith("lpnet."))
    return {(name, described(signature)) for name, signature in ours} - set(listed())


def fits(name, text):
    """Whether the kernel exists, and takes as many arguments."""
    from lpnet.core.compiling.signatures import found, parsed

    try:
        return len(inspect.signature(found(name).py_func).parameters) == len(parsed(text))
    except (ImportError, AttributeError):
        return False


def record(new):
    """A kernel with a new signature loses those of its others that no longer compile."""
    from numba.core.errors import NumbaError

    from lpnet.core.compiling import table
    from lpnet.core.compiling.signatures import found, parsed
    from lpnet.precompiling import listed

    kept, changed = set(new), {name for name, _ in new}
    for name, text in listed():
        if fits(name, text):
            try:
                if name in changed:
                    found(name).compile(parsed(text))
            except NumbaError:
                continue
            kept.add((name, text))
    lines = "".join(f"{name} {text}\n" for name, text in sorted(kept))
    Path(table.__file__).write_text(f'{HEAD}{lines}"""\n', encoding="utf-8")
