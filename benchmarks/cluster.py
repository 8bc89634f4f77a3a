"""Two one-thread workers against one, and the bytes that travel. The clusters are on loopback."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

import lpnet
from benchmarks.measure import Skip, Table, data_folder, duration, timed, times, verify
from benchmarks.transport import points

_DIMENSION = 20
_REGS = 10.0, 0.5  # a diffuse plan, whose kernel is computed in each pass, and a pruned one

_written = Counter[str]()


@contextmanager
def _workers(count: int) -> Iterator[Any]:
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise Skip("install lpnet[dask]") from None
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=count, threads_per_worker=1, **loopback) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def _images(count: int) -> np.ndarray:
    paths = sorted(data_folder("dotmark").glob("*/data32_*.csv"))[:count]
    images = np.array([np.loadtxt(path, delimiter=",") for path in paths])
    return images / images.sum(axis=(1, 2), keepdims=True)


def _cloud(n: int) -> lpnet.PointCloud:
    return lpnet.PointCloud(*points(n, _DIMENSION))


def _compared(name: str, solve: Callable[..., Any], warm_up: Callable[..., Any]) -> list[str]:
    """A row of times, beside the answer that one and two workers must share."""
    seconds, objectives = [], []
    for count in (1, 2):
        with _workers(count) as client:
            warm_up(client=client)
            spent, res = timed(partial(solve, client=client), repeats=1)
        verify(res.status == "optimal", name)
        seconds.append(spent)
        objectives.append(res.objective)
    verify(np.isclose(*objectives, rtol=1e-7, atol=0), name)
    return [name, *map(duration, seconds), times(seconds[0] / seconds[1])]


_HEADER = "Work", "One worker", "Two workers", "Speed-up"


def many(count: int = 40) -> Iterator[Table]:
    images, grid = _images(count), lpnet.Grid((32, 32))
    solve, warm_up = (partial(lpnet.pairwise, some, grid) for some in (images, images[:8]))
    row = _compared(f"`pairwise`, {len(images)} DOTmark images of 32 × 32", solve, warm_up)
    warm_up()
    seconds, res = timed(solve, repeats=1)
    verify(res.status == "optimal", "pairwise without a client")
    yield Table("Many problems on Dask", _HEADER, [row], f"Without a client: {duration(seconds)}.")


def large(n: int = 30_000) -> Iterator[Table]:
    rows = []
    for reg in _REGS:
        solve, warm_up = (
            partial(lpnet.transport, None, None, _cloud(size), reg=reg) for size in (n, 1500)
        )
        rows.append(_compared(f"{n:,} points a side in 20-D, `reg` {reg:g}", solve, warm_up))
    yield Table("One entropic transport on Dask", _HEADER, rows)


def _count_writes(scheduler: str) -> None:
    """From now on, add up what this process writes to its sockets, headers and heartbeats too."""
    from distributed.comm.tcp import TCP

    write = getattr(TCP.write, "uncounted", TCP.write)

    async def counted(comm: Any, *arguments: Any, **options: Any) -> int:
        side = "towards" if comm.peer_address == scheduler else "onwards"
        size = await write(comm, *arguments, **options)
        _written[side] += size
        return size

    counted.uncounted = write  # type: ignore[attr-defined]
    TCP.write = counted


def _total_written() -> int:
    return _written.total()


def _traffic(client: Any, name: str, work: Callable[[], Any]) -> tuple[list[str], Any]:
    """The scheduler shares the client's process, and writes all that is not addressed to it."""

    def written() -> np.ndarray:
        workers = sum(client.run(_total_written).values())
        return np.array([_written["towards"], _written["onwards"], workers])

    before, answer = written(), work()
    return [name, *(f"{size / 1e6:.3g} MB" for size in written() - before)], answer


def traffic(n: int = 30_000, solved: int = 6000, images: int = 10) -> Iterator[Table]:
    from lpnet.cluster.cost import on_cluster
    from lpnet.costs.gibbs.kernel import MULTIPLY, dense_kernel
    from lpnet.costs.shortlist import shortlist

    rng, rows, histograms = np.random.default_rng(0), [], _images(images).reshape(-1, 1024)
    g, p, w = rng.random((3, n))
    with _workers(2) as client:

        def measured(name: str, work: Callable[[], Any]) -> Any:
            row, answer = _traffic(client, name, work)
            rows.append(row)
            return answer

        _count_writes(client.scheduler.address)
        client.run(_count_writes, client.scheduler.address)
        with on_cluster(_cloud(n)._cost, client) as cost:
            cost.blocks().merged(np.shape, list)
            kernel = measured(
                f"A new kernel, {n:,} points", partial(dense_kernel, cost, g, 10.0, False)
            )
            measured("A product with it", partial(kernel.product, p, w, MULTIPLY))
            measured("A first shortlist of pairs", partial(shortlist, cost, g, 12, 4))
        for reg in (*_REGS, None):
            solve = partial(lpnet.transport, None, None, _cloud(solved), reg=reg, client=client)
            res = measured(f"A whole solve, {solved:,} points, `reg` {reg}", solve)
            verify(res.status == "optimal", f"reg {reg}")
            rows[-1][0] += f", {res.iterations} steps"
        pixels = np.indices((32, 32)).reshape(2, -1).T
        matrix = np.square(pixels[:, None] - pixels).sum(axis=2)
        name = f"`pairwise`, {len(histograms)} images, a dense cost of {matrix.nbytes / 1e6:.3g} MB"
        res = measured(name, partial(lpnet.pairwise, histograms, matrix, client=client))
        verify(res.status == "optimal", name)
    header = "Work", "Client sends", "Scheduler sends", "Workers send"
    yield Table("Bytes written to sockets, with two workers", header, rows)


SUITES = {"cluster-many": many, "cluster-large": large, "cluster-traffic": traffic}
