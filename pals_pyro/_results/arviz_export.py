"""A fit as ArviZ's groups. A point estimate is never given the dimensions `chain` and `draw`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from xarray import Dataset

from pals_pyro._design.design import Design
from pals_pyro._design.standardiser import Standardiser
from pals_pyro._design.swabs import Tests
from pals_pyro._engines.exact import laplace, likelihood
from pals_pyro._engines.exact.scales import prior_draws
from pals_pyro._engines.exact.steps import spreader_prior
from pals_pyro._engines.registry import one_blas_thread
from pals_pyro._errors import PalsError, require_count, warn
from pals_pyro._progress import progress_bar
from pals_pyro._results import approximation
from pals_pyro._results.arviz_adapter import container
from pals_pyro._results.arviz_latent import draw_states
from pals_pyro._results.labelled import LabelledDesign
from pals_pyro._results.record import FitRecord
from pals_pyro._version import __version__

_MOST_BYTES = 2**30
_FEWEST_DRAWS = 100  # that thinning may leave
_OWN_DRAWS = 1_000  # from the prior, from a Laplace approximation, or at a point estimate
_NUDGE = 0.2  # in posterior standard deviations; it widens them by at most 2%
_SAMPLE = ("chain", "draw")


class _Weights(NamedTuple):
    vectors: np.ndarray  # (chains, draws, size); a point estimate is repeated, for simulating from
    sample_stats: dict[str, np.ndarray]


def to_arviz(record: FitRecord, *, latent: bool, seed: int) -> Any:
    seed = require_count("seed", seed, 0)
    if not isinstance(latent, bool | np.bool_):
        raise PalsError(f"latent must be True or False, not {latent!r}.")
    labelled = record.require_training("to_arviz")
    if latent and labelled.design.periods is not None:
        raise PalsError(
            "latent=True would draw a state for every contact in every period, so it can't take data with onsets. "
            "Use fit.posterior(data) and fit.likely_sources(data)."
        )
    if latent and labelled.design.hosts is not None:
        raise PalsError(
            "latent=True draws each contact's state in closed form, so it can't take states='per_person'. "
            "Use fit.posterior(data), with method='gibbs' for a sampler's answer."
        )
    # Streams of their own, so that asking for the latent states changes no other draw.
    predictive_rng, prior_rng, latent_rng = np.random.default_rng(seed).spawn(3)
    with one_blas_thread():
        training = labelled.design.for_training()
        weights = _weight_draws(record, training, _bytes_per_draw(labelled.design, latent), latent, seed)
        groups = _fitted_groups(record, training, weights, predictive_rng)
        groups |= _prior_groups(record, training, min(weights.vectors[..., 0].size, _OWN_DRAWS), prior_rng)
        people = _labels(labelled.ids)[labelled.design.known]
        groups = {
            name: g.assign_coords(person=people) if "person" in g.dims else g for name, g in groups.items()
        }
        if latent:
            groups["posterior"] = groups.get("posterior", Dataset()).merge(
                _latent_states(labelled, weights.vectors, latent_rng)
            )
    groups["constant_data"] = groups["constant_data"].merge(_tests_and_contacts(labelled, latent))
    attrs = {
        "inference_library": "pals_pyro",
        "inference_library_version": __version__,
        "method": record.method,
        "exposure_rule": record.settings.exposure,
        "states": record.settings.states,
        **approximation.attributes(record),
    }
    approximation.warn_if_poor(record, exporting=True)
    return container({name: _numbered(group).assign_attrs(attrs) for name, group in groups.items()}, attrs)


def _bytes_per_draw(design: Design, latent: bool) -> int:
    """A float for each log likelihood, theta and weight, and a byte for each simulated 0 or 1."""
    states = len(design.network.row) + 9 * design.n_people if latent else 0
    return 10 * int(design.known.sum()) + 16 * design.packing.size + states


def _weight_draws(record: FitRecord, training: Design, cost: int, latent: bool, seed: int) -> _Weights:
    """The draws that there are, or that there is room for at `cost` bytes each."""
    solution, size = record.solution, training.packing.size
    chains, length = (1, _OWN_DRAWS) if solution.draws is None else solution.draws.shape[:2]
    kept = min(length, _MOST_BYTES // (cost * chains))
    if kept < length:
        if chains * kept < _FEWEST_DRAWS:
            raise PalsError(
                f"Each draw takes {cost / 1e6:,.1f} MB, so not even {_FEWEST_DRAWS} fit in to_arviz's limit of "
                f"{_MOST_BYTES / 2**30:g} GiB. "
                + (
                    "Leave out latent=True: fit.posterior(data) has the states' probabilities."
                    if latent
                    else "Use fit.summary() and pals_pyro.plots, or fit to a sample of the people."
                )
            )
        warn(
            f"to_arviz kept {chains * kept:,} of {chains * length:,} draws, "
            f"to stay within {_MOST_BYTES / 2**30:g} GiB. fit.summary() is not affected."
        )
    if solution.draws is not None:
        even = np.arange(kept) * length // kept
        stats = {name: values[:, even] for name, values in solution.sample_stats.items()}
        if record.method == "nuts":
            return _Weights(solution.draws[:, even], stats)
        return _Weights(_untied(solution.draws[0, even], record.prior.positive, seed), stats)
    if (checked := record.laplace_draws) is not None:
        vectors = checked.vectors[np.arange(kept) * len(checked.vectors) // kept]
        return _Weights(_untied(vectors, record.prior.positive, seed), {})
    if record.method == "exact":
        if size <= laplace.MOST_WEIGHTS:
            return _Weights(laplace.draw(training, record.prior, solution.vector, kept, seed)[None], {})
        warn(
            f"{size:,} weights are too many for the Laplace approximation (the limit is {laplace.MOST_WEIGHTS:,}), "
            "so to_arviz gives the point estimate, in constant_data."
        )
    return _Weights(np.broadcast_to(solution.vector, (1, kept, size)), {})


def _untied(vectors: np.ndarray, positive: bool, seed: int) -> np.ndarray:
    """One chain, with the repeats that resampling made nudged apart: ties break the tail fit of `az.loo`."""
    repeats, rng = np.flatnonzero((vectors[1:] == vectors[:-1]).all(axis=1)) + 1, np.random.default_rng(seed)
    first, second = rng.integers(len(vectors), size=(2, len(repeats)))
    vectors = vectors.copy()
    vectors[repeats] += _NUDGE * (vectors[first] - vectors[second]) / np.sqrt(2)
    if positive:
        vectors[:, 0] = np.abs(vectors[:, 0])
    return vectors[None]


def _fitted_groups(
    record: FitRecord, training: Design, weights: _Weights, rng: np.random.Generator
) -> dict[str, Dataset]:
    outcome, by_person = training.outcome.astype(np.int8), (*_SAMPLE, "person")
    groups = {
        "observed_data": Dataset({"outcome": ("person", outcome)}),
        "constant_data": Dataset({"n_contacts": ("person", training.network.degree)}),
    }
    if training.periods is not None:
        groups["constant_data"]["periods_at_risk"] = ("person", training.periods.at_risk)

    def pointwise(vector: np.ndarray) -> dict[str, np.ndarray]:
        value = likelihood.pointwise_log_likelihood(training, vector)
        if training.periods is not None or training.hosts is not None:
            return {"log": value, "outcome": _simulated(training, vector, rng)}
        # A simulated outcome equals the real one with the probability that is its likelihood.
        return {
            "log": value,
            "outcome": np.where(rng.random(len(value)) < np.exp(value), outcome, 1 - outcome),
        }

    if approximation.source(record) == approximation.POINT:
        vector = record.solution.vector
        drawn = _for_each(weights.vectors, pointwise, {"outcome": np.int8}, "posterior predictive")
        groups["constant_data"] = groups["constant_data"].merge(_named(record.standardiser, vector))
        groups["constant_data"]["log_likelihood"] = (
            "person",
            likelihood.pointwise_log_likelihood(training, vector),
        )
    else:
        drawn = _for_each(
            weights.vectors, pointwise, {"outcome": np.int8, "log": float}, "posterior predictive"
        )
        groups["posterior"] = _named(record.standardiser, weights.vectors)
        groups["log_likelihood"] = Dataset({"outcome": (by_person, drawn["log"])})
    groups["posterior_predictive"] = Dataset({"outcome": (by_person, drawn["outcome"])})
    if weights.sample_stats:
        groups["sample_stats"] = Dataset(
            {name: (_SAMPLE, each) for name, each in weights.sample_stats.items()}
        )
    return groups


def _prior_groups(
    record: FitRecord, training: Design, count: int, rng: np.random.Generator
) -> dict[str, Dataset]:
    def simulate(vector: np.ndarray) -> dict[str, np.ndarray]:
        return {"outcome": _simulated(training, vector, rng)}

    vectors = prior_draws(training, record.prior, rng, count)[None]
    outcome = _for_each(vectors, simulate, {"outcome": np.int8}, "prior predictive")["outcome"]
    return {
        "prior": _named(record.standardiser, vectors),
        "prior_predictive": Dataset({"outcome": ((*_SAMPLE, "person"), outcome)}),
    }


def _simulated(training: Design, vector: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each person's outcome. With onsets it is drawn in each of their periods at risk, and the draws are added."""
    if training.hosts is not None and training.periods is None:  # so that the cases cluster
        merged = training.merged
        p = spreader_prior(merged, merged.spreader_logit(merged.packing.split(vector)))
        z = rng.random(len(p)) < p
        training = replace(merged, tests=Tests(np.column_stack([~z, z]), p), hosts=None)
    risk = likelihood.predict(training, vector)
    drawn = np.bincount(training.rows.person, rng.random(len(risk)) < risk, training.n_people)
    return np.minimum(drawn, np.iinfo(np.int8).max)


