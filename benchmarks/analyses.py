"""Many outcomes at once: `analyze`, Westfall and Young's p-values, and `designsub run`."""

import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyfixest as pf
import statsmodels.api as sm
import tomli_w
from timing import (
    COVARIATES,
    SUBGROUPS,
    analysis,
    in_turns,
    one_fit,
    outcomes_of,
    plan_for,
    seconds,
    show_memory,
    show_times,
    with_outcomes,
)

import designsub as ds

ADJUSTED = " + ".join(COVARIATES)


def peer_analysis(data: pd.DataFrame) -> None:
    """The same 80 fits. pyfixest takes many outcomes in one formula."""
    left = " + ".join(outcomes_of(data))
    models = [("treated", "block"), *((f"i({g}, treated)", f"block^{g}") for g in SUBGROUPS)]
    for effects, cells in models:
        pf.feols(
            f"{left} ~ {effects} + {ADJUSTED} | {cells}", data, vcov={"CRV1": "cluster"}
        ).tidy()


def command_seconds(data: pd.DataFrame) -> float:
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder, "trial.csv"), index=False, float_format="%.6g")
        Path(folder, "plan.toml").write_text(tomli_w.dumps(plan_for(data, Path("report.html"))))
        command = [sys.executable, "-m", "designsub", "run", "plan.toml"]
        return seconds(
            partial(subprocess.run, command, cwd=folder, check=True, capture_output=True), 1
        )


def westfall_young() -> None:
    """The peer refits each outcome with statsmodels, on plain arrays, for each draw."""
    data, rng = with_outcomes(10, rows=2_000, blocks=5), np.random.default_rng(0)
    names, design = outcomes_of(data), {"covariates": COVARIATES, "block": "block"}
    own = seconds(partial(ds.analyze, data, names, "treated", **design, adjust="westfall-young"), 2)
    others = np.column_stack([pd.get_dummies(data["block"]), data[COVARIATES]]).astype(float)
    outcomes, treated = data[names].to_numpy().T, data["treated"].to_numpy()

    def loop(draws: int) -> None:
        for _ in range(draws):
            columns = np.column_stack([rng.permutation(treated), others])
            _ = [sm.OLS(y, columns).fit(cov_type="HC1").pvalues for y in outcomes]

    peer = seconds(partial(loop, 50), 2) * 10_000 / 50
    show_times("statsmodels loop time / Westfall-Young, 10,000 draws", peer, own)


def check_design() -> None:
    roles = {"covariates": ["baseline"], "block": "block", "cluster": "family_id"}
    fit = ds.subgroup_ate(ds.load_voucher(), "score", "voucher", "race", **roles)
    check, others = partial(ds.check_design, fit, vary=False), ["actual", "expected", "crse"]
    times = (seconds(partial(check, variances=v), 1) for v in ([*others, "cr2"], others))
    show_times("`check_design` with CR2 / without", *times)


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # both packages report thin cells
    trial = with_outcomes(20)
    times = in_turns({"all": partial(analysis, trial), "one": partial(one_fit, trial, "y0")})
    own, peer = times["all"], seconds(partial(peer_analysis, trial), 1)
    show_times("`analyze`, 80 fits / one fit", own, times["one"])
    show_memory("`analyze`: extra memory / the columns used", partial(analysis, trial), trial)
    show_times("pyfixest's 80 fits / `analyze`", peer, own)
    show_times("pyfixest's 80 fits / `designsub run`", peer, command_seconds(trial))
    westfall_young()
    check_design()
