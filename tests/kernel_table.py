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


def outdated(new):
    """The listed signatures that no longer compile, among those of kernels with a `new` one."""
    from lpnet.core.compiling.signatures import found, parsed
    from lpnet.precompiling import listed

    changed, failed = {name for name, _ in new}, set()
    for name, text in listed():
        try:
            if name in changed:
                found(name).compile(parsed(text))
        except Exception:
            failed.add((name, text))
    return failed


def record(new):
    from lpnet.core.compiling import table
    from lpnet.precompiling import listed

    kept = {entry for entry in listed() if fits(*entry)} - outdated(new)
    lines = "".join(f"{name} {text}\n" for name, text in sorted(kept | new))
    Path(table.__file__).write_text(f'{HEAD}{lines}"""\n', encoding="utf-8")
