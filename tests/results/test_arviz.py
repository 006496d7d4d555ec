"""`Fit.to_arviz` on whichever ArviZ is installed. The whole file runs without PyTorch."""

import subprocess
import sys
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp

import pals_pyro as pals
from pals_pyro import _budgets as budgets
from pals_pyro._imports import import_quietly
from pals_pyro._results import arviz_export
from pals_pyro._results.arviz_adapter import chain_diagnostics
from pals_pyro._results.fit import record_of

az = import_quietly("arviz")
RULES = ("beta", "any", "majority")
FIELDS = {"exposure", "spreader_intercept", "spreader", "susceptibility_intercept", "susceptibility"}
N_PEOPLE = 80
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:arviz")


@pytest.fixture(scope="module", autouse=True)
def fewer_draws():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(arviz_export, "_OWN_DRAWS", 200)
        yield


@pytest.fixture(scope="module")
def data():
    """Text ids, with tests, auxiliary people and unknown outcomes."""
    drawn, position = pals.simulate(N_PEOPLE, contacts=3, tested=0.2).data, np.arange(N_PEOPLE)
    return pals.ContactData.from_arrays(
        drawn.features[["age", "vaccinated"]].rename(columns={"age": "年齢"}),
        drawn.contacts,
        np.where(position % 10 == 1, np.nan, drawn.outcome),
        drawn.features[["cough", "treated", "antibiotics"]],
        drawn.observed_spreader,
        auxiliary=position % 10 == 2,
        ids=[f"é/{k}" for k in position],
    )


@pytest.fixture(scope="module")
def fits(data):
    return {rule: pals.PALS(rule).fit(data) for rule in RULES}


@pytest.fixture(scope="module")
def exports(fits):
    return {rule: fit.to_arviz() for rule, fit in fits.items()}


def with_draws(fit, method, chains, length):
    """What a sampler or an autoguide would leave, with Gaussian draws standing in for its own."""
    record = record_of(fit)
    draws = record.draws.vectors[np.random.default_rng(7).permutation(2_048)[: chains * length]]
    steps = np.arange(chains * length).reshape(chains, length)
    solution = replace(
        record.solution,
        vector=draws.mean(axis=0),
        draws=draws.reshape(chains, length, -1),
        sample_stats={"diverging": steps == 3, "n_steps": steps} if method == "nuts" else {},
        details={} if method == "nuts" else {"pareto_k": 0.4},
    )
    return pals.Fit(replace(record, method=method, solution=solution))


@pytest.fixture(scope="module")
def nuts(fits):
    return with_draws(fits["any"], "nuts", 4, 50)


def groups(export):
    return set(export.children if hasattr(export, "children") else export.groups())


def dataset(export, name):
    group = export[name]
    return group.to_dataset() if hasattr(export, "children") else group


def weights_at(group, **draw):
    one = group.isel(draw)
    rule = one["rule"].to_series().to_dict() if "rule" in one else None
    values = {name: one[name].to_series() if one[name].ndim else float(one[name]) for name in FIELDS}
    return pals.Weights(**values, rule=rule)


def log_evidence(data, rule, weights):
    """Of the outcomes alone: the tests' own term is taken off."""
    model = pals.PALS(rule)
    tests_only = data.hide(outcomes=np.ones(data.n_people, bool))
    return model.infer(data, weights).objective - model.infer(tests_only, weights).objective


@pytest.mark.parametrize("rule", RULES)
def test_groups_carry_the_users_names(data, exports, rule):
    export, people = exports[rule], list(data.ids[data.modelled])
    by_person = {"log_likelihood", "posterior_predictive", "prior_predictive", "observed_data"}
    assert groups(export) == by_person | {"posterior", "prior", "constant_data"}
    for name in ("posterior", "prior"):
        assert set(export[name].data_vars) == FIELDS | ({"rule"} if rule == "any" else set())
        assert list(export[name]["feature"].values) == ["年齢", "vaccinated"]
        assert list(export[name]["spreader_feature"].values) == ["cough", "treated", "antibiotics"]
    for name in by_person:
        assert list(export[name]["person"].values) == people
    assert list(export["observed_data"]["outcome"].values) == list(data.outcome[data.modelled])
    tests = pd.Series(data.observed_spreader, data.spreader_ids).dropna()
    assert export["constant_data"]["observed_spreader"].to_series().to_dict() == tests.to_dict()
    assert export.attrs["weights_from"] == export["posterior"].attrs["weights_from"] == "laplace"


