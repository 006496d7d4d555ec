"""What holds for every engine: seeds, isolation, awkward data and clear errors."""

import re
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pyro
import pytest
import torch
from carriers import ward
from infections import outbreak
from outbreaks import fit_at, tiny
from pyro import poutine
from scipy import sparse
from shared_states import IMPERFECT, on_graph
from threadpoolctl import threadpool_info

import pals_pyro as pals
from pals_pyro import _budgets as budgets
from pals_pyro._engines.paths import gibbs
from pals_pyro._engines.registry import one_blas_thread
from pals_pyro._engines.sampling import exact_draws, nuts
from pals_pyro._results import arviz_export
from pals_pyro._results.fit import record_of

pytestmark = pytest.mark.filterwarnings("ignore::pals_pyro.ConvergenceWarning")
MODEL = pals.PALS(spreader_scale=1.0, susceptibility_scale=1.0)
ENGINES = [
    ("exact", {}),
    ("cavi", {"max_rounds": 10}),
    ("cavi", {"max_rounds": 4, "expectation": "exact"}),
    *(("svi", {"steps": 6, "guide": guide}) for guide in ("mean_field", "enumerated", "structured", "auto")),
    ("svi", {"steps": 4, "guide": "natural"}),
    ("svi", {"steps": 4, "guide": "amortised", "batch_size": 16}),
    ("svi", {"steps": 6, "guide": "auto_low_rank", "draws": 100}),
    ("nuts", {"chains": 2, "draws": 10, "warmup": 5}),
]
every_engine = pytest.mark.parametrize(("method", "options"), ENGINES)


@pytest.fixture(scope="module")
def data():
    return pals.simulate(40, contacts=3, tested=0.2).data


def estimate(data, method, options, seed=0):
    return MODEL.fit(data, method, seed, **options).summary()["estimate"].tolist()


@pytest.mark.slow
@every_engine
def test_a_seed_fixes_the_result_and_the_callers_state_is_left_alone(data, method, options):
    first = estimate(data, method, options)
    with pyro.get_param_store().scope(), poutine.trace() as outer, poutine.scale(scale=3.0):
        pyro.set_rng_seed(7)
        pyro.get_param_store()["phi"] = torch.tensor(0.25)
        before = torch.get_rng_state(), np.random.get_state()[1].copy(), torch.get_num_threads()  # noqa: NPY002
        assert estimate(data, method, options) == first
        assert dict(pyro.get_param_store().items()) == {"phi": 0.25} and not outer.trace.nodes
        assert torch.equal(before[0], torch.get_rng_state()) and before[2] == torch.get_num_threads()
        assert (before[1] == np.random.get_state()[1]).all()  # noqa: NPY002
    assert torch.get_default_dtype() == torch.float32


@pytest.mark.slow
def test_interleaved_fits_do_not_affect_each_other(data):
    jobs = [(data, "svi", {"steps": 20}, 0), (data, "svi", {"steps": 20}, 1), (data, *ENGINES[-1], 0)]
    alone = [estimate(*job) for job in jobs]
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(lambda job: estimate(*job), jobs)) == alone
    assert alone[0] != alone[1]

    def interrupted(inputs):
        inner.append(inner[0] if inner else estimate(*jobs[1]))
        pals.guides.MeanField()(inputs)

    def plain(inputs):
        pals.guides.MeanField()(inputs)

    inner = []
    outer = [estimate(data, "svi", {"steps": 6, "guide": guide}) for guide in (interrupted, plain)]
    assert outer[0] == outer[1] and inner[0] == alone[1]


@every_engine
def test_prediction_never_reads_outcomes(data, method, options):
    fit = MODEL.fit(data, method, **options)
    assert fit.predict_infection(data).equals(fit.predict_infection(replace(data, outcome=1 - data.outcome)))
    assert fit.weights.exposure >= 0 and list(fit.weights.spreader.index) == list(data.features.columns)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pals_pyro.PalsWarning")
@every_engine
@pytest.mark.parametrize("kind", ["no contacts", "no features", "all tested", "constant and blank", "sparse"])
def test_awkward_data_give_finite_results(data, method, options, kind):
    features, contacts, tests = data.features, data.contacts, None
    if kind == "no contacts":
        contacts = 0 * contacts
    elif kind == "no features":
        features = np.empty((40, 0))
    elif kind == "all tested":
        tests = np.arange(40) % 2
    elif kind == "sparse":
        features = sparse.csr_array(features.to_numpy(float))
    else:
        features = features.assign(
            one=1.0, age=features["age"].where(np.arange(40) % 3 > 0), ward=["a", "b"] * 20
        )
    odd = pals.ContactData.from_arrays(features, contacts, data.outcome, observed_spreader=tests)
    fit = pals.PALS().fit(odd, method, **options)
    posterior = fit.posterior(odd, **({"steps": 4} if method == "svi" and "draws" not in options else {}))
    for chances in (
        fit.predict_infection(odd),
        fit.predict_spreader(odd),
        posterior.exposed,
        posterior.spreader,
    ):
        assert len(chances) == 40 and chances.between(0, 1).all()
    assert np.isfinite(fit.summary()["estimate"]).all() and isinstance(fit.diagnose(), tuple)


