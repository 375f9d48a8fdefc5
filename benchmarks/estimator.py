"""One large fit, beside pyfixest, and what each option adds to it."""

import os
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyfixest as pf
from timing import (
    COVARIATES,
    DESIGN,
    in_turns,
    one_fit,
    show_memory,
    show_times,
    synthetic_trial,
    with_take_up,
)

import designsub as ds

ADJUSTED = " + ".join(COVARIATES)


def peer(formula: str, data: pd.DataFrame, cluster: str = "cluster") -> pd.DataFrame:
    return pf.feols(formula, data, vcov={"CRV1": cluster}).tidy()


def with_text(data: pd.DataFrame, kind: str) -> pd.DataFrame:
    columns = {
        "cluster": "school-" + data["cluster"].astype(str),
        "block": "site " + data["block"].astype(str),
        "subgroup": data["subgroup"].map(dict(enumerate(["north", "south", "east", "west"]))),
    }
    return data.assign(**{name: column.astype(kind) for name, column in columns.items()})


def hash_labels(data: pd.DataFrame) -> None:
    for name in ("cluster", "block", "subgroup"):
        pd.factorize(data[name])


def large_trial(data: pd.DataFrame) -> None:
    effects = {f"t{k}": data["treated"] * (data["subgroup"] == k) for k in range(4)}
    prepared = data.assign(cell=data["block"] * 4 + data["subgroup"], **effects)
    offer = with_take_up(data)
    kinds, fit = ["string[pyarrow]", "category", "object"], partial(one_fit, data)
    texts = {kind: with_text(data, kind) for kind in kinds}
    times = in_turns(
        {
            "peer": partial(peer, f"y ~ i(subgroup, treated) + {ADJUSTED} | block^subgroup", data),
            "helped": partial(peer, f"y ~ {' + '.join(effects)} + {ADJUSTED} | cell", prepared),
            "peer IV": partial(peer, f"y ~ {ADJUSTED} | block | took ~ treated", offer),
            "IV": lambda: ds.subgroup_ate(offer, "y", "treated", **DESIGN, received="took").tidy(),
            "compliers": partial(one_fit, offer, received="took"),
            **{name: partial(fit, estimator=name) for name in ("auto", "hajek")},
            **{name: partial(fit, variance=name) for name in ("crse", "cr2")},
            **{kind: partial(one_fit, texts[kind]) for kind in kinds},
            **{f"hash {kind}": partial(hash_labels, texts[kind]) for kind in kinds[::2]},
        }
    )
    rows = [(f'pyfixest time / ours, `"{k}"`', "peer", k) for k in ("auto", "hajek", "crse")]
    rows += [
        ("The first row, with pyfixest's columns ready-made", "helped", "auto"),
        ('`"cr2"` / the default fit', "cr2", "auto"),
        *((f"Text ids and subgroup, as `{k}` / integer ones", k, "auto") for k in kinds),
        *((f"Hashing alone, as `{k}` / the default fit", f"hash {k}", "auto") for k in kinds[::2]),
        ("Complier effects / the default fit", "compliers", "auto"),
        ("pyfixest's IV time / ours, for one complier effect", "peer IV", "IV"),
    ]
    for what, top, bottom in rows:
        show_times(what, times[top], times[bottom])


def memory(data: pd.DataFrame) -> None:
    for name, value in [("estimator", "auto"), ("estimator", "hajek"), ("variance", "cr2")]:
        fit = partial(one_fit, data, **{name: value})
        show_memory(f'Extra memory / the columns used, `"{value}"`', fit, data)
    weighted = data.assign(w=np.random.default_rng(3).uniform(1, 2, len(data)))
    fit = partial(one_fit, weighted, variance="cr2", weights="w")
    show_memory("The same, with unequal weights", fit, weighted)


def social_pressure(folder: Path) -> None:
    data = pd.read_csv(folder / "social_pressure.csv.gz")
    arms = {"treated": "Neighbors", "control": "Control"}
    fit = partial(
        ds.subgroup_ate, data, "voted", "treatment", "sex", block="block", cluster="hh_id", **arms
    )
    two = data[data["treatment"].isin(arms.values())]
    two = two.assign(t=(two["treatment"] == "Neighbors") * 1)
    theirs = partial(peer, "voted ~ i(sex, t) | block^sex", two, "hh_id")
    times = in_turns({"peer": theirs, "auto": fit, "cr2": partial(fit, variance="cr2")})
    for name in ("auto", "cr2"):
        what = f'Social pressure trial: pyfixest time / ours, `"{name}"`'
        show_times(what, times["peer"], times[name])


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # both packages report thin cells
    trial = synthetic_trial()
    large_trial(trial)
    memory(trial)
    if trials := os.environ.get("DESIGNSUB_TRIALS"):
        social_pressure(Path(trials))
