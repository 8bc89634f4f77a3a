"""A dense LP that is made and kept on two Dask workers: the client's memory, and the traffic."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

import lpnet
from benchmarks.measure import Table, in_new_process, verify

_written: Counter[tuple[str, str]] = Counter()  # bytes, by a connection's two ends


def _count_writes() -> None:
    """Count what this process writes to Dask's sockets, framing and heartbeats included."""
    from distributed.comm.tcp import TCP

    write = TCP.write

    async def counted(comm, *arguments, **options):
        size = await write(comm, *arguments, **options)
        _written[comm.local_address, comm.peer_address] += size
        return size

    TCP.write = counted


def _total_written() -> int:
    return _written.total()


def _traffic(client) -> np.ndarray:
    """Bytes so far from the client, to the client, and over all connections."""
    written, scheduler = _written.copy(), client.scheduler.address
    own = {source for source, target in written if target == scheduler}
    sent = sum(size for (source, _), size in written.items() if source in own)
    received = sum(size for (_, target), size in written.items() if target in own)
    return np.array([sent, received, written.total() + sum(client.run(_total_written).values())])


def solve_and_verify(m: int, n: int) -> list[float]:
    """Steps, round trips, the worst error, and the traffic of the costliest and the last steps."""
    import dask
    import dask.array as da
    from distributed import Client, LocalCluster

    from lpnet.cluster import blocks

    trips, gathered = [], blocks.gathered
    blocks.gathered = lambda *arguments: trips.append(None) or gathered(*arguments)
    local = {"host": "127.0.0.1", "dashboard_address": None}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster) as on:
        _count_writes()
        on.run(_count_writes)
        rng = np.random.default_rng(0)
        A = da.random.default_rng(0).standard_normal((m, n), chunks=(m, -(-n // 32)))
        b, c = (A @ rng.random(n)).compute(), rng.random(n)
        marks = []

        def mark(_: object) -> None:
            marks.append([len(trips), *_traffic(on)])

        res = lpnet.linprog(c, A_eq=A, b_eq=b, callback=mark)
        verify(res.status == 0, res.message)
        # Weak duality, from a matrix that Dask makes again and multiplies by itself.
        x, y = res.x, res.eqlin.marginals
        activity, priced = dask.compute(A @ x, A.T @ y)
    errors = np.abs(activity - b).max() / np.abs(b).max(), -x.min(), (priced - c).max()
    error = max(*errors, abs(c @ x - b @ y) / (c @ x))
    verify(error < 1e-8, f"an error of {error:.1e}")
    steps = np.diff(marks[:-1], axis=0)
    early, late = np.median(steps[:5], axis=0), np.median(steps[-10:], axis=0)
    return [res.nit, len(trips), error, *early, *late, *marks[-1][1:]]


def wide(m: int = 500, n: int = 1_000_000) -> Iterator[Table]:
    code = f"from benchmarks.wide import *; print(*solve_and_verify({m}, {n}), peak())"
    steps, trips, error, *traffic, peak = in_new_process(code)
    figures = f"{steps:.0f}", f"{trips:.0f}", f"{error:.0e}", f"{peak / 1e9:.2f} GB"
    yield Table(
        "A wide LP on two workers",
        ("Matrix", "Steps", "Round trips", "Worst error", "Client's peak memory"),
        [(f"{m} × {n:,}, {8e-9 * m * n:.2g} GB", *figures)],
        "The error is of feasibility, dual feasibility and the gap, by Dask's own products. "
        "The client's process holds the scheduler too.",
    )
    parts = {
        "One of the first five steps (median)": traffic[:4],
        "One of the last ten steps (median)": traffic[4:8],
        "The whole solve": [trips, *traffic[8:]],
    }
    yield Table(
        "Its traffic",
        ("", "Round trips", "From the client", "To the client", "All connections"),
        [
            (name, f"{count:g}", *(f"{size / 1e6:,.0f} MB" for size in sizes))
            for name, (count, *sizes) in parts.items()
        ],
    )


SUITES = {"wide": wide}