def _latent_states(labelled: LabelledDesign, vectors: np.ndarray, rng: np.random.Generator) -> Dataset:
    design, ids = labelled.design, _labels(labelled.ids)
    types = {"z": np.int8, "theta": float, "eta": np.int8}
    drawn = _for_each(vectors, lambda vector: draw_states(design, vector, rng), types, "latent states")
    states = Dataset(
        {name: ((*_SAMPLE, "person"), drawn[name]) for name in ("theta", "eta")}, {"person": ids}
    )
    if n_contacts := len(design.network.row):
        states = states.assign(z=((*_SAMPLE, "contact"), drawn["z"]), contact=np.arange(n_contacts))
    return states


def _tests_and_contacts(labelled: LabelledDesign, latent: bool) -> Dataset:
    """The test results, and the two ends of each z. As coordinates of z, these would break ArviZ 1's summary."""
    design, rows, data = labelled.design, _labels(labelled.spreader_ids), Dataset()
    if len(tested := design.tests.rows):
        results = design.tests.result[tested].astype(np.int8)
        data = data.assign(observed_spreader=("tested", results), tested=rows[tested])
    if latent and (n_contacts := len(design.network.row)):
        data = data.assign(
            source=("contact", rows[design.network.row]),
            target=("contact", _labels(labelled.ids)[design.network.person]),
            contact=np.arange(n_contacts),
        )
    return data


