"""Run each engine, at common weights and then with its own."""

import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.metrics import log_loss, roc_auc_score

from pals_pyro._data.contact_data import ContactData
from pals_pyro._engines.svi.names import is_weight_guide
from pals_pyro._errors import ConvergenceWarning, PalsError, UnfamiliarWarning, require_choice
from pals_pyro._pals import PALS
from pals_pyro._results.fit import record_of
from pals_pyro._results.posterior import Posterior
from pals_pyro._weights import Weights
from pals_pyro.guides import _GUIDES


class Engine(NamedTuple):
    method: str
    options: dict[str, Any]

    @property
    def built_in_guide(self) -> bool:
        return isinstance(self.options.get("guide"), str)


class Result(NamedTuple):
    posterior: Posterior
    seconds: float


def engines(guides: Any, shared: bool) -> dict[str, Engine]:
    """The referee first, then CAVI with each expectation, and SVI with each guide."""
    named = {"exact": Engine("exact", {})}
    if shared:
        named = {"gibbs": Engine("gibbs", {}), "belief_propagation": named["exact"]}
    named |= {f"cavi_{each}": Engine("cavi", {"expectation": each}) for each in ("taylor", "exact")}
    for name, guide in _named(guides if guides is not None else ["mean_field"] if shared else list(_GUIDES)):
        if is_weight_guide(guide):
            raise PalsError(
                f"{guide!r} is a guide over the weights; compare takes guides over the latent states."
            )
        if isinstance(guide, str):
            require_choice("guide", guide, _GUIDES)
        if name in named:
            raise PalsError(f"Two engines are named {name!r}. Give guides as a dict from names to guides.")
        named[name] = Engine("svi", {"guide": guide})
    return named


def weight_engines(guides: Any) -> dict[str, Engine]:
    """With onsets: the exact fit, SVI with each guide over the weights, and last the referee, which takes longest."""
    by_svi = _by_svi(
        ["auto_normal", "auto_multivariate_normal"] if guides is None else guides, ["exact", "nuts"]
    )
    return {"exact": Engine("exact", {}), **by_svi, "nuts": Engine("nuts", {})}


def path_engines(guides: Any) -> dict[str, Engine]:
    """With hidden paths: the referees first."""
    named = {name: Engine(name, {}) for name in ("exact", "gibbs", "cavi")}
    return named | _by_svi(["markov_chains"] if guides is None else guides, list(named))


def _by_svi(guides: Any, taken: list[str]) -> dict[str, Engine]:
    named = _named(guides)
    if len({*taken, *dict(named)}) < len(named) + len(taken):
        raise PalsError("Two engines have one name. Give guides as a dict from names to guides.")
    return {name: Engine("svi", {"guide": guide}) for name, guide in named}


def _named(guides: Any) -> list[tuple[str, Any]]:
    if isinstance(guides, Mapping):
        return [(str(name), guide) for name, guide in guides.items()]
    listed = guides if isinstance(guides, Sequence) and not isinstance(guides, str) else [guides]
    return [(g if isinstance(g, str) else getattr(g, "__name__", type(g).__name__), g) for g in listed]


@contextmanager
def quietly() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the tables and the verdict say so instead
        warnings.simplefilter("ignore", UnfamiliarWarning)
        yield


def infer(engine: Engine, model: PALS, data: ContactData, weights: Weights, seed: int) -> Result:
    began = time.perf_counter()
    with quietly():
        posterior = model.infer(data, weights, engine.method, seed, progress=False, **engine.options)
    return Result(posterior, time.perf_counter() - began)


def learn(
    engine: Engine, model: PALS, train: ContactData, outcome: np.ndarray, seed: int
) -> tuple[dict[str, Any], pd.Series]:
    """Scores on the held-out people, for whom `outcome` is not NaN, and the weights."""
    with quietly():
        fit = model.fit(train, engine.method, seed, progress=False, **engine.options)
        risk = fit.predict_infection(train).to_numpy()
    held_out, record = ~np.isnan(outcome), record_of(fit)
    scores = {
        "log_loss": log_loss(outcome[held_out], risk[held_out]),
        "auc": roc_auc_score(outcome[held_out], risk[held_out]),
        "exposure": fit.weights.exposure,
        "spreader_norm": np.linalg.norm(record.solution.vector[record.standardiser.packing.at.u]),
        "iterations": record.solution.details["steps"],
        "seconds": fit.seconds,
        "converged": fit.converged,
    }
    return scores, pd.Series(
        record.standardiser.to_user_scale(record.solution.vector), record.standardiser.labels
    )
