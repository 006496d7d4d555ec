"""The paper's generator, and the benchmarks that are scored on it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit, logit
from sklearn.metrics import roc_auc_score

import pals_pyro as pals
from pals_pyro._studies.evaluate.baselines import linear_in_means, no_network
from pals_pyro._studies.paper import benchmarks
from pals_pyro._studies.paper.scores import score_run
from pals_pyro._studies.paper.sweeps import Point

pytestmark = pytest.mark.slow

BLOCK = np.arange(500) // 50


def networks(seeds=5, **point):
    return [half for seed in range(seeds) for half in pals.simulate_paper_task(**point, seed=seed)]


def pooled(simulations, take):
    return np.concatenate([np.asarray(take(simulation)) for simulation in simulations])


def assert_rate(draws, chance):
    assert abs(np.mean(draws) - chance) <= 4 * np.sqrt(chance * (1 - chance) / np.size(draws))


@pytest.mark.parametrize(
    ("point", "within", "across"), [({}, 0.5, 0.01), ({"within": 0.1, "across": 0.002}, 0.1, 0.002)]
)
def test_the_network_is_an_undirected_block_model(point, within, across):
    same, upper = BLOCK[:, None] == BLOCK, np.triu(np.ones((500, 500), bool), 1)
    for simulation in networks(1, **point):
        contacts = simulation.data.contacts.toarray()
        assert (contacts == contacts.T).all() and not contacts.diagonal().any()
        assert_rate(contacts[upper & same], within)
        assert_rate(contacts[upper & ~same], across)


def test_there_are_twenty_binary_features_and_only_the_markers_tell_of_spreading():
    simulations = networks(fidelity=0.8)
    features = pooled(simulations, lambda s: s.data.features)
    spreads = pooled(simulations, lambda s: s.spreader)
    assert features.shape == (5000, 20) and set(np.unique(features)) == {0, 1}
    assert_rate(spreads, 0.5)
    for column in range(20):
        assert_rate(features[:, column] == spreads, 0.8 if column < 5 else 0.5)


def test_a_person_is_exposed_when_at_least_half_of_their_contacts_spread():
    train, _ = pals.simulate_paper_task(within=0.05, across=0.001)
    states = [train.spreader.to_numpy()[row != 0] for row in train.data.contacts.toarray()]
    assert any(len(s) == 0 for s in states) and any(len(s) and s.mean() == 0.5 for s in states)
    assert train.exposed.tolist() == [int(len(s) > 0 and s.mean() >= 0.5) for s in states]
    assert train.contact_spreader.tolist() == np.concatenate(states).tolist()


@pytest.mark.parametrize(("p_exposed", "p_susceptible"), [(0.5, 0.5), (0.9, 0.5), (0.8, 0.7), (0.2, 0.5)])
def test_infection_follows_exposure_and_susceptibility(p_exposed, p_susceptible):
    simulations = networks(p_exposed=p_exposed, p_susceptible=p_susceptible)
    infected, exposed = (
        pooled(simulations, lambda s: s.data.outcome),
        pooled(simulations, lambda s: s.exposed),
    )
    susceptible = pooled(simulations, lambda s: s.data.features)[:, 5]
    for state, chance in ((1, p_exposed), (0, 1 - p_exposed)):
        assert_rate(infected[(exposed == state) & (susceptible == 0)], chance)
        raised = expit(logit(chance) + logit(p_susceptible))
        assert_rate(infected[(exposed == state) & (susceptible == 1)], raised)


def test_own_features_tell_of_exposure_only_when_spreaders_cluster():
    def auc(clustering):
        simulations = networks(10, clustering=clustering)
        markers = pooled(simulations, lambda s: s.data.features)[:, :5].sum(axis=1)
        return roc_auc_score(pooled(simulations, lambda s: s.exposed), markers)

    assert auc(0.0) == pytest.approx(0.5, abs=0.03)
    assert auc(1.0) > 0.95


def test_known_states_are_true_and_grow_without_changing_the_rest_of_the_draw():
    few, many = (pals.simulate_paper_task(known=known)[0] for known in (0.1, 0.7))
    in_few, in_many = (~np.isnan(s.data.observed_spreader) for s in (few, many))
    assert (in_few.sum(), in_many.sum()) == (50, 350) and in_many[in_few].all()
    np.testing.assert_array_equal(many.data.observed_spreader[in_many], many.spreader[in_many])
    np.testing.assert_array_equal(few.data.outcome, many.data.outcome)
    assert (few.data.contacts != many.data.contacts).nnz == 0


def test_a_seed_fixes_the_draw_and_no_two_networks_are_the_same():
    first, again = networks(2), networks(2)
    assert len({simulation.data.outcome.tobytes() for simulation in first}) == 4
    np.testing.assert_array_equal(*(pooled(s, lambda s: s.data.outcome) for s in (first, again)))


@pytest.mark.parametrize(
    "bad",
    [
        {"p_exposed": 1},
        {"p_susceptible": "0.5"},
        {"known": 30},
        {"within": None},
        {"fidelity": np.nan},
        {"seed": -1},
    ],
    ids=str,
)
def test_a_bad_argument_is_named(bad):
    with pytest.raises(pals.PalsError, match=f"^{next(iter(bad))} must be"):
        pals.simulate_paper_task(**bad)


@pytest.fixture(scope="module")
def partly_known():
    train, test = pals.simulate_paper_task(0.8, 0.8, known=0.7)
    return train, test, benchmarks.infection_risks(train, test)


@pytest.mark.parametrize(("model", "general"), [("nonet", no_network), ("linear_in_means", linear_in_means)])
def test_the_quick_regressions_are_those_of_evaluate(partly_known, model, general):
    train, test, risks = partly_known
    np.testing.assert_allclose(risks[model], general(train.data, test.data), atol=0.005)


def test_the_exposure_oracle_is_nearly_as_good_as_the_true_risk(partly_known):
    _, test, risks = partly_known
    truth = 2 * test.exposed.to_numpy() + np.asarray(test.data.features)[:, 5]
    best = roc_auc_score(test.data.outcome, truth)
    assert roc_auc_score(test.data.outcome, risks["exposure_oracle"]) == pytest.approx(best, abs=0.03)


def test_the_spreader_oracle_is_nearly_as_good_as_counting_the_markers():
    train, test = pals.simulate_paper_task(fidelity=0.8)
    best = roc_auc_score(test.spreader, np.asarray(test.data.features)[:, :5].sum(axis=1))
    assert roc_auc_score(test.spreader, benchmarks.spreader_oracle(train, test)) == pytest.approx(
        best, abs=0.01
    )


def test_the_k_oracle_counts_the_untested_as_non_spreaders(partly_known):
    train = partly_known[0]
    positives = np.array(
        [np.mean(train.data.observed_spreader[row != 0] == 1) for row in train.data.contacts.toarray()]
    )
    columns = benchmarks._added_columns(train)
    np.testing.assert_allclose(columns["known_share"].ravel(), positives)
    np.testing.assert_array_equal(columns["k_oracle"].ravel(), positives >= 0.5)


@pytest.mark.parametrize(("known", "twin"), [(0.0, "nonet"), (1.0, "exposure_oracle")])
def test_the_k_oracle_runs_from_nonet_to_the_exposure_oracle(known, twin):
    risks = benchmarks.infection_risks(*pals.simulate_paper_task(known=known))
    np.testing.assert_allclose(risks["k_oracle"], risks[twin])


def test_no_benchmark_reads_a_test_outcome(partly_known):
    train, test, risks = partly_known
    flipped = replace(test.data, outcome=1 - test.data.outcome)
    np.testing.assert_equal(benchmarks.infection_risks(train, replace(test, data=flipped)), risks)


def test_the_scores_are_what_a_user_gets_from_the_default_fits():
    point = Point(known=0.7)
    scores = {(score.target, score.model): score.auc for score in score_run(point, 3)}
    train, test = pals.simulate_paper_task(**point._asdict(), seed=3)
    untested = pals.simulate_paper_task(seed=3)[1].data
    for method in ("exact", "cavi"):
        fit = pals.PALS().fit(train.data, method)
        for key, truth, prediction in (
            (("infection", method), test.data.outcome, fit.predict_infection(untested)),
            (("infection", f"{method}_tt"), test.data.outcome, fit.predict_infection(test.data)),
            (("spreader", method), test.spreader, fit.predict_spreader(untested)),
        ):
            assert scores[key] == pytest.approx(roc_auc_score(truth, prediction), abs=1e-4)


@pytest.mark.long
def test_experiment_1_has_the_papers_shape_with_both_engines():
    def means(p_exposed):
        runs = [score_run(Point(p_exposed=p_exposed), seed) for seed in range(3)]
        return {
            (s[0].target, s[0].model): np.mean([score.auc for score in s]) for s in zip(*runs, strict=True)
        }

    weak, strong = means(0.6), means(0.9)
    for engine in ("cavi", "exact"):
        assert (
            strong["infection", "exposure_oracle"] > strong["infection", engine] > weak["infection", engine]
        )
        assert strong["infection", engine] > strong["infection", "nonet"] + 0.1
    assert strong["spreader", "cavi"] == pytest.approx(strong["spreader", "spreader_oracle"], abs=0.03)


@pytest.mark.long
def test_the_exact_fit_finds_spreaders_nearly_as_well_as_the_oracle():
    """Its gap varies too much between runs to judge on fewer than the paper's 30."""
    gaps = []
    for seed in range(30):
        train, test = pals.simulate_paper_task(0.9, seed=seed)
        ours, oracle = (
            pals.PALS().fit(train.data).predict_spreader(test.data),
            benchmarks.spreader_oracle(train, test),
        )
        gaps.append(roc_auc_score(test.spreader, oracle) - roc_auc_score(test.spreader, ours))
    assert abs(np.mean(gaps)) < 0.03
