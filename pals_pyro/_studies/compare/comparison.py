"""`compare`: every engine on the same data."""

from __future__ import annotations

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from pals_pyro._data.contact_data import ContactData, events_of
from pals_pyro._design.infection import InfectionDesign
from pals_pyro._design.learnable import require_outcomes
from pals_pyro._design.paths import PathDesign
from pals_pyro._design.rules import BetaRule
from pals_pyro._design.settings import has_paths, is_per_person, rule_of
from pals_pyro._design.standardise import standardise
from pals_pyro._errors import PalsError, require_count
from pals_pyro._likelihood.timed import REFUSALS
from pals_pyro._pals import PALS, require_model
from pals_pyro._progress import progress_bar
from pals_pyro._results.draws import ADVICE
from pals_pyro._studies.compare import engines
from pals_pyro._studies.compare.figures import PLOTS
from pals_pyro._studies.compare.marginals import Marginals
from pals_pyro._studies.compare.paths import PathMarginals
from pals_pyro._studies.compare.posteriors import WeightPosteriors
from pals_pyro._studies.compare.result import Comparison
from pals_pyro._studies.compare.stationarity import check_stationarity
from pals_pyro._studies.compare.verdict import sentences
from pals_pyro._studies.evaluate.columns import Columns, without_columns
from pals_pyro._studies.evaluate.splits import split_in_folds, timeline
from pals_pyro._weights import Weights
from pals_pyro.cavi._updates import require_expectation

_FOLDS = 4  # one is held out


def compare(
    data: ContactData,
    weights: Weights | None = None,
    *,
    model: PALS | None = None,
    guides: Any = None,
    learn: bool = True,
    group: Any = None,
    seed: int = 0,
    progress: bool | None = None,
) -> Comparison:
    """Set CAVI and SVI beside the exact answer: at common weights, and then with each engine's own.

    With onsets it sets the exact fit and SVI over the weights beside NUTS, under either rule that takes onsets.
    With states that change it sets Gibbs, CAVI and SVI beside the exact pass, at common weights only. Where the groups
    are too large for that pass, Gibbs is the referee.

    Parameters
    ----------
    data : ContactData
    weights : Weights, optional
        The common weights. By default those of `model.fit(data)`.
    model : PALS, optional
        Its exposure rule must be "beta", for which CAVI and the guides are derived. With one state per person
        there is no exact answer: a Gibbs sampler is the referee, and belief propagation is judged too.
    guides : list or dict, optional
        The guides for SVI: names, `Guide`s or Pyro programs. A dict names them. By default "mean_field",
        "enumerated", "natural", "amortised", "structured" and "auto"; with one state per person, "mean_field".
        With onsets they are guides over the weights: by default "auto_normal" and "auto_multivariate_normal".
        With `states="carriage"`, "markov_chains".
    learn : bool
        Whether each engine also learns weights, on three quarters of the people, and is scored on the rest.
        With onsets each learns from everyone.
    group : str or array, optional
        A column, such as the household, whose members are held out together.
    seed : int
    progress : bool, optional

    Returns
    -------
    Comparison
        Tables, plots and a verdict. Print it, or end a notebook cell with it.
    """
    model = require_model(model)
    require_outcomes(data, model)
    seed = require_count("seed", seed, 0)
    if has_paths(model):
        if group is not None:
            raise PalsError(
                "With states that change nobody is held out, so leave out group. Use evaluate for held-out scores."
            )
        return _with_paths(
            data, weights or model.fit(data, seed=seed, progress=progress).weights, model, guides, seed
        )
    if events_of(data) is not None:
        if weights is not None or group is not None:
            raise PalsError(
                "With onsets, each engine learns its own weights from everyone, so leave out weights and group. "
                "Use evaluate for held-out scores."
            )
        return _with_onsets(data, model, guides, seed, progress)
    chosen = engines.engines(guides, is_per_person(model))
    BetaRule.required(rule_of(model), "compare")
    if group is not None and not learn:
        raise PalsError(
            "group chooses who is held out, and with learn=False nobody is. Leave one of them out."
        )
    columns = Columns(data)
    groups = columns.groups(group, data.modelled)
    data, notes = without_columns(data, columns.group_names(group)[-1:])
    split = split_in_folds(data, timeline(data, None, None), groups, _FOLDS, seed)[0] if learn else None
    if split is not None and len(np.unique(data.outcome[split.test])) < 2:
        raise PalsError(
            "The held-out groups have only cases or only non-cases. Try another seed, or learn=False."
        )

    exact = model.fit(data, seed=seed, progress=False)
    if weights is None:
        weights = exact.weights
        if "no_exposure_evidence" in exact.diagnose().codes:
            notes.append(
                "These data give no evidence that exposure matters, so the fitted weights are an easy test."
            )
    design = standardise(model, data, weights)[0].for_mean_field
    require_expectation(design, "exact")
    runs, scores, learnt = {}, {}, {}
    with progress_bar("Comparing", len(chosen) * (1 + learn), progress) as advance:
        # The user's own guides go first, so that a mistake in one shows at once.
        for name, engine in sorted(chosen.items(), key=lambda item: item[1].built_in_guide):
            try:
                runs[name] = engines.infer(engine, model, data, weights, seed)
            except PalsError as error:
                if not engine.built_in_guide:
                    raise
                notes.append(f"{name} was left out. {error}")
            advance()
        runs = {name: runs[name] for name in chosen if name in runs}
        if split is not None:
            train, outcome = split.training_data(data), np.where(split.test, data.outcome, np.nan)
            # One prior for every engine.
            shared = PALS(**model.fit(train, seed=seed, progress=False).settings)
            for name in (name for name in runs if chosen[name].method != "gibbs"):
                scores[name], learnt[name] = engines.learn(chosen[name], shared, train, outcome, seed)
                advance()
            notes.append(
                f"Weights were learnt on {split.train.sum():,} people and scored on {split.test.sum():,}."
            )

    stationarity = None
    try:
        stationarity = check_stationarity(data, weights, model=PALS(**exact.settings))
    except PalsError as error:
        notes.append(f"The stationarity check was left out. {error}")
    prior = model.infer(data.hide(outcomes=np.ones(data.n_people, bool)), weights)
    marginals = Marginals(runs, prior, design)
    table = pd.DataFrame.from_dict(scores, orient="index").rename_axis("engine") if learn else None
    return Comparison(
        learnt=table,
        weights=pd.DataFrame(learnt) if learn else None,
        stationarity=stationarity,
        notes=tuple(notes),
        _compared=marginals,
        _sentences=list(sentences(marginals, stationarity, table)),
        _plots=PLOTS,
    )