def test_auxiliary_peoples_outcomes_and_features_at_risk_are_not_learnt_from(data):
    auxiliary = np.arange(40) < 10
    one, other = (
        pals.ContactData.from_arrays(data.features, data.contacts, outcome, auxiliary=auxiliary)
        for outcome in (data.outcome, np.where(auxiliary, 1 - data.outcome, data.outcome))
    )
    assert estimate(one, "exact", {}) == estimate(other, "exact", {})


def test_encodings_are_learnt_once_and_reused(data):
    features = data.features.assign(ward=["a", "b", "c", "d"] * 10)
    whole = pals.ContactData.from_arrays(features, np.eye(40, k=1), data.outcome)
    fit = MODEL.fit(whole)
    few = pals.ContactData.from_arrays(features.iloc[:3, ::-1], np.eye(3, k=1))
    np.testing.assert_allclose(fit.predict_infection(few)[:2], fit.predict_infection(whole)[:2])
    with pytest.warns(pals.PalsWarning, match="not in training"):
        assert fit.predict_infection(replace(few, features=few.features.assign(ward="z"))).between(0, 1).all()
    with pytest.raises(pals.PalsError, match="ward"):
        fit.predict_infection(data)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"outcome": [0, 1, 2]}, "outcome"),
        ({"outcome": [0, 1]}, "outcome"),
        ({"contacts": np.ones((2, 3))}, "contacts"),
        ({"contacts": np.ones((3, 4))}, "spreader"),
        ({"contacts": np.full((3, 3), np.nan)}, "contacts"),
        ({"observed_spreader": [0.5, 1, 0]}, "observed_spreader"),
        ({"features": [[1.0], [np.inf], [0.0]]}, "infinite"),
        ({"ids": ["a", "a", "b"]}, "'a'"),
        ({"outcome": [0, 0, np.nan]}, "both kinds"),
        ({"outcome": [1, 1, 1]}, "both kinds"),
        ({"outcome": None}, "Nobody has an outcome"),
    ],
)
def test_bad_arrays_are_named(change, message):
    arrays = {"features": [[1.0], [2.0], [0.0]], "contacts": 1 - np.eye(3), "outcome": [0, 1, 0]}
    with pytest.raises(pals.PalsError, match=message):
        pals.PALS().fit(pals.ContactData.from_arrays(**arrays | change))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda data: pals.PALS("anny"), "Did you mean 'any'"),
        (lambda data: pals.PALS("any", pseudo_counts=(2, 2)), "belong to exposure='beta'"),
        (lambda data: pals.PALS(spreader_scale=0), "above 0"),
        (lambda data: MODEL.fit(pd.DataFrame()), "Expected ContactData"),
        (lambda data: MODEL.fit(data, "mcmc"), "Unknown method"),
        (lambda data: MODEL.fit(data, guide="auto"), "has no option 'guide'"),
        (lambda data: pals.PALS("any").fit(data, "cavi"), "can't take 'any'"),
        (lambda data: pals.PALS("majority").fit(data, "svi"), "can't take 'majority'"),
        (
            lambda data: MODEL.infer(data, pals.Weights(0, [1], 0, [1], 1)),
            "1 spreader weights for 6 features",
        ),
        (lambda data: MODEL.fit(data, "cavi").predict_interval(data), "point estimate"),
    ],
)
def test_bad_arguments_are_named(data, call, message):
    with pytest.raises(pals.PalsError, match=message):
        call(data)


