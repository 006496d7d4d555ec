"""The model's front class."""

from __future__ import annotations

import time
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from pals_pyro._data.contact_data import ContactData
from pals_pyro._design.coding import Coding, require_data
from pals_pyro._design.design import Design
from pals_pyro._design.prior import Prior
from pals_pyro._design.settings import SCALES, Settings
from pals_pyro._engines import registry
from pals_pyro._engines.exact.evidence import choose_prior
from pals_pyro._errors import ConvergenceWarning, PalsError, require_count, warn
from pals_pyro._results.chains import with_chain_diagnostics
from pals_pyro._results.fit import Fit
from pals_pyro._results.labelled import Labelled
from pals_pyro._results.posterior import Posterior
from pals_pyro._results.record import Record
from pals_pyro._weights import Weights

if TYPE_CHECKING:
    from pals_pyro.model import Inputs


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
        the training data, by evidence, in the same way for every engine.
    exposure_scale : float
        The prior scale of the exposure weight.
    positive_exposure : bool
        Keep the exposure weight at 0 or above. Without that, spreaders and non-spreaders can swap labels.
    count_tests : {"once", "per_contact"}
        Whether an observed spreader state enters the objective once, or once per contact as in the paper.
    """

    def fit(
        self,
        data: ContactData,
        method: str = "exact",
        seed: int = 0,
        *,
        progress: bool | None = None,
        **options: Any,
    ) -> Fit:
        """Learn the weights.

        Parameters
        ----------
        data : ContactData
        method : {"exact", "cavi", "svi", "nuts"}
        seed : int
        progress : bool, optional
            Whether long work shows progress. By default it does on a terminal.
        **options
            For "exact": `starts`, `max_steps`.
            For "cavi": `expectation` ("taylor" or "exact"), `accelerate`, `tolerance`, `max_rounds`.
            For "svi": `guide`, `steps`, `learning_rate`; `batch_size` with a guide over the latent states, and
            `draws` with one over the weights.
            For "nuts": `chains`, `draws`, `warmup`, `target_accept`, `jobs`.
        """
        seed = require_count("seed", seed, 0)
        engine, began = registry.fitter(method, options), time.perf_counter()
        require_outcomes(data)
        coding = Coding.learn(data, self)
        design = coding.design(data, check=np.zeros(data.n_people, bool))
        training = design.for_training()
        if not len(training.network.row):
            warn(
                "Nobody with an outcome has a contact, so this fit is a logistic regression on their own features."
            )
        prior, warm = self._choose_prior(training, progress)
        solution = engine(training, prior, seed=seed, progress=progress, warm=warm)
        if method == "nuts":
            solution = with_chain_diagnostics(solution, coding)
        if solution.problem is not None:
            warn(f"The fit did not converge. {solution.problem}", ConvergenceWarning)
        settings = replace(
            self, spreader_scale=prior.spreader_scale, susceptibility_scale=prior.susceptibility_scale
        )
        seconds = time.perf_counter() - began
        return Fit(
            Record(
                method,
                options,
                seed,
                seconds,
                settings,
                coding,
                solution,
                data._recipe,
                Labelled.of(data, design),
            )
        )

    def infer(
        self,
        data: ContactData,
        weights: Weights,
        method: str = "exact",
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
        method : {"exact", "cavi", "svi", "enumeration"}
            "enumeration" sums the Pyro model over all 2ⁿ states of each person's contacts, for n up to 16.
        seed : int
        progress : bool, optional
        **options
            For "cavi": `expectation`, `tolerance`, `max_sweeps`.
            For "svi": `guide`, `steps`, `learning_rate`, `batch_size`.
        """
        design, vector = self._at(data, weights)
        states = registry.infer(design, vector, method, seed, progress, options)
        return Posterior(Labelled.of(data, design), vector[None], states)

    def to_pyro(self, data: ContactData, weights: Weights | None = None) -> Inputs:
        """The argument of the programs in `pals_pyro.model` and `pals_pyro.guides`.

        `weights` default to the exact fit's. `collapsed_model` ignores them, and draws its own from the prior.
        """
        from pals_pyro.model import Inputs

        if weights is None:
            record = self.fit(data)._record
            return Inputs._build(
                record.require_training("to_pyro").design, record.solution.vector, lambda: record.prior
            )
        design, vector = self._at(data, weights)

        @cache
        def prior() -> Prior:
            if "auto" in (self.spreader_scale, self.susceptibility_scale):
                require_outcomes(data)
            return self._choose_prior(design.for_training(), None)[0]

        return Inputs._build(design, vector, prior)

    def _at(self, data: ContactData, weights: Weights) -> tuple[Design, np.ndarray]:
        coding = Coding.matching(data, weights, self)
        return coding.design(data), coding.vector(weights)

    def _choose_prior(self, training: Design, progress: bool | None) -> tuple[Prior, np.ndarray | None]:
        prior = self._prior(training.layout)
        if not (free := [name for name in SCALES if getattr(self, name) == "auto"]):
            return prior, None
        with registry.one_blas_thread():
            return choose_prior(training, prior, free, progress)


def require_outcomes(data: ContactData) -> None:
    require_data(data)
    outcomes = data.outcome[data.modelled]
    if not len(outcomes):
        raise PalsError(
            "Nobody has an outcome to learn from. Give outcome=, with 0 or 1 for people who are not auxiliary."
        )
    if outcomes.min() == outcomes.max():
        kind = "a case" if outcomes[0] else "a non-case"
        raise PalsError(
            f"Each of the {len(outcomes):,} people with an outcome is {kind}, and a fit needs both kinds. "
            "Check the outcome column: a blank means unknown, not 0."
        )


def require_model(model: PALS | None) -> PALS:
    """`model`, or the default one."""
    if model is not None and not isinstance(model, PALS):
        raise PalsError(f"model must be a pals.PALS, such as PALS(exposure='any'), not {model!r}.")
    return model or PALS()
