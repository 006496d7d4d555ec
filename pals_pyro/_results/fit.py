"""The result of every engine."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from pals_pyro import _budgets as budgets
from pals_pyro._data.contact_data import ContactData
from pals_pyro._data.contacts.links import KIND
from pals_pyro._design.new_data import spreaders_as_trained
from pals_pyro._design.settings import is_per_person
from pals_pyro._engines import registry
from pals_pyro._errors import PalsError, require_count, warn
from pals_pyro._results import display, effects, storage
from pals_pyro._results.answers import Answers
from pals_pyro._results.checks import diagnose
from pals_pyro._results.checks.exposure import LOOKS_SHARED
from pals_pyro._results.diagnosis import Diagnosis, Finding
from pals_pyro._results.draws import tails, with_ends
from pals_pyro._results.onsets import transmission
from pals_pyro._results.onsets.answers import TimedAnswers
from pals_pyro._results.paths.answers import PathAnswers
from pals_pyro._results.paths.infections import InfectionAnswers
from pals_pyro._results.posterior import NO_TIMELINE, Inference, Posterior, history_table
from pals_pyro._results.record import FitRecord
from pals_pyro._results.story import what_was_read
from pals_pyro._results.summary import weight_table

_WARNINGS_WITHHELD = (
    "Reading the data gave warnings. They quote cells, so they were not saved without the data."
)


class Fit:
    """Learnt weights, and what they say about any data. Made by `PALS.fit` and `pals.load`. Print it for the answer.

    Attributes
    ----------
    weights : Weights
        The MAP estimate, or the posterior mean where there are draws.
    converged : bool
    method : str
    settings : dict
        The model's settings, with the prior scales that were used. `PALS(**fit.settings)` fixes those scales, so it
        gives the same mode, and most often narrower intervals.
    seconds : float
    history : pandas.DataFrame
        `seconds` and `objective` (less the prior's penalty) at each step.
    notes : tuple of str
        The warnings that reading the data gave, and what was imputed or left out when the features were encoded.
    """

    def __init__(self, record: FitRecord) -> None:
        self._record, self._kept = record, dict[int, Answers]()
        standardiser, solution = record.standardiser, record.solution
        self.weights = standardiser.named(standardiser.to_user_scale(solution.vector))
        self.converged = solution.problem is None
        self.method = record.method
        self.settings = asdict(record.settings)
        self.seconds = record.seconds
        self.history = history_table(solution.history)
        own, time = standardiser.encoder.notes, standardiser.time_encoder
        self.notes = (
            *record.data_warnings,
            *own,
            *(
                f"As a spreader feature: {note}"
                for note in standardiser.spreader_encoder.notes
                if note not in own
            ),
            *(
                f"As a contact feature: {note}"
                for note in (time.contact.notes if time else [])
                if not note.endswith(f": {KIND!r}.")
            ),
        )

    def predict_infection(self, data: ContactData) -> pd.Series:
        """Each person's probability of infection, shape (N,). It uses tests, but never reads outcomes.

        A CAVI fit predicts as the paper does, and the others in closed form. Draws are averaged over.

        With onsets it looks back: it is the risk from entry to exit, given when the person's contacts fell ill.
        To look ahead, use `forecast`. With `states="carriage"` it is the chance of having caught it while present.
        With "infection" it is that of an infection, seen or not, given the others' infections.
        """
        return answers_of(self, data).risk.copy()

    def predict_interval(self, data: ContactData, *, level: float = 0.9) -> pd.DataFrame:
        """`predict_infection`, with the `lower` and `upper` ends of its credible interval over the fit's draws."""
        if self._record.has_paths:
            raise PalsError(
                "With states that change, each chance already averages over the weights. Use timeline or forecast."
            )
        quantiles, answers = tails(level), answers_of(self, data)
        if (draws := self._record.draws) is None:
            raise PalsError(
                "This fit is a point estimate. For intervals on predictions, fit with method='exact' or 'nuts', "
                "or method='svi' and guide='auto_multivariate_normal'."
            )
        draws.warn_if_poor()
        vectors = draws.afforded(budgets.PREDICTION_DRAWS, answers.likelihood.work)
        risks = [answers.likelihood.infection_risks(vector) for vector in vectors]
        return with_ends(answers.risk, np.quantile(risks, quantiles, axis=0))

    def forecast(
        self, data: ContactData, after: Any = None, periods: int = 7, *, seed: int = 0, complete: bool = False
    ) -> pd.Series:
        """For everyone at risk at the time `after`, the chance of an onset in the next `periods`. Needs onsets.

        It uses only what was on record by then: open follow-up and contacts go on, and the trend stays as the fit
        has it. The risk from people who are yet to fall ill is simulated, from `seed`. If the last periods look
        unreported, it warns, and allows for the cases who are missing.

        With `states="carriage"` it is the chance of catching it, for everyone who is present at `after`. They all stay,
        and nobody new comes in. With "infection" it counts those who may be infected already, and allows only for a
        `reporting_delay` that the model was given.

        Parameters
        ----------
        data : ContactData
        after : date or number, optional
            By default the end of the data: the latest exit, or else the last onset.
        periods : int
        seed : int
        complete : bool
            Whether every case so far is known to be on record, so that a dip at the end is real.
        """
        periods, seed = require_count("periods", periods), require_count("seed", seed, 0)
        self._record.require_time("forecast")
        return answers_of(self, data).forecast(after, periods, seed, complete)

    def transmission(self, *, level: float = 0.9) -> pd.DataFrame:
        """How much spreads, and how: an `estimate`, with the `lower` and `upper` ends of an interval. Needs onsets.

        Returns
        -------
        pandas.DataFrame
            Its rows are `serial_interval`, the mean, in days or the unit of the data; `risk_without_a_case` and
            `risk_added_by_a_case`, each per period; `share_from_cases`, `share_from_hidden_spreaders` and
            `share_from_outside`; and `infects_contact`, the chance that a case infects a contact, by kind if
            there are kinds. The intervals come from the same draws as those of `summary`.

            With `states="carriage"` they are `risk_without_a_carrier` and `risk_added_by_a_carrier`, each per period;
            `duration`; `carrying_on_entry`; `acquisitions`; `sensitivity`, by kind if there are kinds; with onsets, a
            carrier's `risk_of_onset` per period; and `share_from_carriers`. Each estimate is the posterior median.

            "infection" has the rows of onsets, where a hidden spreader is someone who is no case. It adds `infections`,
            `undetected_infections`, `share_with_onset` and any `sensitivity`.
        """
        return transmission.table(self._record, level)

    def timeline(self, data: ContactData) -> pd.DataFrame:
        """Who carried it or was infectious when, given all of `data`, earlier and later. Needs states that change.

        Returns
        -------
        pandas.DataFrame
            A row for each `id` and `time` at which a person was present or tested. `p_spreader` is the chance that
            they carried it then, and `p_caught` that they caught it then, and so carry from the next period on.
            With `states="infection"`, `p_spreader` is the chance of being at a fifth of their peak or more.
        """
        if not self._record.has_paths:
            raise PalsError(NO_TIMELINE)
        return self.posterior(data).timeline.copy()

    def effects(self, *, level: float = 0.9) -> pd.DataFrame:
        """Who is more susceptible, who is more infectious and which contacts transmit, as ratios with intervals.

        Each gives everyone one value of a feature and then another, and compares what the model predicts: hazards
        with onsets, and risks without. These are associations, each with the other features as they are.

        Returns
        -------
        pandas.DataFrame
            `estimate`, `lower`, `upper` and the `comparison` in words, by `role` and `feature`. The role
            "susceptibility" changes the people at risk. "infectivity" changes the sources, and "contact" the contacts:
            those two compare only the part that sources add. A fit with no draws leaves the interval blank.
            With `states="carriage"` carriers are alike, and the role "entry" compares chances of carrying on entry.
        """
        return effects.table(self._record, level)

    def predict_spreader(self, data: ContactData) -> pd.Series:
        """Each spreader row's probability of spreading, from its features alone. Shape (M,)."""
        if self._record.has_infections:
            raise PalsError(
                "With states='infection' nobody spreads until they are infected. Use posterior(data).spreader, or "
                "effects() for who is more infectious."
            )
        standardiser = self._record.standardiser
        features = standardiser.spreader_encoder.transform(
            spreaders_as_trained(data, standardiser, self._record.words)
        )
        total = sum(
            expit(w.u0 + features.dot(w.u))
            for w in map(standardiser.packing.split, self._record.prediction_vectors)
        )
        return pd.Series(total / len(self._record.prediction_vectors), data.spreader_ids, name="p_spreader")

    def posterior(
        self, data: ContactData, *, method: str | None = None, progress: bool | None = None, **options: Any
    ) -> Posterior:
        """The latent states given the outcomes in `data`.

        By default the fit's own engine infers them. A fit by NUTS or an autoguide averages the exact posterior over 50
        of its draws, and so does an exact fit with one state per person, over fewer on large data. An amortised
        fit's network infers them in one pass, unless you give it `steps` to train for.
        Give `method` and `options`, as for `PALS.infer`, to use another engine at `weights`.
        """
        answers = answers_of(self, data)
        if method is None and not options:
            answers.posterior = answers.posterior or self._infer(answers, None, progress, {})
            return answers.posterior
        return self._infer(answers, method, progress, options)

    def likely_sources(self, data: ContactData, *, top: int | None = 3) -> pd.DataFrame:
        """For each case, the `top` contacts who most likely exposed them. This rests on the model's assumptions.

        Returns
        -------
        pandas.DataFrame
            `case`, `rank`, `source`, `p_source` and the source's pooled `p_spreader`. `p_source` is the chance
            that the case would not have happened had that contact not been spreading, in any of their rows.

            With onsets it is the chance of being the source, and "outside" follows the last contact: with
            `top=None` each case's chances add up to 1. `route` is "case" for a source who fell ill earlier,
            "hidden" for any other, or "outside". `p_spreader` is the chance of spreading in the onset's period.

            With `states="carriage"` a case is anyone who tested positive, and the rows say where the carriage behind
            their first positive test, or an earlier onset, came from. `route` is "carrier" for a named source,
            "outside" if they caught it here from no known contact, "imported" or "false positive". There is no
            `p_spreader`. With "infection" a case fell ill or tested positive, a "hidden" source has no illness on
            record, and `p_spreader` is the chance that the source was ever infected.
        """
        if top is not None:
            top = require_count("top", top)
        answers = answers_of(self, data)
        self._warn_if_shared()
        return answers.sources(top)

    def isolation_benefit(self, data: ContactData) -> pd.DataFrame:
        """Everyone, ranked by the infections that isolating them would avert. This rests on the model's assumptions.

        It counts direct infections, over one more period with the same contacts and the same spreaders, among
        the people who are not cases already and not auxiliary. With onsets, it counts from the end of the data
        for as long as a new case takes to do 95% of their spreading.

        Returns
        -------
        pandas.DataFrame
            `id`, `infections_averted`, the pooled `p_spreader`, and `contacts_at_risk`: how many of those
            people met this one.

            With `states="carriage"` it has those who are present at the end of the data, for one more period.
            `p_spreader` is the chance of carrying now, and `last_test` and `last_result` show whom to swab. With
            "infection" it is the chance of being infectious now, and the count is of all whom they would infect.
        """
        answers = answers_of(self, data)
        self._warn_if_shared()
        return answers.isolation()

    def summary(self, *, level: float = 0.9) -> pd.DataFrame:
        """The weights by side and name: `estimate`, `sd`, and the `lower` and `upper` ends of an interval.

        They are log odds inside the model's hidden steps, so their exponentials are no ratios of risk: see `effects`.
        The intervals come from the draws. An exact fit makes its own from the Laplace approximation, and other point
        estimates leave them blank. NUTS and Gibbs add `r_hat` and `ess_bulk`.

        Laplace and variational draws are checked, and corrected, by importance sampling. If that fails, this warns.
        The table's `attrs` have `weights_from`, `importance_check` and `pareto_k`, as `to_arviz`'s do.
        """
        return weight_table(self._record, level)

    def diagnose(self) -> Diagnosis:
        """Reasons to doubt this fit, in plain words, each with what to do. Print it, or loop over it."""
        return self._diagnosis

    def to_arviz(self, *, latent: bool = False, seed: int = 0) -> Any:
        """The fit as ArviZ's `InferenceData` (0.23) or an `xarray.DataTree` (1.x), labelled by id and feature.

        Parameters
        ----------
        latent : bool
            Also draw z, theta and eta, which takes a value per contact for every draw. Where states change it is
            z, for each row of `timeline`.
        seed : int
            For the predictive and latent draws.

        Notes
        -----
        `posterior` and `prior` have the fields of `weights`, on the same scale. `log_likelihood`, `observed_data` and
        the two predictive groups have `outcome`, for the people with a modelled one. With onsets it covers all of a
        person's periods. With one state per person, its log likelihood is given all the other outcomes, as `az.loo`
        needs. `sample_stats` has NUTS's statistics, and the draws of each "auto" scale. `constant_data` has each
        person's number of contacts, the tests, the two ends of each contact, and a point estimate's weights.

        Where states change, `posterior` also has the figures of `transmission`, and the observed variable is each
        test's `result`.
        """
        from pals_pyro._results.arviz_export import to_arviz

        return to_arviz(self._record, latent=latent, seed=seed)

    def save(self, path: str | os.PathLike[str], *, include_data: bool = True) -> None:
        """Write the fit to one file, atomically, as JSON and arrays.

        The file holds the ids, encoded features, contacts and outcomes of the training data, which `to_arviz`
        needs. Pass `include_data=False` for a file to share.
        """
        record = self._record
        # Draws are kept if they can't be made again, if answers about people rest on them, or if they cost a check.
        is_dear = "draws" in vars(record) and record.draws is not None and record.draws.pareto_k is not None
        if record.method == "exact" and (not include_data or is_per_person(record.settings) or is_dear):
            record = replace(record, saved_draws=record.draws)
        if not include_data:
            if record.standardiser.time_encoder:
                self.transmission()  # so that the record holds it
            if record.training is not None:
                self.effects()  # likewise
            findings = [list(finding) for finding in self._diagnosis]
            withheld = record.data_warnings and (_WARNINGS_WITHHELD,)
            record = replace(
                record,
                training=None,
                laplace_sd=self._record.older_sd,
                findings=findings,
                overview=what_was_read(self._record),
                saved_weights_before_dip=self._record.weights_before_dip,
                data_warnings=withheld,
            )
        storage.save(record, path)

    def __repr__(self) -> str:
        return display.heading(self._record)

    def __str__(self) -> str:
        """What was read and found, and the reasons for doubt. The first call makes the draws and the checks."""
        return display.as_text(self._record, self._diagnosis)

    def _repr_html_(self) -> str:
        return display.as_html(self._record, self._diagnosis)

    def _infer(
        self, answers: Answers, method: str | None, progress: bool | None, options: dict[str, Any]
    ) -> Posterior:
        if isinstance(answers, PathAnswers):
            return answers.infer(method, progress, options)
        record, vector = self._record, self._record.solution.vector
        own = "exact" if record.solution.draws is not None else record.method
        if method is None and own == "exact" and not options:
            return Posterior(
                answers.labelled, answers.inference, answers.inference.states, self._warn_if_shared
            )
        if method is None:
            method, kept = own, ("expectation", "guide", "batch_size") if own != "exact" else ()
            options = {name: record.options[name] for name in kept if name in record.options} | options
            if "network" in record.solution.details and options["guide"] is record.options["guide"]:
                options["guide"] = "amortised"  # however it was given
            if options.get("guide") == storage.UNSAVED_GUIDE:
                raise PalsError(
                    "A saved fit does not hold your own guide's code. Pass guide=, or method='exact'."
                )
        trained = record.solution.details.get("network") if options.get("guide") == "amortised" else None
        states = registry.infer(answers.likelihood, vector, method, record.seed, progress, options, trained)
        inference = Inference(answers.likelihood, vector[None]) if own == "exact" else answers.inference
        return Posterior(answers.labelled, inference, states, self._warn_if_shared)

    def _warn_if_shared(self) -> None:
        if self._record.looks_shared:
            warn(f"{LOOKS_SHARED.message} {LOOKS_SHARED.advice}")

    @cached_property
    def _diagnosis(self) -> Diagnosis:
        if self._record.findings is not None:
            return Diagnosis(Finding(*finding) for finding in self._record.findings)
        with registry.one_blas_thread():
            return diagnose(self._record)


def record_of(fit: Fit) -> FitRecord:
    """What lies behind a fit, for the package's own plots, report and commands."""
    return fit._record  # noqa: SLF001


def answers_of(fit: Fit, data: ContactData) -> Any:
    """`Answers`, which with onsets are `TimedAnswers`, and with paths `PathAnswers`."""
    record = record_of(fit)
    usual = TimedAnswers if record.standardiser.time_encoder else Answers
    kind = {"carriage": PathAnswers, "infection": InfectionAnswers}.get(record.settings.states, usual)
    return fit._kept.get(id(data)) or kind(record, data)  # noqa: SLF001


@contextmanager
def keeping_answers(fit: Fit, data: ContactData) -> Iterator[None]:
    """Inside it, all that is asked about `data` shares its work. Outside it nothing is kept, as arrays can change."""
    fit._kept, before = {id(data): answers_of(fit, data)}, fit._kept  # noqa: SLF001
    try:
        yield
    finally:
        fit._kept = before  # noqa: SLF001


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit written by `Fit.save`, or the folder written by `pals fit`. No code in the file is run."""
    return Fit(storage.load(path))