@pytest.mark.parametrize("rule", RULES)
def test_log_likelihood_belongs_to_the_weights_of_the_same_draw(data, exports, rule):
    weights = weights_at(dataset(exports[rule], "posterior"), chain=0, draw=17)
    total = float(exports[rule]["log_likelihood"]["outcome"].isel(chain=0, draw=17).sum())
    assert total == pytest.approx(log_evidence(data, rule, weights), abs=1e-8)


def test_laplace_draws_have_the_spread_that_summary_reports(fits, exports):
    table, draws = fits["beta"].summary().loc["susceptibility"].iloc[1:], exports["beta"]["posterior"]
    # 200 draws give a standard deviation to about 5%.
    np.testing.assert_allclose(draws["susceptibility"].std(("chain", "draw")), table["sd"], rtol=0.2)
    assert draws["exposure"].min() >= 0


def test_chains_and_their_statistics_are_kept(nuts):
    export = nuts.to_arviz()
    assert export.attrs["weights_from"] == "nuts"
    assert export["posterior"]["exposure"].shape == export["sample_stats"]["diverging"].shape == (4, 50)
    table = az.summary(export, round_to="none")
    assert table.loc["spreader[cough]", "mean"] == pytest.approx(nuts.weights.spreader["cough"])
    r_hat, ess = chain_diagnostics(export["posterior"]["exposure"].values[..., None])
    assert [*r_hat, *ess] == pytest.approx(list(table.loc["exposure", ["r_hat", "ess_bulk"]]))


def test_an_autoguide_is_one_chain_without_sampler_statistics(fits):
    export = with_draws(fits["beta"], "svi", 1, 120).to_arviz()
    assert (export.attrs["weights_from"], export.attrs["pareto_k"]) == ("variational", 0.4)
    assert export["posterior"]["exposure"].shape == (1, 120)
    assert "sample_stats" not in groups(export)


def test_simulated_outcomes_follow_the_predictions(data, nuts):
    simulated = nuts.to_arviz()["posterior_predictive"]["outcome"].mean(("chain", "draw")).values
    risk = nuts.predict_infection(data)[data.modelled].to_numpy()
    assert np.abs((simulated - risk) / np.sqrt(risk * (1 - risk) / 200)).max() < 4.5


def test_prior_outcomes_belong_to_the_prior_weights_of_the_same_draw(exports):
    export = exports["beta"]
    share = export["prior_predictive"]["outcome"].mean("person").values[0]
    prior = export["prior"]
    typical = prior["susceptibility_intercept"] + 54 * prior["susceptibility"].sel(feature="年齢")
    assert np.corrcoef(share, typical.values[0])[0, 1] > 0.7


def test_a_point_estimate_is_never_given_draws(data):
    fit = pals.PALS().fit(data, "cavi")
    export = fit.to_arviz()
    assert groups(export).isdisjoint({"posterior", "log_likelihood", "sample_stats"})
    constant = dataset(export, "constant_data")
    assert export.attrs["weights_from"] == "point estimate"
    assert "draw" not in constant.dims
    assert repr(weights_at(constant)) == repr(fit.weights)
    assert float(constant["log_likelihood"].sum()) == pytest.approx(log_evidence(data, "beta", fit.weights))
    assert set(fit.to_arviz(latent=True)["posterior"].data_vars) == {"z", "theta", "eta"}


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_loo_and_compare_work_between_rules(exports):
    table = az.compare(exports)
    assert set(table.index) == set(RULES)
    for export in exports.values():
        loo = az.loo(export)
        elpd = loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo
        log_likelihood = export["log_likelihood"]["outcome"].values[0]
        unsmoothed = -(logsumexp(-log_likelihood, axis=0) - np.log(len(log_likelihood))).sum()
        assert elpd == pytest.approx(unsmoothed, abs=0.5)


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:Glyph", "ignore::pals_pyro.ConvergenceWarning")
def test_the_standard_plots_work_on_real_chains(data):
    fit = pals.PALS().fit(data, "nuts", chains=2, draws=100, warmup=50)
    export, energy = fit.to_arviz(), record_of(fit).solution.sample_stats["energy"]
    bfmi = az.bfmi(export)
    expected = (np.diff(energy) ** 2).mean(axis=1) / energy.var(axis=1, ddof=1)
    np.testing.assert_allclose(bfmi if isinstance(bfmi, np.ndarray) else bfmi["energy"], expected, rtol=0.02)
    for plot in (az.plot_trace, az.plot_forest, az.plot_rank, az.plot_energy):
        plt.close("all")
        plot(export, **({} if plot is az.plot_energy else {"var_names": ["exposure"]}))
        assert any(ax.lines or ax.collections or ax.patches for ax in plt.gcf().axes)
    plt.close("all")


