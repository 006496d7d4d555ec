"""NUTS by both samplers: the posterior, the rounds, the statistics, and stopping."""

import os
import re
import signal
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
from cases import RULES, small_case, training_parts
from posteriors import assert_is_the_posterior, target_around, tiny_data, weighted_draws

import pals_pyro as pals
from pals_pyro import _progress
from pals_pyro._engines.sampling import chain, nuts, with_nutpie
from pals_pyro._likelihood import likelihood_of
from pals_pyro._results import chains
from pals_pyro._results.fit import record_of

pytestmark = pytest.mark.filterwarnings("ignore::pals_pyro.ConvergenceWarning")
BRIEF = {"chains": 2, "draws": 20, "warmup": 20}


def sampled(seed=0, **options):
    return record_of(pals.PALS().fit(tiny_data(), "nuts", seed, **options)).solution


@pytest.fixture(scope="module")
def default():
    return pals.PALS().fit(tiny_data(), "nuts", jobs=1)


def test_the_defaults_draw_from_the_posterior_of_the_weights_and_their_scales(default):
    table, stats = default.summary(), record_of(default).solution.sample_stats
    assert default.converged and not stats["diverging"].any()
    assert_is_the_posterior(table, table["ess_bulk"].min())
    draws, weight = weighted_draws()
    for name, truth in zip(("spreader_scale", "susceptibility_scale"), draws.T[7:], strict=True):
        assert weight @ (truth < np.median(stats[name])) == pytest.approx(0.5, abs=0.07)


@pytest.mark.slow
def test_pyros_kernel_on_the_pyro_model_agrees(default):
    fit = pals.PALS().fit(tiny_data(), "nuts", sampler="pyro", chains=1, draws=300, warmup=80)
    ours, theirs = default.summary(), fit.summary()
    error = ours["sd"] * np.sqrt(1 / ours["ess_bulk"] + 1 / theirs["ess_bulk"])
    assert theirs["ess_bulk"].min() > 50 and (np.abs(ours["estimate"] - theirs["estimate"]) < 4 * error).all()
    assert_is_the_posterior(theirs, theirs["ess_bulk"].min())
    assert_statistics_are_sound(record_of(fit).solution.sample_stats)


@pytest.mark.parametrize("rule", RULES)
def test_pyros_kernel_is_given_the_same_density(rule):
    from pals_pyro._engines.sampling.with_pyro import _traced_evidence

    design, vector, prior = training_parts(pals.PALS(rule, penalty="l1"), *small_case(1, rule=rule))
    traced = _traced_evidence(design, prior)
    gaps = [traced(each)[0] - likelihood_of(design).evidence(each)[0] for each in (vector, vector / 2)]
    assert gaps[0] == pytest.approx(gaps[1])
    np.testing.assert_allclose(traced(vector)[1], likelihood_of(design).evidence(vector)[1], atol=1e-9)


def assert_statistics_are_sound(stats):
    # In 9 coordinates the kinetic energy is half a χ² with 9 degrees of freedom, whatever the posterior.
    kinetic = stats["energy"] + stats["lp"]
    assert kinetic.mean() == pytest.approx(4.5, rel=0.1) and kinetic.var() == pytest.approx(4.5, rel=0.35)
    depth, steps = stats["tree_depth"], stats["n_steps"]
    assert ((2**depth - 1 <= steps) & (steps < 2 ** (depth + 1))).all() and not stats[
        "reached_max_treedepth"
    ].any()


def test_the_statistics_are_what_their_names_say(default):
    stats = record_of(default).solution.sample_stats
    assert_statistics_are_sound(stats)
    assert stats["acceptance_rate"].mean() == pytest.approx(0.85, abs=0.1)


def test_pyros_statistics_add_up_to_the_kernels_own_totals(monkeypatch):
    """Its acceptance rate can't be held to the target, which it overshoots after a short warm-up."""
    from pals_pyro._engines.sampling import with_pyro

    build, kernels = with_pyro._Recording, []
    monkeypatch.setattr(with_pyro, "_Recording", lambda **given: kernels.append(build(**given)) or kernels[0])
    stats = sampled(sampler="pyro", chains=1, draws=12, warmup=6, target_accept=0.4).sample_stats
    (kernel,) = kernels
    assert kernel._adapter.target_accept_prob == 0.4 and (stats["step_size"] == kernel.step_size).all()
    assert stats["acceptance_rate"].mean() == pytest.approx(kernel._mean_accept_prob, abs=1e-12)
    assert np.flatnonzero(stats["diverging"]).tolist() == kernel.diagnostics()["divergences"]


def test_both_samplers_give_the_same_statistics_and_other_draws():
    ours, theirs = (sampled(sampler=name, chains=1, draws=8, warmup=4) for name in ("nutpie", "pyro"))
    assert {name: (each.shape, each.dtype) for name, each in ours.sample_stats.items()} == {
        name: (each.shape, each.dtype) for name, each in theirs.sample_stats.items()
    }
    assert not np.allclose(ours.draws, theirs.draws)
    with pytest.raises(pals.PalsError, match=r"Unknown sampler 'pyr'\. Did you mean 'pyro'"):
        sampled(sampler="pyr")


