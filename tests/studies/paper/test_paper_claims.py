"""The verdicts, on made-up AUCs whose right verdicts are known."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pals_pyro as pals
from pals_pyro._studies.paper.reproduction import Reproduction
from pals_pyro._studies.paper.sweeps import SWEEPS

pytestmark = pytest.mark.slow

SEEDS = 4


def ideal_aucs(point):
    """A world in which everything that the paper says is so."""
    exposure, nonet = abs(point.p_exposed - 0.5), 0.5 + (point.p_susceptible - 0.5) / 4
    trained = nonet + exposure / 2 + min(point.known, 0.3) / 10
    infection = {
        "nonet": nonet,
        "exposure_oracle": nonet + exposure,
        "k_oracle": nonet,
        "linear_in_means": 0.6,
    }
    spreader = {"spreader_oracle": 0.9}
    for engine in ("cavi", "exact"):
        infection |= {engine: trained, f"{engine}_tt": trained + point.known / 20}
        spreader[engine] = 0.9 if point.known else 0.5 + exposure
    return {"infection": infection, "spreader": spreader}


@pytest.fixture
def runs():
    return pd.DataFrame(
        [
            (experiment, value, seed, target, model, auc, True)
            for seed in range(SEEDS)
            for experiment, points in SWEEPS.items()
            for value, point in points.items()
            for target, aucs in ideal_aucs(point).items()
            for model, auc in aucs.items()
        ],
        columns=["experiment", "value", "seed", "target", "model", "auc", "converged"],
    )


def shift(runs, experiment, target, model, value, by):
    keys = runs[["experiment", "target", "model", "value"]]
    runs.loc[(keys == [experiment, target, model, value]).all(axis=1), "auc"] += by


def failures(runs):
    claims = Reproduction(runs=runs).claims
    return claims[~claims["holds"]]


def test_every_claim_holds_in_the_papers_world(runs):
    claims = Reproduction(runs=runs).claims
    assert claims["holds"].all()
    assert claims.groupby("claim")["engine"].agg(list).tolist() == [["cavi", "exact"]] * 22


@pytest.mark.parametrize(
    ("change", "claim", "comparison", "gap"),
    [
        (
            ("exposure", "infection", "exact", 0.7, -0.06),
            "y-PALS improves with p(y|E)",
            "exact(0.7) - exact(0.6)",
            -0.01,
        ),
        (
            ("exposure", "spreader", "exact", 0.9, -0.031),
            "z-PALS is comparable",
            "exact(0.9) - spreader_oracle(0.9)",
            -0.031,
        ),
        (("mirror", "spreader", "exact", 0.2, -0.6), "z-PALS is symmetric", "exact(0.2) - exact(0.8)", -0.6),
        (
            ("no_exposure", "infection", "exact", 0.8, 0.011),
            "y-PALS equals NoNet",
            "exact(0.8) - nonet(0.8)",
            0.011,
        ),
        (("known", "infection", "exact", 1.0, 0.02), "Beyond 30% known", "exact(1) - exact(0.3)", 0.02),
    ],
)
def test_one_bad_point_fails_one_claim_for_one_engine(runs, change, claim, comparison, gap):
    shift(runs, *change)
    (row,) = failures(runs).itertuples()
    assert row.claim.startswith(claim)
    assert (row.engine, row.comparison, row.mean) == ("exact", comparison, pytest.approx(gap))


@pytest.mark.parametrize(("gap", "holds"), [(0.029, True), (-0.029, True), (0.031, False), (-0.031, False)])
def test_nonet_may_stray_three_hundredths_from_chance_either_way(runs, gap, holds):
    shift(runs, "exposure", "infection", "nonet", 0.7, gap)
    assert set(failures(runs)["claim"]) == (set() if holds else {"NoNet stays at chance"})


def test_beating_a_rival_takes_a_paired_interval_above_zero(runs):
    noise = np.array([0.2, -0.2, 0.15, -0.15])
    shift(runs, "exposure", "infection", "cavi", 0.9, noise)
    (row,) = failures(runs).itertuples()
    expected = stats.ttest_1samp(0.2 + noise, 0).confidence_interval()
    assert row.claim == "y-PALS beats NoNet when exposure matters"
    assert (row.mean, row.low, row.high) == pytest.approx((0.2, *expected))

    for model in ("nonet", "exact"):  # noise that a seed gives to every model cancels
        shift(runs, "exposure", "infection", model, 0.9, noise)
    assert failures(runs).empty


def test_a_missing_measurement_is_no_pass(runs):
    shift(runs, "susceptibility", "spreader", "cavi", 0.7, np.nan)
    assert failures(runs)["claim"].tolist() == ["z-PALS is unaffected by p(y|S)"]


def test_a_failure_shows_in_print_and_in_markdown(runs):
    shift(runs, "exposure", "spreader", "exact", 0.9, -0.05)
    result = Reproduction(runs=runs)
    (printed,) = (line for line in str(result).splitlines() if "FAILS" in line)
    assert "comparable" in printed and printed.endswith("FAILS -0.050")
    table = [line for line in result._markdown().splitlines() if line.startswith("|")]
    assert {line.replace(r"\|", "").count("|") for line in table} == {6}
    assert sum("**fails**: -0.050" in line for line in table) == 1
    assert "mere noise" in str(result)


def test_an_unconverged_fit_is_counted_once_though_experiments_share_it(runs):
    points = [SWEEPS[name][value] for name, value in zip(runs["experiment"], runs["value"], strict=True)]
    shared = np.array([point == SWEEPS["exposure"][0.8] for point in points])
    runs.loc[shared & (runs["seed"] == 0) & (runs["model"] == "cavi"), "converged"] = False
    assert f"1 of {len(set(points)) * SEEDS} cavi fits did not converge" in str(Reproduction(runs=runs))


def test_a_figure_draws_the_means_and_their_intervals(runs):
    noise = np.array([0.02, -0.02, 0.01, -0.01])
    shift(runs, "exposure", "infection", "exact", 0.9, noise)
    result = Reproduction(runs=runs)
    ax = result.figure("figure2").axes[0]
    lines = {line.get_label(): (line, band) for line, band in zip(ax.lines, ax.collections, strict=True)}
    assert {"NoNet", "Linear in means", "PALS, the paper's CAVI"} < set(lines)
    line, band = lines["PALS, exact"]
    np.testing.assert_allclose(line.get_ydata(), [0.5, 0.55, 0.6, 0.65, 0.7])
    top = stats.ttest_1samp(0.7 + noise, 0).confidence_interval().high
    assert band.get_paths()[0].vertices[:, 1].max() == pytest.approx(top)
    with pytest.raises(pals.PalsError, match="Did you mean 'figure3'"):
        result.figure("Figure 3")
