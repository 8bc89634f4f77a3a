"""Compile every kernel ahead of its first use."""

from contextlib import closing

from lpnet.backends.reporting import Tally
from lpnet.core.compiling.cache import writable_folder
from lpnet.core.compiling.signatures import found, parsed
from lpnet.core.compiling.table import TABLE


def precompile(*, verbose: bool | None = None) -> None:
    """Compile all of lpnet for this machine, so that no later solve waits for the compiler.

    It takes a few minutes, once. Call it when building an image or setting up a cluster's workers,
    or before timing anything. The command `lpnet precompile` does the same.

    Parameters
    ----------
    verbose
        False hides the progress bar, which otherwise shows on a terminal or in a notebook.

    Raises
    ------
    OSError
        If the compiled code cannot be saved for later processes. This one has it all the same.

    Examples
    --------
    >>> import lpnet
    >>> lpnet.precompile()  # doctest: +SKIP
    >>> lpnet.transport([1, 1], [1, 1], [[1, 5], [3, 2]]).cost  # with no wait
    3.0
    """
    entries, kept = listed(), True
    with closing(Tally("compiling", len(entries), None if verbose else verbose)) as tally:
        for done, (name, text) in enumerate(entries, 1):
            kernel, signature = found(name), parsed(text)
            kernel.compile(signature)
            kept &= kernel._cache.holds(signature, kernel)
            tally.show(done)
    if not kept:
        raise OSError(
            f"the compiled code cannot be saved in {writable_folder() or 'any folder'}; set "
            "NUMBA_CACHE_DIR to a folder that can be written and has room"
        )


def listed() -> list[tuple[str, str]]:
    """Each kernel's full name, with one of its signatures."""
    lines = (line.partition(" ") for line in TABLE.strip().splitlines())
    return [(kernel, signature) for kernel, _, signature in lines]
