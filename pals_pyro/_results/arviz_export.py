"""A fit as ArviZ's groups. A point estimate is never given the dimensions `chain` and `draw`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from xarray import Dataset

from pals_pyro import _budgets as budgets
from pals_pyro._design.design import Design, TimedDesign
from pals_pyro._design.standardiser import Standardiser
from pals_pyro._engines.exact.scales import prior_draws
from pals_pyro._engines.registry import one_blas_thread
from pals_pyro._errors import PalsError, require_count, warn
from pals_pyro._results.arviz_adapter import container
from pals_pyro._results.arviz_latent import draw_states
from pals_pyro._results.arviz_parts import SAMPLE, as_labels, for_each
from pals_pyro._results.draws import NO_DRAWS
from pals_pyro._results.labelled import LabelledDesign
from pals_pyro._results.paths.arviz import path_bytes, path_groups
from pals_pyro._results.record import FitRecord
from pals_pyro._version import __version__

_FEWEST_DRAWS = 100  # that thinning may leave
_OWN_DRAWS = 1_000  # from the prior, or at a point estimate
_DIMENSIONS = {
    "spreader": "spreader_feature",
    "susceptibility": "feature",
    "rule": "rule_parameter",
    "path": "path_parameter",
    "case": "case_parameter",
    "contact": "contact_feature",
    "trend": "knot",
}


def to_arviz(record: FitRecord, *, latent: bool, seed: int) -> Any:
    seed = require_count("seed", seed, 0)
    if not isinstance(latent, bool | np.bool_):
        raise PalsError(f"latent must be True or False, not {latent!r}.")
    labelled = record.require_training("to_arviz")
    if latent:
        record.likelihood.require("latent draws")
    cost = (path_bytes if record.has_paths else _bytes_per_draw)(labelled.design, latent)
    # Streams of their own, so that asking for the latent states changes no other draw.
    rngs = np.random.default_rng(seed).spawn(3)
    with one_blas_thread():
        vectors, stats = _within_limit(record, cost, latent)
        priors = prior_draws(
            record.likelihood.design, record.prior, rngs[1], min(vectors[..., 0].size, _OWN_DRAWS)
        )[None]
        groups = {"prior": _named(record.standardiser, priors)}
        if record.has_paths:
            figures = {name: (SAMPLE, stats.pop(name)) for name in record.solution.figures}
            groups |= path_groups(record, vectors, latent, rngs[0])
            groups["posterior"] = (
                _named(record.standardiser, vectors).assign(figures).merge(groups["posterior"])
            )
        else:
            groups |= _outcome_groups(record, vectors, priors, latent, rngs)
        if stats:
            groups["sample_stats"] = Dataset({name: (SAMPLE, each) for name, each in stats.items()})
    attrs = {
        "inference_library": "pals_pyro",
        "inference_library_version": __version__,
        "method": record.method,
        "exposure_rule": record.settings.exposure,
        "states": record.settings.states,
        **(record.draws.attrs if record.draws else NO_DRAWS),
    }
    if record.older_sd is not None:
        warn(
            "The summary of a fit from an earlier release keeps its plain intervals, so these draws differ. Fit again."
        )
    if record.draws is not None:
        record.draws.warn_if_poor()
    return container({name: _numbered(group).assign_attrs(attrs) for name, group in groups.items()}, attrs)


def _outcome_groups(
    record: FitRecord, vectors: np.ndarray, priors: np.ndarray, latent: bool, rngs: list[np.random.Generator]
) -> dict[str, Dataset]:
    labelled = record.require_training("to_arviz")
    groups = _fitted_groups(record, vectors, rngs[0]) | {
        "prior_predictive": _simulated(record, priors, rngs[1])
    }
    people = as_labels(labelled.ids)[labelled.design.known]
    groups = {name: g.assign_coords(person=people) if "person" in g.dims else g for name, g in groups.items()}
    if latent:
        groups["posterior"] = groups.get("posterior", Dataset()).merge(
            _latent_states(labelled, vectors, rngs[2])
        )
    return groups | {"constant_data": groups["constant_data"].merge(_tests_and_contacts(labelled, latent))}


def _bytes_per_draw(design: Design, latent: bool) -> int:
    """A float for each log likelihood, theta and weight, and a byte for each simulated 0 or 1."""
    states = len(design.network.row) + 9 * design.n_people if latent else 0
    return 10 * int(design.known.sum()) + 16 * design.packing.size + states


def _within_limit(record: FitRecord, cost: int, latent: bool) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The draws that there is room for at `cost` bytes each, and their statistics. A point estimate is repeated."""
    solution, size = record.solution, len(record.solution.vector)
    vectors = record.draws.chains if record.draws else np.broadcast_to(solution.vector, (1, _OWN_DRAWS, size))
    chains, length = vectors.shape[:2]
    kept = min(length, budgets.MOST_EXPORT_BYTES // (cost * chains))
    if kept < length:
        if chains * kept < _FEWEST_DRAWS:
            raise PalsError(
                f"Each draw takes {cost / 1e6:,.1f} MB, so not even {_FEWEST_DRAWS} fit in to_arviz's limit of "
                f"{budgets.MOST_EXPORT_BYTES / 2**30:g} GiB. "
                + (
                    "Leave out latent=True: fit.posterior(data) has the states' probabilities."
                    if latent
                    else "Use fit.summary() and pals_pyro.plots, or fit to a sample of the people."
                )
            )
        warn(
            f"to_arviz kept {chains * kept:,} of {chains * length:,} draws, "
            f"to stay within {budgets.MOST_EXPORT_BYTES / 2**30:g} GiB. fit.summary() is not affected."
        )
    if record.method == "exact" and record.draws is None:
        warn(
            f"{size:,} weights are too many for the Laplace approximation (the limit is {budgets.MOST_WEIGHTS:,}), "
            "so to_arviz gives the point estimate, in constant_data."
        )
    even = np.arange(kept) * length // kept
    return vectors[:, even], {
        name: values[:, even] for name, values in (solution.sample_stats | solution.figures).items()
    }


def _fitted_groups(record: FitRecord, vectors: np.ndarray, rng: np.random.Generator) -> dict[str, Dataset]:
    likelihood, design, mode = record.likelihood, record.likelihood.design, record.solution.vector
    constant = Dataset({"n_contacts": ("person", design.n_contacts)})
    if isinstance(design, TimedDesign):
        constant["periods_at_risk"] = ("person", design.periods.at_risk)
    groups = {"observed_data": Dataset({"outcome": ("person", design.outcome.astype(np.int8))})}
    if record.draws is None:
        constant = constant.merge(_named(record.standardiser, mode))
        constant["log_likelihood"] = ("person", likelihood.log_likelihoods(mode))
    else:
        groups["posterior"] = _named(record.standardiser, vectors)
        groups["log_likelihood"] = _outcomes(vectors, likelihood.log_likelihoods, float, "log likelihood")
    return groups | {"constant_data": constant, "posterior_predictive": _simulated(record, vectors, rng)}


def _simulated(record: FitRecord, vectors: np.ndarray, rng: np.random.Generator) -> Dataset:
    most = np.iinfo(np.int8).max
    return _outcomes(
        vectors, lambda each: np.minimum(record.likelihood.simulate(each, rng), most), np.int8, "simulating"
    )


def _outcomes(
    vectors: np.ndarray, compute: Callable[[np.ndarray], np.ndarray], dtype: Any, label: str
) -> Dataset:
    values = for_each(vectors, lambda vector: {"outcome": compute(vector)}, {"outcome": dtype}, label)
    return Dataset({"outcome": ((*SAMPLE, "person"), values["outcome"])})


def _latent_states(labelled: LabelledDesign, vectors: np.ndarray, rng: np.random.Generator) -> Dataset:
    design, ids = labelled.design, as_labels(labelled.ids)
    types = {"z": np.int8, "theta": float, "eta": np.int8}
    values = for_each(vectors, lambda vector: draw_states(design, vector, rng), types, "latent states")
    states = Dataset(
        {name: ((*SAMPLE, "person"), values[name]) for name in ("theta", "eta")}, {"person": ids}
    )
    if n_contacts := len(design.network.row):
        states = states.assign(z=((*SAMPLE, "contact"), values["z"]), contact=np.arange(n_contacts))
    return states


def _tests_and_contacts(labelled: LabelledDesign, latent: bool) -> Dataset:
    """The test results, and the two ends of each z. As coordinates of z, these would break ArviZ 1's summary."""
    design, rows, data = labelled.design, as_labels(labelled.spreader_ids), Dataset()
    if len(tested := design.tests.rows):
        results = design.tests.result[tested].astype(np.int8)
        data = data.assign(observed_spreader=("tested", results), tested=rows[tested])
    if latent and (n_contacts := len(design.network.row)):
        data = data.assign(
            source=("contact", rows[design.network.row]),
            target=("contact", as_labels(labelled.ids)[design.network.person]),
            contact=np.arange(n_contacts),
        )
    return data


def _named(standardiser: Standardiser, vectors: np.ndarray) -> Dataset:
    """One vector, or (chains, draws) of them, on the user's scale and under the names of `Weights`' fields."""
    user, sample = standardiser.to_user_scale(vectors), SAMPLE[: vectors.ndim - 1]
    parts = standardiser.packing.split(user)
    weights = Dataset(
        {
            "exposure": (sample, parts.w_e),
            "spreader_intercept": (sample, parts.u0),
            "susceptibility_intercept": (sample, parts.w0),
        }
    )
    for name, (at, names, _) in standardiser.sides.items():
        if names:  # ArviZ's summary and plots fail on an empty variable
            labels = {_DIMENSIONS[name]: as_labels(pd.Index(names))}
            weights = weights.assign({name: ((*sample, *labels), user[..., at]), **labels})
    return weights


def _numbered(group: Dataset) -> Dataset:
    return group.assign_coords({name: np.arange(group.sizes[name]) for name in SAMPLE if name in group.dims})