def _for_each(
    vectors: np.ndarray,
    compute: Callable[[np.ndarray], dict[str, np.ndarray]],
    types: dict[str, Any],
    label: str,
) -> dict[str, np.ndarray]:
    """The results named in `types`, for each weight vector, as arrays of shape (chains, draws, length)."""
    shape, results = vectors.shape[:2], {}
    with progress_bar(label, shape[0] * shape[1]) as advance:
        for index in np.ndindex(shape):
            values = compute(vectors[index])
            for name, dtype in types.items():
                if name not in results:
                    results[name] = np.empty((*shape, len(values[name])), dtype)
                results[name][index] = values[name]
            advance()
    return results


def _named(standardiser: Standardiser, vectors: np.ndarray) -> Dataset:
    """One vector, or (chains, draws) of them, on the user's scale and under the names of `Weights`' fields."""
    packing, user, sample = (
        standardiser.packing,
        standardiser.to_user_scale(vectors),
        _SAMPLE[: vectors.ndim - 1],
    )
    parts, labels = packing.split(user), list(standardiser.labels.get_level_values("name"))
    weights = Dataset(
        {
            "exposure": (sample, parts.w_e),
            "spreader_intercept": (sample, parts.u0),
            "susceptibility_intercept": (sample, parts.w0),
        }
    )
    for name, values, dimension, names in (
        ("spreader", parts.u, "spreader_feature", standardiser.spreader_encoder.names),
        ("susceptibility", parts.w, "feature", standardiser.encoder.names),
        (
            "rule",
            parts.rule,
            "rule_parameter",
            labels[packing.at.rule],
        ),
        ("case", user[..., packing.case], "case_parameter", labels[packing.case]),
        ("contact", user[..., packing.contact], "contact_feature", labels[packing.contact]),
        ("trend", user[..., packing.trend], "knot", labels[packing.trend]),
    ):
        if names:  # ArviZ's summary and plots fail on an empty variable
            weights = weights.assign(
                {name: ((*sample, dimension), values), dimension: _labels(pd.Index(names))}
            )
    return weights


def _labels(index: pd.Index) -> np.ndarray:
    """Ids or names that netCDF can hold: numbers as they are, and anything else as text."""
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "iuf":
        return index.to_numpy()
    text = [str(each) for each in index]
    if len(set(text)) < len(text):  # such as 1 and "1"
        text = [repr(each) for each in index]
    return np.array(text, dtype=object)


def _numbered(group: Dataset) -> Dataset:
    return group.assign_coords({name: np.arange(group.sizes[name]) for name in _SAMPLE if name in group.dims})