@pytest.mark.parametrize(
    ("method", "options", "refused"),
    [
        ("exact", {}, False),
        ("cavi", {}, False),
        ("svi", {"steps": 4}, False),
        ("cavi", {"expectation": "exact"}, True),
        *(
            ("svi", {"guide": guide}, True)
            for guide in ("enumerated", "natural", "amortised", "structured", "auto")
        ),
        ("svi", {"steps": 4, "batch_size": 2}, False),
    ],
)
def test_a_hub_is_handled_or_refused_with_a_way_out(method, options, refused):
    contacts = sparse.lil_array((3, 10_000))
    contacts[0], contacts[1, 0] = 1, 1
    data = pals.ContactData.from_arrays(
        [[0.0], [1.0], [2.0]], contacts, [1, 0, 0], np.linspace(-1, 1, 10_000)[:, None]
    )
    weights = pals.Weights(0, [1], 0, [0], 2)
    if refused:
        with pytest.raises(pals.PalsError, match=r"10,000 .* method='exact'"):
            MODEL.infer(data, weights, method, **options)
    else:
        assert MODEL.infer(data, weights, method, **options).contact_spreader.between(0, 1).all()


@pytest.mark.slow
@every_engine
def test_numpy_numbers_do_as_pythons_do(data, method, options):
    narrow = {name: np.uint8(value) if isinstance(value, int) else value for name, value in options.items()}
    assert estimate(data, method, narrow, np.int64(3)) == estimate(data, method, options, 3)


@pytest.mark.parametrize("seed", [np.uint8(255), 2**70])
@pytest.mark.slow
def test_any_whole_number_is_a_seed(data, seed):
    fit = MODEL.fit(data, "svi", seed, steps=6, batch_size=np.int32(20))
    first, again = (MODEL.infer(data, fit.weights, "svi", each, steps=6) for each in (seed, int(seed)))
    assert first.exposed.equals(again.exposed) and fit.posterior(data, steps=6).exposed.notna().all()
    assert pals.plots.network(fit, data, posterior=first, seed=seed).has_data()
    alone = pals.ContactData.from_arrays(
        np.zeros((60, 0)), np.ones((60, 1)), np.arange(60) % 2, np.zeros((1, 0))
    )
    assert (
        len(pals.evaluate(alone, model=MODEL, folds=np.int8(2), resamples=np.int8(2), seed=seed).fold) == 60
    )


def test_a_narrow_numpy_count_does_not_overflow():
    assert pals.simulate(np.int16(300)).data.n_contacts == pals.simulate(300).data.n_contacts == 1_800


def with_a_stranger(data, age, *, outcome=np.nan, test=np.nan):
    """One more person, who has no contacts."""
    contacts = data.contacts.copy()
    contacts.resize(data.n_people + 1, data.n_people + 1)
    return pals.ContactData.from_arrays(
        pd.concat([data.features, data.features.head(1).assign(age=age)], ignore_index=True),
        contacts,
        np.append(data.outcome, outcome),
        observed_spreader=np.append(data.observed_spreader, test),
    )


@pytest.mark.parametrize(("count_tests", "test"), [("once", np.nan), ("per_contact", 1)])
def test_someone_who_is_in_no_term_of_the_likelihood_changes_nothing(count_tests, test):
    data, model = pals.simulate(150, contacts=3, tested=0.1).data, pals.PALS(count_tests=count_tests)
    assert (np.diff(data.contacts.indptr) == 0).any()
    alone, joined = model.fit(data), model.fit(with_a_stranger(data, 99_999, test=test))
    assert alone.diagnose() == joined.diagnose()
    pd.testing.assert_frame_equal(alone.summary(), joined.summary(), rtol=1e-9)


@pytest.mark.parametrize(("method", "options"), [ENGINES[k] for k in (1, 3, -2, -1)])
def test_nor_do_their_features_reach_another_engine(data, method, options):
    usual, odd = (pals.PALS().fit(with_a_stranger(data, age), method, **options) for age in (50, 99_999))
    assert usual.settings == odd.settings and usual.summary().equals(odd.summary())


def test_nor_do_they_change_the_prior_of_the_pyro_model(data):
    weights, draws = MODEL.fit(data).weights, []
    for each in (data, with_a_stranger(data, 99_999)):
        with poutine.seed(rng_seed=0):
            trace = poutine.trace(pals.model.collapsed_model).get_trace(pals.PALS().to_pyro(each, weights))
        draws.append(trace.log_prob_sum().item())
    assert draws[0] == pytest.approx(draws[1])


def test_someone_whom_nobody_met_does_not_scale_the_spreader_features():
    data = pals.simulate(300).data
    usual, odd = (
        record_of(pals.PALS().fit(with_a_stranger(data, age, outcome=0))).standardiser for age in (50, 99_999)
    )
    np.testing.assert_array_equal(usual.spreader_encoder.scale, odd.spreader_encoder.scale)


