"""The simulation engine and the whole reproduction, beside a loop over statsmodels."""

import subprocess
import sys
import tempfile
from functools import partial

import numpy as np
import statsmodels.api as sm
from timing import in_turns, show, show_times

import designsub as ds
from designsub.design.scenarios import paper_population

POPULATION = paper_population(np.random.default_rng(0), n=100)


def statsmodels_loop(replications: int) -> None:
    """Model (6) with HC1 errors, on plain arrays, once for each assignment."""
    rng, table = np.random.default_rng(1), POPULATION.table
    groups = np.column_stack([table["subgroup"] == 1, table["subgroup"] == 2]) * 1.0
    y1, y0, x = table["y1"].to_numpy(), table["y0"].to_numpy(), table[["x1", "x2"]].to_numpy()
    for _ in range(replications):
        treated = rng.permutation(100) < 50
        design = np.column_stack([groups * treated[:, None], groups, x])
        _ = sm.OLS(np.where(treated, y1, y0), design).fit(cov_type="HC1").bse


def draws_alone() -> None:
    """The floor: a seed must keep giving the same 100,000 assignments."""
    rng, lottery = np.random.default_rng(0), ds.randomize(POPULATION)
    for _ in range(50):
        lottery.draw(rng, 2_000)


def reproduce() -> None:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "designsub", "reproduce"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)


if __name__ == "__main__":
    run = partial(ds.simulate, POPULATION, replications=100_000)
    ours = {f'`simulate`, `"{name}"`': partial(run, variances=name) for name in ("actual", "hw")}
    ours['`simulate`, `"hajek"`'] = partial(run, estimator="hajek")
    ours['`simulate`, `"actual"`, `n_jobs=2`'] = partial(run, n_jobs=2)
    ours['`simulate`, `"hajek"`, `n_jobs=2`'] = partial(run, estimator="hajek", n_jobs=2)
    ours["drawing the assignments alone"] = draws_alone
    times = in_turns({"loop": partial(statsmodels_loop, 2_000), **ours})
    for name in ours:
        loop, own = times["loop"] / 2_000, times[name] / 100_000
        detail = f"{loop * 1e6:.0f} µs / {own * 1e6:.1f} µs a replication"
        show(f"statsmodels loop time / {name}", loop / own, detail)
    times = in_turns({"loop": partial(statsmodels_loop, 20_000), "ours": reproduce}, 3)
    what = "That loop for 1.3 million fits / `designsub reproduce`"
    show_times(what, times["loop"] * 1_300_000 / 20_000, times["ours"])
