"""Shortcuts change no result: fits made together, CR2's series, threads and workers."""

import io
import re
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from designs import fit, trial

import designsub as ds
from designsub import equations
from designsub.design.chunks import _shared_out
from designsub.design.families import _family, _westfall_young
from designsub.design.scenarios import synthetic_population
from designsub.engine.estimator import Method
from designsub.errors import NoRowsError
from designsub.fitting.api import fit_trial
from designsub.fitting.together import _fit_all
from designsub.fitting.trial import Roles, check_trial
from designsub.paper.peers import dense_design

ROLES = Roles("y", "treated", "subgroup", ("x1", "x2"), "block", "cluster")
AUTO = Method(estimator="auto")
OUTCOMES = ["y", "other", "gappy", "gappy too", "single precision", "elsewhere", "empty"]
CHANGES = [
    ({}, {}),
    ({}, {"margin": 0.3, "alternative": "greater"}),
    ({}, {"margin": -0.1, "alternative": "greater"}),
    ({}, {"variance": "cr2"}),
    ({"subgroup": None}, {"variance": "cr2", "block_weights": "equal"}),
    ({"subgroup": ds.Cut("x1"), "covariates": ("x2",)}, {"model": "separate"}),
    ({"weights": "weight"}, {"estimator": "hajek", "block_weights": "equal"}),
    ({"weights": "weight"}, {"cluster_weights": "equal", "scale": "ratio"}),
    ({"received": "took", "treated": 0}, {}),
    ({"covariates": ("x1", "patchy")}, {"model": "interacted"}),
    ({"covariates": ("x1", "patchy"), "missing_covariates": "indicator"}, {"variance": "crse"}),
    ({"nonresponse": ("x1",)}, {}),
]


def many_outcomes(design):
    data, rng = trial(design, weighted=True, covariates=2), np.random.default_rng(2)
    noise, gaps = rng.standard_normal((5, len(data))), rng.random((3, len(data))) < 0.15
    y = data["y"] + 10
    columns = {
        "other": y + noise[0],
        "gappy": (y + noise[1]).mask(gaps[0]),
        "gappy too": (y + noise[2]).mask(gaps[0]),
        "single precision": (y + noise[3]).mask(gaps[0]).astype("float32"),
        "elsewhere": y.mask(gaps[1]),
    }
    took = data["treated"] * (noise[4] > -1)
    return data.assign(y=y, **columns, empty=np.nan, took=took, patchy=data["x2"].mask(gaps[2]))


def assert_same_fit(ours, alone):
    pd.testing.assert_frame_equal(ours.tidy(), alone.tidy(), rtol=1e-12, atol=0)
    np.testing.assert_allclose(ours.effects.vcov, alone.effects.vcov, rtol=1e-12)
    assert (ours.notes, ours.method, ours.estimator) == (alone.notes, alone.method, alone.estimator)
    for name in ("roles", "left_out", "covariates", "_resolution"):
        assert getattr(ours.trial, name) == getattr(alone.trial, name)
    np.testing.assert_equal(ours.trial._gone, alone.trial._gone)
    np.testing.assert_array_equal(ours.regression.residual, alone.regression.residual)
    assert str(ours.equality) == str(alone.equality)


@pytest.mark.parametrize("design", ["blocked and clustered", "thin cells"])
def test_each_fit_equals_the_one_made_alone(design):
    data = many_outcomes(design)
    wanted = [
        (replace(ROLES, outcome=outcome, **roles), replace(AUTO, **method))
        for outcome in OUTCOMES
        for roles, method in CHANGES
    ]
    with warnings.catch_warnings(action="ignore", category=ds.DesignWarning):
        for (roles, method), ours in zip(wanted, _fit_all(data, wanted), strict=True):
            if roles.outcome == "empty":
                assert isinstance(ours, NoRowsError) and "missing outcome 'empty'" in str(ours)
                continue
            checked = check_trial(data, roles, method.cluster_weights == "equal")
            assert_same_fit(ours, fit_trial(checked, method))


def test_an_outcome_that_shares_rows_is_still_checked():
    data = many_outcomes("blocked").assign(text="a")
    for outcome, message in [("x1", "can play no other part"), ("text", "must hold numbers")]:
        with pytest.raises(ds.DesignError, match=message):
            _fit_all(data, [(ROLES, AUTO), (replace(ROLES, outcome=outcome), AUTO)])


def test_rates_by_block_are_told_apart():
    data, method = many_outcomes("blocked"), Method("expected")
    rates = [[0.45, 0.45, 0.45], [0.4, 0.5, 0.45]]
    fits = _fit_all(data, [(replace(ROLES, rate=rate), method) for rate in rates])
    assert [each.trial.randomizer.rate.tolist() for each in fits] == rates