@pytest.mark.skipif(sys.platform == "darwin", reason="Apple's BLAS has no thread pool to find")
def test_the_blas_libraries_are_found():
    with one_blas_thread():
        assert {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"} == {1}


def _combinations():
    page = (Path(__file__).parents[1] / "docs" / "choosing.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `(.+?)`[^|]*" + r"\| (works|refused) " * 5, page, re.MULTILINE)
    return [
        pytest.param(code, *cell, marks=[pytest.mark.slow] * (cell[0] == "infection"))
        for code, *verdicts in rows
        for cell in zip(("onsets", "per person", "both", "carriage", "infection"), verdicts, strict=True)
    ]


@pytest.mark.filterwarnings("ignore::pals_pyro.PalsWarning")
@pytest.mark.parametrize(("code", "column", "verdict"), _combinations())
def test_the_table_of_what_goes_together_is_true(code, column, verdict, monkeypatch):
    monkeypatch.setattr(arviz_export, "_OWN_DRAWS", 4)
    monkeypatch.setattr(exact_draws, "_BATCH", 16)
    monkeypatch.setattr(exact_draws, "DRAWS", 32)
    monkeypatch.setattr(nuts, "ROUNDS", (8,))
    monkeypatch.setitem(nuts.fit.__kwdefaults__, "warmup", 2)
    case = (
        on_graph(nx.gnm_random_graph(8, 12, seed=0), "beta", 0, views=1)
        if column == "per person"
        else tiny(0, "beta")
    )
    states = "per_contact" if column == "onsets" else "per_person"
    scales = {"spreader_scale": 1, "susceptibility_scale": 1, "trend_scale": 1}
    model = replace(case.model, states=states, **scales, **IMPERFECT)
    names = {"pals": pals, "replace": replace, "data": case.data, "model": model, "weights": case.weights}
    names["fit"] = fit_at(model, case.data, case.weights)
    if column in ("carriage", "infection"):
        monkeypatch.setattr(budgets, "GIBBS_DRAWS", (8, 1, 8))
        monkeypatch.setattr(budgets, "PATH_SWEEPS", 32)
        monkeypatch.setitem(gibbs.fit.__kwdefaults__, "warmup", 2)
        study = ward() if column == "carriage" else outbreak()
        names |= {"data": study.data, "model": study.model, "weights": study.weights}
        names["fit"] = study.model.fit(study.data)
    for method, brief in (
        ("nuts", "chains=1, draws=8, warmup=2"),
        ("svi", "steps=5"),
        ("cavi", "max_rounds=3" if ".fit(" in code else "max_sweeps=3"),
        ("gibbs", "sweeps=5"),
    ):
        code = (
            code.replace(f'"{method}"', f'"{method}", {brief}') if 'fit(data, "gibbs")' not in code else code
        )
    if verdict == "refused":
        with pytest.raises(
            pals.PalsError,
            match=r"(onsets|'(per_person|per_contact|carriage|infection)'|that change).*(Use|method='exact' needs) ",
        ):
            eval(code, names)
    elif isinstance(result := eval(code, names), pals.Fit | pals.Posterior):
        assert np.isfinite(
            result.exposed if isinstance(result, pals.Posterior) else result.summary()["estimate"]
        ).all()
    else:
        assert getattr(result, "passed", True) and "nan" not in repr(result)


def test_time_and_no_time_do_not_mix():
    case, static = tiny(0, "plain"), pals.simulate(100)
    fit = pals.PALS().fit(static.data)
    weekly = pals.ContactData.from_tables(case.people.assign(cough=0), case.contacts, onset="onset", period=7)
    for call, message in (
        (lambda: pals.PALS(serial_interval=(5, 2)).fit(static.data), "needs data with onsets"),
        (lambda: pals.PALS(incubation=(1, 2)).fit(static.data), "needs data with onsets"),
        (lambda: fit.transmission(), "transmission needs a fit to data with onsets"),
        (lambda: fit.forecast(static.data), "forecast needs a fit to data with onsets"),
        (lambda: case.fit.forecast(static.data), "these data have none"),
        (lambda: case.fit.forecast(weekly), "Read them with period=1"),
        (lambda: case.fit.forecast(case.data, periods=0), "periods must be a whole number"),
        (
            lambda: case.model.infer(static.data, pals.Weights(**vars(static.weights) | {"trend": {0: 1}})),
            "for data with onsets",
        ),
        (
            lambda: case.model.infer(case.data, pals.Weights(**vars(case.weights) | {"case": {"mean": 1}})),
            "can't have a weight 'mean'",
        ),
        (lambda: pals.PALS(serial_interval=(5, 0)), "above 0"),
        (lambda: pals.PALS(incubation=(-1, 2)), "from 0 up"),
    ):
        with pytest.raises(pals.PalsError, match=message):
            call()
