"""Refuse a guide whose ELBO would not be a bound on the evidence, or not the one that is reported.

Pyro only warns of some of these mistakes, and not at all once its validation is off.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import pyro
import torch
from pyro import poutine
from pyro.distributions import Unit
from pyro.poutine.messenger import Messenger
from torch import Tensor

from pals_pyro._errors import PalsError
from pals_pyro.model import Inputs
from pals_pyro.model._traces import Program, sample_sites

_STATES = ("z", "theta", "eta")
_USE_ANOTHER = "Use pals_pyro.guides.PersonELBO, which lets the sites of one person depend on each other."


def require_matching(model: Program, guide: Program, *args: Any, **kwargs: Any) -> None:
    """The guide must sample the model's latent sites, and add nothing else to the ELBO."""
    if isinstance(poutine.unwrap(guide), Messenger):  # such a guide is run by the model's own sites
        return
    with _rehearsal():
        q, p = _sites(guide, *args, **kwargs), _sites(model, *args, **kwargs)
    latent = [name for name, site in p.items() if not site["is_observed"]]
    drawn = [name for name, site in q.items() if not site["is_observed"]]
    factors = [name for name, site in q.items() if isinstance(site["fn"], Unit)]
    auxiliary = [name for name in drawn if q[name]["infer"].get("is_auxiliary") and name not in p]
    harmless = [name for name in q if _is_deterministic(q[name]) and name not in latent]

    if observed := [name for name in q if name not in (*drawn, *factors, *harmless)]:
        raise PalsError(
            f"The guide observes the sites {observed}, so its ELBO is no bound on the evidence. Only the model "
            f"observes. In the guide, sample {latent} without obs=, and leave out the rest."
        )
    # Pyro itself sums out a site that the model marks for enumeration.
    if missing := [name for name in latent if name not in drawn and not p[name]["infer"].get("enumerate")]:
        advice = "Sample theta, eta, and either z or count."
        if not {*missing} <= {*_STATES, "count"}:
            advice = f"Sample each latent site of the model: {latent}."
        elif {"z", "count"} <= {*missing, *drawn}:
            advice = (
                "A guide that samples z goes with `model`, and one that samples count with `count_model`."
            )
        raise PalsError(f"The guide lacks the sites {missing}. {advice}")
    if extra := [name for name in drawn if name not in (*latent, *auxiliary)]:
        raise PalsError(
            f"The guide samples the sites {extra}, but the model's latent sites are {latent}. Remove them, or mark "
            "a draw from which a latent site is computed with infer={'is_auxiliary': True}."
        )
    # A factor is needed only for the part of the divergence that a count or an auxiliary draw hides.
    if factors and not auxiliary and "count" not in drawn:
        raise PalsError(
            f"The guide adds the factors {factors} to a density that is already whole, so its ELBO is no bound on "
            "the evidence. Remove each pyro.factor, or move it to the model."
        )


def require_mean_field(guide: Program, inputs: Inputs) -> None:
    """The distributions of z, theta and eta must stay the same whatever the others' values."""
    with _rehearsal():
        q = _sites(guide, inputs)
        names = [name for name, site in q.items() if not _is_deterministic(site)]
        if sorted(names) != sorted(_STATES):
            raise PalsError(
                f"A mean-field ELBO takes the sites z, theta and eta alone, and the guide has {names}. {_USE_ANOTHER}"
            )
        drawn = {name: q[name]["value"].detach() for name in names}

        def densities(values: dict[str, Tensor]) -> dict[str, Tensor]:
            with _rehearsal():  # so that any dropout falls alike each time
                sites = _sites(poutine.condition(guide, values), inputs)
            return {name: sites[name]["fn"].log_prob(drawn[name]) for name in names}

        def changed(values: dict[str, Tensor]) -> set[str]:
            after = densities(values)
            return {name for name in names if not after[name].allclose(before[name], equal_nan=True)}

        before = densities(drawn)
        dependent = changed({name: 1 - value for name, value in drawn.items()})
        # NaN gets through a weight that is still 0. But a guide may fail on it, and that proves nothing.
        with suppress(Exception):
            dependent |= changed({name: value * torch.nan for name, value in drawn.items()})
        # A guide that anneals, for one, changes from call to call by itself.
        if dependent and (dependent := dependent - changed(drawn)):
            raise PalsError(
                f"The guide's sites {sorted(dependent)} depend on sites that it draws before them, and a mean-field "
                f"ELBO, such as MeanFieldELBO, is right only if all are independent. {_USE_ANOTHER}"
            )


class ChecksGuide:
    """For an ELBO estimator. It checks a guide at calls 1, 2, 4, 8 and so on, as training can bring in a dependence."""

    _mean_field = False
    _programs: tuple[Program, Program] | None = None
    _calls = 0

    def _check(self, model: Program, guide: Program, *args: Any, **kwargs: Any) -> None:
        calls = self._calls + 1 if self._programs == (model, guide) else 1
        if calls.bit_count() == 1:
            require_matching(model, guide, *args, **kwargs)
            if self._mean_field:
                require_mean_field(guide, *args)
        self._programs, self._calls = (model, guide), calls


@contextmanager
def _rehearsal() -> Iterator[None]:
    """What runs here is hidden from the caller's handlers, uses up no random numbers and leaves no new parameter."""
    store = pyro.get_param_store()
    known = set(store.keys())
    try:
        with torch.random.fork_rng(devices=[]), poutine.block(), pyro.validation_enabled(False):
            yield
    finally:
        for name in set(store.keys()) - known:
            del store[name]


def _sites(program: Program, *args: Any, **kwargs: Any) -> dict[str, Any]:
    return sample_sites(poutine.trace(program).get_trace(*args, **kwargs))


def _is_deterministic(site: dict[str, Any]) -> bool:
    return bool(site["infer"].get("_deterministic"))
