"""A study of cell-free draws with every baseline and goal, in this process and on Dask."""

import tempfile
from pathlib import Path

from distributed import Client, LocalCluster
from measure import Row, duration, numpy_loop_time, timed

import qvimodels as qm

WORKERS = 2  # Dask's processes, and the threads of the run without it


def study(draws):
    return {
        "channels": {"scenario": "cell_free", "links": 40, "access_points": 100, "pilots": 20},
        "sweep": {"draws": draws, "baselines": True, "goals": True, "cdf": True},
    }


def rows(draws=1000):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        qm.sweep(study(2), folder / "compiling", progress=False)
        loop = numpy_loop_time()
        here, seconds = timed(lambda: qm.sweep(study(draws), folder / "here", threads=WORKERS))
        table = here.to_pandas()
        complete = int(table.filter(regex="^(uniform|wmmse|optimum)_").notna().all(axis=1).sum())
        yield Row(
            f"A study of {draws:,} draws of `cell_free(40)`, with all baselines and goals",
            f"{here.solved:,} solved, {complete:,} with every baseline; "
            f"{seconds / draws / loop:,.0f} NumPy loops a draw ({duration(seconds)} in all)",
            "finishes",
            here.solved == complete == draws,
        )
        for metric, unproved in here.unproved.items():
            gaps = table[f"optimum_{metric}_bound"] / table[f"optimum_{metric}"] - 1
            measured = f"on {draws - unproved:,} of {draws:,}; median gap {gaps.median():.2g}, worst {gaps.max():.2g}"
            yield Row(f"Its optimum of `{metric}`, proved to 1%", measured)

        with (
            LocalCluster(n_workers=WORKERS, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
            Client(cluster, set_as_default=False) as client,
        ):
            there, dask_seconds = timed(lambda: qm.sweep(study(draws), folder / "dask", client=client))
        differing = [
            name
            for name in ("results.csv", "cdf.csv")
            if (here.folder / name).read_bytes() != (there.folder / name).read_bytes()
        ]
        verdict = f"{' and '.join(differing)} differ" if differing else "the same rows and CDF, byte for byte"
        measured = f"{verdict}; {dask_seconds / seconds:.2g} times as long"
        yield Row(f"The same study on {WORKERS} Dask workers", measured, "the same rows", not differing)
