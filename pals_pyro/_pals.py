"""The model's front class."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from pals_pyro._data.contact_data import (
    ContactData,
    events_of,
    network_leak,
    table_options,
    warnings_of,
    without_folders,
)
from pals_pyro._design.design import Design
from pals_pyro._design.learnable import require_outcomes, warn_of_design
from pals_pyro._design.prior import Prior
from pals_pyro._design.rules import BetaRule
from pals_pyro._design.settings import SCALES, Settings, has_paths, prior_of
from pals_pyro._design.standardise import learn_scale, standardise
from pals_pyro._engines import registry
from pals_pyro._engines.exact.evidence import choose_prior
from pals_pyro._engines.starts import starting_points
from pals_pyro._errors import ConvergenceWarning, PalsError, require_count, warn
from pals_pyro._likelihood import likelihood_of
from pals_pyro._likelihood.base import Likelihood
from pals_pyro._results.chains import SAMPLERS, have_mixed, with_chain_diagnostics
from pals_pyro._results.fit import Fit, record_of
from pals_pyro._results.labelled import LabelledDesign
from pals_pyro._results.paths.posterior import PathPosterior
from pals_pyro._results.posterior import Inference, Posterior
from pals_pyro._results.record import FitRecord
from pals_pyro._weights import Weights
from pals_pyro.cavi._paths import nobody_carries
from pals_pyro.cavi._state import FixedTerms, at_prior


class PALS(Settings):
    """The probability of activation in the presence of latent spreaders: what is assumed, not how it is solved.

    Parameters
    ----------
    exposure : {"beta", "any", "majority"}
        How contacts' spreader states lead to exposure. "beta" is the paper's rule.
    pseudo_counts : (float, float)
        a and b in theta ~ Beta(a + S, b + n − S).
    penalty : {"l2", "l1"}
        Gaussian or Laplace priors on the feature weights.
    spreader_scale, susceptibility_scale : float or "auto"
        The prior standard deviation of each side's weights, per standardised feature. "auto" chooses it from
        the training data, by evidence, in the same way for every engine. Intervals allow for the doubt about it.
    exposure_scale : float
        The prior scale of the exposure weight.
    positive_exposure : bool
        Keep the exposure weight at 0 or above. Without that, spreaders and non-spreaders can swap labels.
    count_tests : {"once", "per_contact"}
        Whether an observed spreader state enters the objective once, or once per contact as in the paper.
    serial_interval : (float, float), optional
        With onsets: the mean and standard deviation of the time from a case's onset to the onsets that they
        cause. By default it is learnt. Times are in days, or in the unit of the data's numbers.
    incubation : (float, float), optional
        With onsets: the shortest and longest time from a dated contact to an onset that it causes. "infection" needs
        it, and otherwise it is (0, 0) by default.
    trend : bool
        With onsets: whether everyone's risk may change smoothly over time.
    trend_scale : float or "auto"
        The prior standard deviation of that trend, in log odds.
    states : {"per_contact", "per_person", "carriage", "infection"}
        Whether each contact has a spreader state of its own, as in the paper, or each person has one that all
        their contacts, views and periods share. In the last two, which need `exposure="any"`, the states change. With
        "carriage" people catch it and clear it, and dated tests show when. With "infection" each is infected once or
        never, and only a share fall ill.
    sensitivity, specificity : float
        The chance that a test of spreader status is positive for a spreader, and negative for anyone else. Both are 1
        by default. With dated tests a sensitivity that is left out is learnt, and either may be a dict by kind of test.
    duration : float, optional
        With "carriage": how long it lasts on average, in days or the unit of the data. By default it is learnt.
    share_with_onset : float, optional
        With "infection": the share of the infected who fall ill. By default it is learnt.
    reporting_delay : (float, float), optional
        With "infection": the mean and standard deviation of the time from an onset to its report.
    """

    def fit(
        self,
        data: ContactData,
        method: str | None = None,
        seed: int = 0,
        *,
        progress: bool | None = None,
        **options: Any,
    ) -> Fit:
        """Learn the weights.

        Parameters
        ----------
        data : ContactData
        method : {"exact", "cavi", "svi", "nuts", "gibbs"}, optional
            By default "exact"; or where states change "gibbs", which alone learns those models' weights.
            With one state per person, "exact" and "nuts" sum small groups exactly, and use belief propagation for
            the rest.
        seed : int
        progress : bool, optional
            Whether long work shows progress. By default it does on a terminal.
        **options
            For "exact": `max_steps` (2,000), and `starts` (4, or 1 with over 2,000 of each outcome).
            For "cavi": `expectation` ("taylor", or "exact" for up to 1,000 contacts a person), `accelerate` (True),
            `tolerance` (1e-5) and `max_rounds` (1,000).
            For "svi": `guide` ("mean_field"), `steps` and `learning_rate`; `batch_size` with a guide over the latent
            states, and `draws` (2,000) with one over the weights. Flows can't start at the mode, and need more steps.
            For "nuts": `sampler` ("nutpie" or "pyro"), `chains` (4), `draws`, `warmup` (250), `target_accept` (0.85)
            and `jobs`. Without `draws`, each chain makes from 750 to 6,000, as R-hat and the effective size need.
            For "gibbs": `chains` (4), `draws`, `warmup` (100) and `jobs`. Without `draws`, each chain makes from 250
            to 5,000. Either sampler gives the same draws for any `jobs`, though not across machines.
        """
        seed = require_count("seed", seed, 0)
        method = registry.default_method(self) if method is None else method
        engine, began = registry.fitter(self, method, options), time.perf_counter()
        require_outcomes(data, self)
        standardiser = learn_scale(self, data)
        design = standardiser.design(data)
        training = likelihood_of(design.for_training())
        registry.require_engine(training, method, options)
        warn_of_design(design, training.design)
        prior, warm = settle_prior(self, training, progress)
        solution = engine(
            training, prior, seed=seed, progress=progress, warm=warm, mixed=partial(have_mixed, standardiser)
        )
        if method in SAMPLERS:
            solution = with_chain_diagnostics(solution, standardiser, method)
        if solution.problem is not None:
            warn(f"The fit did not converge. {solution.problem}", ConvergenceWarning)
        chosen: dict[str, Any] = solution.details.get("scales") or {
            name: getattr(prior, name) for name in prior.chosen
        }
        settings = replace(self, **chosen)
        seconds = time.perf_counter() - began
        return Fit(
            FitRecord(
                method,
                options,
                seed,
                seconds,
                settings,
                standardiser,
                solution,
                table_options(data),
                LabelledDesign.of(data, design),
                chosen_scales=prior.chosen,
                network_leak=network_leak(data),
                data_warnings=without_folders(data, warnings_of(data)),
            )
        )

    def infer(
        self,
        data: ContactData,
        weights: Weights,
        method: str | None = None,
        seed: int = 0,
        *,
        progress: bool | None = None,
        **options: Any,
    ) -> Posterior:
        """Infer the latent states at fixed weights.

        Parameters
        ----------
        data : ContactData
        weights : Weights
        method : {"exact", "cavi", "svi", "enumeration", "gibbs"}, optional
            By default "exact"; or where states change "gibbs", and then "exact" is the referee for small groups.
            "enumeration" sums the Pyro model over all 2ⁿ states of each person's contacts, for n up to 16. With one
            state per person n counts everyone untested, and "gibbs" is the referee for more.
        seed : int
        progress : bool, optional
        **options
            For "cavi": `expectation`, `tolerance`, `max_sweeps`.
            For "svi": `guide`, `steps`, `learning_rate`, `batch_size`.
            For "gibbs": `sweeps`, `chains`.
        """
        design, vector = standardise(self, data, weights)
        likelihood = likelihood_of(design)
        method = registry.default_method(self) if method is None else method
        states = registry.infer(likelihood, vector, method, seed, progress, options)
        if has_paths(self) and (events := events_of(data)) is not None:
            return PathPosterior(design, data.ids, events.axis, states)
        return Posterior(LabelledDesign.of(data, design), Inference(likelihood, vector[None]), states)

    def to_pyro(self, data: ContactData, weights: Weights | None = None) -> Any:
        """The argument of the programs in `pals_pyro.model` and `pals_pyro.guides`.

        It is an `Inputs`, or where states change a `PathInputs`. `weights` default to the default fit's.
        `collapsed_model` ignores them, and draws its own from the prior.
        """
        from pals_pyro.model._build import build_inputs

        if weights is None:
            record = record_of(self.fit(data))
            return build_inputs(
                record.require_training("to_pyro").design, record.solution.vector, lambda: record.prior
            )
        design, vector = standardise(self, data, weights)
        return build_inputs(design, vector, self._prior_on_demand(data, design))

    def to_cavi(self, data: ContactData, weights: Weights | None = None) -> Any:
        """The state that the steps in `pals_pyro.cavi` start from, with each factor of q at its prior mean.

        `weights` default to those at which `fit(data, "cavi")` starts. As in that fit, people without a modelled
        outcome are left out. Where states change it is a `PathState` in which nobody carries, and `weights`
        default to the Gibbs fit's.
        """
        if has_paths(self):
            return nobody_carries(*standardise(self, data, weights or self.fit(data).weights))
        if weights is None:
            require_outcomes(data, self)
        standardiser = learn_scale(self, data, weights)
        if not data.modelled.any():
            raise PalsError(
                "Nobody has an outcome. For q without outcomes, use infer(data, weights, 'cavi')."
            )
        likelihood = likelihood_of(design := standardiser.design(data).for_training())
        likelihood.require("cavi")
        BetaRule.required(design.rule, "CAVI")
        if weights is None:
            vector = starting_points(likelihood, prior_of(self, design.packing), 1)[0]
        else:
            vector = standardiser.vector(weights)
        return at_prior(
            FixedTerms(design.for_mean_field, vector, self._prior_on_demand(data, design), standardiser)
        )

    def _prior_on_demand(self, data: ContactData, design: Design) -> Callable[[], Prior]:
        """Choosing a scale takes a fit, which much that is done at given weights never needs."""

        @cache
        def prior() -> Prior:
            if "auto" in (self.spreader_scale, self.susceptibility_scale):
                require_outcomes(data, self)
            return settle_prior(self, likelihood_of(design.for_training()), None)[0]

        return prior


def settle_prior(model: PALS, training: Likelihood, progress: bool | None) -> tuple[Prior, np.ndarray | None]:
    """The model's prior, with each "auto" scale chosen from `training`; and the mode that the search ended at."""
    prior = prior_of(model, training.design.packing)
    scales = [name for name in SCALES if name != "trend_scale" or prior.packing.n_trend]
    if not (free := [name for name in scales if getattr(model, name) == "auto"]):
        return prior, None
    if has_paths(model):  # the sampler draws them with the weights
        return replace(prior, chosen=tuple(free)), None
    with registry.one_blas_thread():
        return choose_prior(training.sample, prior, free, progress)


def require_model(model: PALS | None) -> PALS:
    """`model`, or the default one."""
    if model is not None and not isinstance(model, PALS):
        raise PalsError(f"model must be a pals.PALS, such as PALS(exposure='any'), not {model!r}.")
    return model or PALS()
