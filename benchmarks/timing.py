"""What the benchmarks share."""

import timeit
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import designsub as ds

COVARIATES = ["x1", "x2", "x3", "x4", "x5"]
DESIGN = {"covariates": COVARIATES, "block": "block", "cluster": "cluster"}
SUBGROUPS = ["subgroup", "half", "third"]


def seconds(job: Callable[[], object], repeats: int = 5) -> float:
    """The best of a few runs, after one that pays for imports and compilation."""
    job()
    return min(timeit.repeat(job, number=1, repeat=repeats))


def in_turns(jobs: dict[str, Callable[[], object]], rounds: int = 15) -> dict[str, float]:
    """Each job's best time. They take turns, so that a slow spell of the machine hits them all."""
    times = [[timeit.timeit(job, number=1) for job in jobs.values()] for _ in range(rounds)]
    return dict(zip(jobs, np.min(times, axis=0), strict=True))


def peak_bytes(job: Callable[[], object]) -> int:
    """The most memory that a job holds at once, beyond what existed before it."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def show(what: str, ratio: float, detail: str) -> None:
    print(f"| {what} | {ratio:,.1f} | {detail} |", flush=True)


def show_times(what: str, top: float, bottom: float) -> None:
    show(what, top / bottom, f"{top:.3g} s / {bottom:.3g} s")


def show_memory(what: str, job: Callable[[], object], data: pd.DataFrame) -> None:
    peak, used = peak_bytes(job), data.memory_usage(index=False).sum()
    show(what, peak / used, f"{peak / 1e6:.0f} MB / {used / 1e6:.0f} MB")


def synthetic_trial(rows: int = 1_000_000, blocks: int = 100, size: int = 20) -> pd.DataFrame:
    """Clusters of `size` rows on average, in random order, with 4 subgroups of people."""
    rng = np.random.default_rng(0)
    cluster, x = rng.integers(rows // size, size=rows), rng.standard_normal((rows, 5))
    data = pd.DataFrame(x, columns=COVARIATES)
    return data.assign(
        cluster=cluster,
        block=cluster % blocks,
        treated=cluster // blocks % 2,
        subgroup=rng.integers(4, size=rows),
        y=x.sum(axis=1) + rng.standard_normal(rows),
    )


def with_take_up(data: pd.DataFrame) -> pd.DataFrame:
    return data.assign(took=data["treated"] * (np.random.default_rng(2).random(len(data)) < 0.7))


def one_fit(data: pd.DataFrame, outcome: str = "y", **options: str) -> pd.DataFrame:
    return ds.subgroup_ate(data, outcome, "treated", "subgroup", **DESIGN, **options).tidy()


def with_outcomes(count: int, rows: int = 100_000, blocks: int = 100) -> pd.DataFrame:
    """That trial with two more subgroup columns, and with the outcomes y0, y1, ... for y."""
    data, rng = synthetic_trial(rows, blocks), np.random.default_rng(1)
    y = data.pop("y")
    outcomes = pd.DataFrame({f"y{k}": y + rng.standard_normal(rows) for k in range(count)})
    data = data.assign(half=rng.integers(2, size=rows), third=rng.integers(3, size=rows))
    return data.join(outcomes)


def outcomes_of(data: pd.DataFrame) -> list[str]:
    return [name for name in data if name.startswith("y")]


def analysis(data: pd.DataFrame) -> pd.DataFrame:
    return ds.analyze(data, outcomes_of(data), "treated", SUBGROUPS, **DESIGN).tidy()


def plan_for(data: pd.DataFrame, report: Path) -> dict[str, object]:
    """The plan that runs that analysis on `trial.csv`."""
    wanted = {"primary": outcomes_of(data), "subgroups": SUBGROUPS, "covariates": COVARIATES}
    return {
        "format": 1,
        "data": {"file": "trial.csv"},
        "design": {"treatment": "treated", "block": "block", "cluster": "cluster"},
        "analysis": wanted,
        "output": {"files": [str(report)]},
    }