def test_netcdf_round_trip(nuts, tmp_path):
    export = nuts.to_arviz(latent=True)
    export.to_netcdf(tmp_path / "fit.nc")
    again = az.from_netcdf(tmp_path / "fit.nc")
    assert groups(again) == groups(export)
    for name in groups(export):
        assert dataset(again, name).identical(dataset(export, name))


@pytest.mark.filterwarnings("ignore:Estimated shape parameter", "ignore::RuntimeWarning")
def test_latent_states_match_the_posterior_and_change_nothing_else(data, fits):
    fit = with_draws(fits["beta"], "nuts", 2, 25)  # `posterior` averages over these same 50 draws
    plain, export, posterior = fit.to_arviz(), fit.to_arviz(latent=True), fit.posterior(data)
    assert dataset(plain, "posterior_predictive").equals(dataset(export, "posterior_predictive"))
    ends = zip(
        export["constant_data"]["target"].values, export["constant_data"]["source"].values, strict=True
    )
    assert list(ends) == list(posterior.contact_spreader.index)
    assert list(export["posterior"]["person"].values) == list(data.ids)
    for name, expected in (("z", posterior.contact_spreader), ("eta", posterior.exposed)):
        error = export["posterior"][name].mean(("chain", "draw")).values - expected.to_numpy()
        assert (error**2).mean() < 1.5 * (expected * (1 - expected)).mean() / 50
    assert "eta[é/0]" in az.summary(export, kind="stats").index
    assert az.loo(export).se == pytest.approx(az.loo(plain).se, rel=0.05)


def test_a_loaded_fit_gives_the_same_export_and_the_seed_matters(nuts, tmp_path):
    nuts.save(tmp_path / "fit.pals")
    first, loaded = nuts.to_arviz(), pals.load(tmp_path / "fit.pals").to_arviz()
    assert all(dataset(first, name).identical(dataset(loaded, name)) for name in groups(first))
    assert not dataset(first, "prior").equals(dataset(nuts.to_arviz(seed=1), "prior"))


def test_a_fit_saved_without_data_is_refused(fits, tmp_path):
    fits["beta"].save(tmp_path / "fit.pals", include_data=False)
    with pytest.raises(pals.PalsError, match="include_data=False"):
        pals.load(tmp_path / "fit.pals").to_arviz()


@pytest.mark.parametrize("options", [{"seed": -1}, {"seed": 1.5}, {"latent": "no"}])
def test_bad_options_are_refused(fits, options):
    with pytest.raises(pals.PalsError, match=next(iter(options))):
        fits["beta"].to_arviz(**options)


def test_every_group_is_thinned_alike_to_fit_in_memory(nuts, monkeypatch):
    full = nuts.to_arviz()
    monkeypatch.setattr(budgets, "MOST_EXPORT_BYTES", 100_000)
    with pytest.warns(pals.PalsWarning, match="of 200 draws"):
        thin = nuts.to_arviz()
    assert sum(each.nbytes for name in groups(thin) for each in thin[name].data_vars.values()) < 105_000
    kept = thin["sample_stats"]["n_steps"].values[0]
    assert kept[-1] > 45
    for group, name in (("posterior", "exposure"), ("log_likelihood", "outcome")):
        np.testing.assert_array_equal(thin[group][name], full[group][name].isel(draw=kept))
    with pytest.raises(pals.PalsError, match="Leave out latent=True"):
        nuts.to_arviz(latent=True)


def test_too_many_weights_for_laplace_leave_the_point_estimate(fits, monkeypatch):
    monkeypatch.setattr(budgets, "MOST_WEIGHTS", 3)
    with pytest.warns(pals.PalsWarning, match="too many for the Laplace"):
        export = pals.Fit(replace(record_of(fits["beta"]))).to_arviz()
    assert float(export["constant_data"]["exposure"]) == fits["beta"].weights.exposure
    assert "posterior" not in groups(export)


@pytest.mark.filterwarnings("ignore::pals_pyro.PalsWarning")
def test_no_features_no_contacts_and_ids_of_mixed_types(tmp_path):
    ids = [1, "1", (2, "b"), 2.5]
    data = pals.ContactData.from_arrays(np.empty((4, 0)), np.zeros((4, 4)), [0, 1, 1, 0], ids=ids)
    export = pals.PALS().fit(data).to_arviz(latent=True)
    export.to_netcdf(tmp_path / "fit.nc")
    assert len(set(az.from_netcdf(tmp_path / "fit.nc")["observed_data"]["person"].values)) == 4
    assert len(az.summary(export, kind="stats")) == 3 + 2 * 4


def test_the_export_does_not_import_pytorch():
    script = "import sys, pals_pyro._pals, pals_pyro._results.arviz_export; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