def test_fits_are_safe_from_later_changes_to_the_table():
    data = many_outcomes("blocked")
    fits = _fit_all(data, [(replace(ROLES, outcome=y), AUTO) for y in ("y", "other")])
    before = data["other"].to_numpy(copy=True)
    data.loc[:, "other"] = 0.0
    np.testing.assert_array_equal(fits[1].trial.y, before)


def test_westfall_young_is_the_same_for_fits_made_together_or_alone():
    data = many_outcomes("blocked and clustered")
    wanted = [
        (replace(ROLES, outcome=y, subgroup=by), replace(AUTO, margin=margin))
        for y, margin in [("y", None), ("gappy", None), ("other", 0.4), ("gappy too", 0.2)]
        for by in (None, "subgroup")
    ]
    alone = [fit_trial(check_trial(data, roles), method) for roles, method in wanted]
    together = _fit_all(data, wanted)
    assert [len(_family(fits)) for fits in (alone, together)] == [8, 4]
    np.testing.assert_array_equal(*(_westfall_young(fits, 200, 0) for fits in (alone, together)))


@pytest.mark.parametrize("model", ["pooled", "restricted", "interacted"])
@pytest.mark.parametrize("weight_skew", [0, 0.3])
def test_cr2_among_many_clusters_equals_the_plain_form(model, weight_skew):
    rng = np.random.default_rng(3)
    people = synthetic_population(rng, 160, cluster_size=6, weight_skew=weight_skew, covariates=1)
    data = people.observe(ds.randomize(people).draw(rng))
    ours, (z, pool) = fit(data, variance="cr2", model=model), dense_design(data, ["x1"], model)
    plain = equations.cr2_covariance(z, data["y"], data["cluster"], data["weight"])
    np.testing.assert_allclose(ours.vcov, pool @ plain @ pool.T, rtol=1e-10)
    df = equations.cr2_df(z, data["cluster"], pool[0], data["weight"])
    np.testing.assert_allclose(ours.effects.df[0], df, rtol=1e-10)


def test_long_text_ids_give_the_fit_and_the_warning_that_short_ones_do():
    rng = np.random.default_rng(4)
    cluster = rng.integers(300, size=60_000)
    data = pd.DataFrame({"y": rng.standard_normal(60_000), "t": cluster % 2, "id": cluster})
    text = ("s" + data["id"].astype(str)).replace({"s2": "S0"}).astype("string[pyarrow]")
    with pytest.warns(ds.DesignWarning, match="differ only by case"):
        ours = ds.subgroup_ate(data.assign(id=text), "y", "t", cluster="id")
    pd.testing.assert_frame_equal(ours.tidy(), ds.subgroup_ate(data, "y", "t", cluster="id").tidy())


@pytest.mark.parametrize("terminal", [False, True])
def test_a_progress_bar_needs_a_terminal(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stream)
    _shared_out([dict], None, progress=True)
    assert bool(stream.getvalue()) == terminal


@pytest.mark.parametrize("margin", [2, -1])
def test_a_margin_that_a_proportion_cannot_reach_is_refused(margin):
    data = many_outcomes("blocked")
    data = data.assign(passed=data["y"] > 11, hours=3 * data["took"])
    method, passed = replace(AUTO, margin=margin), replace(ROLES, outcome="passed")
    for roles in (passed, replace(passed, received="took")):
        with pytest.raises(ds.DesignError, match="impossible for 'passed'"):
            fit_trial(check_trial(data, roles), method)
    with pytest.raises(ds.DesignError, match="impossible for 'passed'"):
        _fit_all(data, [(ROLES, method), (passed, method)])
    allowed = [(replace(passed, received="hours"), method), (passed, replace(AUTO, margin=0.99))]
    assert [each.method.margin for each in _fit_all(data, allowed)] == [margin, 0.99]


@pytest.mark.parametrize("effect", [-1, 1])
def test_a_one_sided_set_names_its_gap_only_if_the_test_rejects_there(effect):
    rng, t = np.random.default_rng(5), np.arange(400) % 2
    took = (np.arange(400) // 2 % 2 == 0) | (np.arange(400) == 3)  # the offer moves one person
    data = pd.DataFrame({"y": effect * t + rng.standard_normal(400), "t": t, "took": took})
    for side, has_gap in [("greater", effect > 0), ("less", effect < 0)]:
        fitted = partial(ds.subgroup_ate, data, "y", "t", received="took", alternative=side)
        with pytest.warns(ds.DesignWarning, match="unbounded"):
            gap = re.search(r"leaves out (\S+) to (\S+)\.$", fitted().notes[0])
            assert bool(gap) == has_gap
            for end in gap.groups() if gap else ():
                p_value = fitted(margin=float(end)).tidy()["p_value"][0]
                assert p_value == pytest.approx(0.05, abs=1e-3)  # the ends have four digits
