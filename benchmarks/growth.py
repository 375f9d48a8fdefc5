"""Time and memory at ten times the rows, blocks, clusters and outcomes."""

import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from timing import (
    DESIGN,
    analysis,
    one_fit,
    outcomes_of,
    peak_bytes,
    plan_for,
    seconds,
    synthetic_trial,
    with_outcomes,
    with_take_up,
)

import designsub as ds

Job = Callable[[pd.DataFrame], object]


def cost(job: Job, data: pd.DataFrame) -> np.ndarray:
    """Time, extra memory, and the memory of the columns."""
    run = partial(job, data)
    return np.array([seconds(run, 2), peak_bytes(run), data.memory_usage(index=False).sum()])


def show_growth(what: str, before: np.ndarray, after: np.ndarray) -> None:
    time, memory, _ = after / before
    larger = f"{after[0]:.3g} s | {after[1] / after[2]:.1f}"
    print(f"| {what} | {time:.1f} | {memory:.1f} | {larger} |", flush=True)


def cluster_means(data: pd.DataFrame) -> pd.DataFrame:
    """Work that is plainly linear, to show what the machine itself adds at this size."""
    return data.groupby("cluster", sort=False).mean()


def single_fits() -> None:
    ways = {
        '`"paper"`': (partial(one_fit, estimator="paper"), 10**6),
        '`"hajek"`': (partial(one_fit, estimator="hajek"), 10**6),
        '`"cr2"`': (partial(one_fit, variance="cr2"), 10**5),
    }
    for name, (fit, rows) in ways.items():
        usual = {"rows": rows, "blocks": rows // 10_000}
        base = cost(fit, synthetic_trial(**usual))
        larger = {"Rows": {"rows": 10 * rows}, "Blocks": {"blocks": rows // 1_000}}
        for what, sizes in (larger | {"Clusters": {"size": 2}}).items():
            show_growth(f"{what}, {name}", base, cost(fit, synthetic_trial(**usual | sizes)))
    offers = (with_take_up(synthetic_trial(rows)) for rows in (10**6, 10**7))
    show_growth("Rows, compliers", *(cost(partial(one_fit, received="took"), d) for d in offers))
    tables = (synthetic_trial(rows) for rows in (10**6, 10**7))
    show_growth("Rows, pandas' means by cluster", *(cost(cluster_means, d) for d in tables))


def westfall_young(data: pd.DataFrame) -> pd.DataFrame:
    draws = {"adjust": "westfall-young", "replications": 20}
    return ds.analyze(data, outcomes_of(data), "treated", **DESIGN, **draws).tidy()


def report(data: pd.DataFrame) -> None:
    with tempfile.TemporaryDirectory() as folder:
        ds.run_plan(plan_for(data, Path(folder, "report.html")), data)


def many_outcomes() -> None:
    show_growth("Outcomes, `analyze`", *(cost(analysis, with_outcomes(n)) for n in (20, 200)))
    jobs = {"`analyze`": analysis, "Westfall-Young": westfall_young, "`run_plan`": report}
    for name, job in jobs.items():
        show_growth(f"Rows, {name}", *(cost(job, with_outcomes(20, n)) for n in (10**5, 10**6)))


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # thin cells
    single_fits()
    many_outcomes()