def _with_paths(data: ContactData, weights: Weights, model: PALS, guides: Any, seed: int) -> Comparison:
    runs, notes, stationarity = {}, [], None
    for name, engine in engines.path_engines(guides).items():
        try:
            runs[name] = engines.infer(engine, model, data, weights, seed)
        except PalsError as error:
            if name != "exact" and (engine.method != "svi" or guides is not None):
                raise
            notes.append(f"{name} was left out. {error}")
    compared = PathMarginals(runs, (PathDesign if model.states == "carriage" else InfectionDesign).spreading)
    sentences = list(compared.sentences())
    try:
        stationarity = check_stationarity(data, weights, model=model)
        verdict = "is" if stationarity.passed else "is NOT"
        sentences.append(
            f"By autograd on the Pyro program, CAVI's answer {verdict} a stationary point of the ELBO."
        )
    except PalsError:
        notes.append("The stationarity check was left out: it needs the ELBO of a small study of carriage.")
    return Comparison(
        learnt=None,
        weights=None,
        stationarity=stationarity,
        notes=tuple(notes),
        _compared=compared,
        _sentences=sentences,
        _plots={"carrying": PathMarginals.plot},
    )


def _with_onsets(data: ContactData, model: PALS, guides: Any, seed: int, progress: bool | None) -> Comparison:
    chosen, fits = engines.weight_engines(guides), {}
    notes = [REFUSALS["cavi"].split(" The states")[0]]
    with engines.quietly(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", f".*{re.escape(ADVICE)}")  # the table has each engine's check
        for name, (method, options) in chosen.items():
            try:
                fits[name] = model.fit(data, method, seed, progress=progress, **options)
            except PalsError as error:
                if method != "svi" or guides is not None:
                    raise
                notes.append(f"{name} was left out. {error}")
        compared = WeightPosteriors(fits, {name: fit.summary() for name, fit in fits.items()}, data)
    return Comparison(
        learnt=None,
        weights=pd.DataFrame({name: summary["estimate"] for name, summary in compared.summaries.items()}),
        stationarity=None,
        notes=tuple(notes),
        _compared=compared,
        _sentences=list(compared.sentences()),
        _plots={"transmission": WeightPosteriors.plot},
    )