def test_rounds_are_added_until_the_chains_pass_and_no_further_than_the_cap(monkeypatch):
    assert sum(nuts.ROUNDS) == 6_000  # as the docs say
    monkeypatch.setattr(nuts, "ROUNDS", (30, 30, 700, 700))
    grown = sampled(chains=1, warmup=50)
    assert grown.problem is None and grown.draws.shape[1] == 760 == len(grown.history)
    assert all(each.shape == (1, 760) for each in grown.sample_stats.values())
    fixed = sampled(chains=1, warmup=50, draws=30)
    assert fixed.problem is not None
    np.testing.assert_array_equal(fixed.draws, grown.draws[:, :30])

    monkeypatch.setattr(nuts, "ROUNDS", (30, 30))
    assert "with 60 draws a chain" in sampled(chains=1, warmup=50).problem


def test_chains_that_disagree_have_not_mixed(default):
    record = record_of(default)
    draws = record.solution.draws.copy()
    assert chains.have_mixed(record.standardiser, draws)
    draws[0, :, 0] += draws[..., 0].std() / 2
    assert not chains.have_mixed(record.standardiser, draws)
    unsettled = replace(record.solution, problem="It did not settle.")
    assert (
        chains.with_chain_diagnostics(unsettled, record.standardiser, "nuts").problem == "It did not settle."
    )


def test_the_seed_alone_sets_the_draws():
    first, again, other = (sampled(seed, **BRIEF).draws for seed in (2**70, 2**70, 1))
    assert np.array_equal(first, again) and not np.allclose(first, other) and not np.allclose(*first)


def test_a_higher_target_accept_takes_shorter_steps():
    bold, careful = (sampled(chains=1, draws=50, warmup=100, target_accept=each) for each in (0.6, 0.97))
    assert careful.sample_stats["step_size"].mean() < 0.7 * bold.sample_stats["step_size"].mean()


@pytest.mark.slow
@pytest.mark.releases
@pytest.mark.parametrize("states", ["per_contact", "per_person"])
def test_chains_in_other_processes_give_the_same_draws(states):
    fits = (pals.PALS(states=states).fit(tiny_data(), "nuts", **BRIEF, jobs=jobs) for jobs in (1, 2))
    np.testing.assert_array_equal(*(record_of(fit).solution.draws for fit in fits))


def test_an_error_in_the_density_reaches_the_caller_and_a_bad_start_is_drawn_in():
    design, vector, prior = training_parts(pals.PALS(), *small_case(1))
    target, calls = target_around(design, prior, vector), iter(range(50))

    def failing(vector):
        if next(calls, None) is None:
            raise MemoryError("no room")
        return likelihood_of(design).evidence(vector)

    plan = chain.ChainPlan(np.zeros(target.size), 0, 20, 20, 0.8)
    with pytest.raises(MemoryError, match="no room"):
        chain.run_all(with_nutpie.sample, replace(target, evidence=failing), [plan], 1, "", False)
    (far,) = chain.run_all(
        with_nutpie.sample, target, [plan._replace(start=np.full(target.size, -1e4))], 1, "", False
    )
    assert np.isfinite(far.values["lp"]).all()


_INTERRUPTED = """
import signal
import sys
import pals_pyro as pals
from pals_pyro import _progress

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits "ignore"
_progress._LOG_INTERVAL = 0.0
model, data = pals.PALS(), pals.simulate(50).data
try:
    model.fit(data, "nuts", chains=2, draws=10**7, jobs={jobs}, progress=True)
except KeyboardInterrupt:
    assert "torch" not in sys.modules
    print(len(model.fit(data, "nuts", chains=1, draws=30, warmup=5).history))
"""


@pytest.mark.slow
@pytest.mark.releases
@pytest.mark.skipif(os.name != "posix", reason="it signals a process group, as a terminal does")
@pytest.mark.parametrize("jobs", [1, pytest.param(2, marks=pytest.mark.long)])
def test_ctrl_c_stops_every_chain_and_the_next_fit_works(jobs):
    command = [sys.executable, "-W", "ignore", "-c", _INTERRUPTED.format(jobs=jobs)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, start_new_session=True, **pipes) as process:
        try:
            assert any(line.startswith("NUTS") for line in process.stderr)
            time.sleep(0.2)
            os.killpg(process.pid, signal.SIGINT)
            out, errors = process.communicate(timeout=120)  # the pipes close only once every worker has gone
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
    assert (process.returncode, out) == (0, "30\n") and "Traceback" not in errors


def test_one_bar_counts_every_chains_iterations(monkeypatch, capfd):
    monkeypatch.setattr(_progress, "_LOG_INTERVAL", 0.0)
    pals.PALS().fit(pals.simulate(60).data, "nuts", chains=3, draws=20, warmup=10, jobs=1, progress=True)
    assert re.findall(r"NUTS: (\d+)/(\d+)", capfd.readouterr().err) == [(str(k + 1), "90") for k in range(90)]
