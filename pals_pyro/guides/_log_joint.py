"""A Pyro model's log density as a table, from which its expectation under mean field is exact and cheap."""

import math
from typing import Any, NamedTuple

import torch
from pyro import poutine
from pyro.distributions import Beta
from torch import Tensor
from torch.distributions.utils import clamp_probs

from pals_pyro._errors import PalsError
from pals_pyro.model import Inputs
from pals_pyro.model._beta import beta_log_density
from pals_pyro.model._counts import require_countable
from pals_pyro.model._inputs import require_independent
from pals_pyro.model._traces import Program, sample_sites

# Under a Beta prior, the log density is linear in log θ and log(1 − θ). So its values at three points fix it.
_THETAS = (0.5, 0.25, 0.75)
_LOGS = [[1.0, math.log(theta), math.log(1 - theta)] for theta in _THETAS]


class Means(NamedTuple):
    """The mean parameters of q: all that the expectation of the log density depends on."""

    phi: Tensor  # (E,)
    gamma: Tensor  # (N, 2), E log θ and E log(1 − θ)
    pi: Tensor  # (N,)


class LogJoint:
    """One run of `model`, at both values of eta, three of theta, and every count of spreading contacts."""

    def __init__(self, model: Program, inputs: Inputs) -> None:
        require_independent("A table of each person's log density", inputs)
        self._model, self._inputs, new = model, inputs, inputs.degree.new_tensor
        sizes = inputs.person.bincount(minlength=len(inputs.degree)).cpu().numpy()
        require_countable(sizes, padded=inputs.everyone is inputs)
        counts = torch.arange(int(sizes.max()) + 1, device=inputs.person.device)
        # The first so many of a person's contacts spread.
        self._slot = torch.arange(len(inputs.person), device=counts.device)
        self._slot -= torch.searchsorted(inputs.person, inputs.person)
        both = new([0.0, 1.0])
        z = (self._slot < counts[:, None]).to(both)
        sites = self._run(z, new(_THETAS)[:, None, None], both[:, None, None, None])
        prior = sites.pop("z")
        self._scale = prior["scale"]
        self._log_p_z = prior["fn"].log_prob(both[:, None])
        tests = sites.pop("z_tested", None)
        self._tests = 0.0 if tests is None else (_log_prob(tests) * tests["scale"]).sum()
        # Each broadcasts to (eta, theta, count, N).
        self._tables = [_log_prob(site) for site in sites.values()]
        self._inverse = torch.linalg.inv(new(_LOGS))

    def expected(self, q: Means) -> Tensor:
        """E log p(z, theta, eta, y) of these people alone, without the tests' own term."""
        # These weights give the three values of theta the same mean logs as q has.
        of_theta = (self._inverse[0] + q.gamma @ self._inverse[1:]).T
        of_count, of_eta = self._inputs.log_count_distribution(q.phi).exp().T, torch.stack([1 - q.pi, q.pi])
        total = torch.lerp(self._log_p_z[0], self._log_p_z[1], q.phi).sum()
        for table in self._tables:
            for chance in (of_count, of_theta, of_eta):
                if table.dim() > 1:
                    table = (table * chance).sum(-2) if table.shape[-2] > 1 else table.squeeze(-2)
            total = total + table.sum()
        return total

    def elbo(self, phi: Tensor, gamma: Tensor, pi: Tensor) -> Tensor:
        """The ELBO of the mean-field guide with these parameters. A minibatch is scaled to stand for everyone."""
        q = means(phi, gamma, pi)
        entropy = (
            sum(-(p * p.log() + (1 - p) * (-p).log1p()).sum() for p in (q.phi, q.pi))
            + (gamma.lgamma() - (gamma - 1) * q.gamma).sum()
            - (gamma[:, 0] + gamma[:, 1]).lgamma().sum()
        )
        return self._scale * (self.expected(q) + entropy) + self._tests

    def require_faithful(self) -> None:
        """Refuse a model that the table does not describe, by trying a state that is not in it."""
        with torch.no_grad():
            z, theta = (self._slot % 2).to(self._inverse), torch.full_like(self._inputs.degree, 0.9)
            eta = torch.ones_like(theta).cumsum(0) % 2
            sites = self._run(z, theta, eta)
            actual = sum(_log_prob(site).sum() for name, site in sites.items() if name != "z_tested")
            tabled = self.expected(Means(z, torch.stack([theta, 1 - theta], -1).log(), eta))
        if not abs(actual - tabled) <= torch.finfo(z.dtype).eps ** 0.5 * (abs(tabled) + len(theta)):
            raise PalsError(
                "Exact mean-field expectations need a model in which theta has a Beta prior, and z acts through "
                "each person's count alone. This one differs. Use a guide with sampled gradients and PersonELBO."
            )

    def _run(self, z: Tensor, theta: Tensor, eta: Tensor) -> dict[str, Any]:
        conditioned = poutine.condition(self._model, {"z": z, "theta": theta, "eta": eta})
        with poutine.block(hide_types=["sample"]):
            sites = sample_sites(poutine.trace(conditioned).get_trace(self._inputs))
        latent = {name for name, site in sites.items() if not site["is_observed"]}
        if odd := sorted(latent | ({"z", "theta", "eta"} - set(sites))):
            raise PalsError(f"The model's latent sites must be z, theta and eta. It differs in {odd}.")
        return sites


def means(phi: Tensor, gamma: Tensor, pi: Tensor) -> Means:
    """Probabilities are kept off 0 and 1, where a derivative would be lost."""
    return Means(clamp_probs(phi), gamma.digamma() - (gamma[:, :1] + gamma[:, 1:]).digamma(), clamp_probs(pi))


def _log_prob(site: dict[str, Any]) -> Tensor:
    fn, value = site["fn"], site["value"]
    log_prob = (
        beta_log_density(fn.concentration1, fn.concentration0, value)
        if type(fn) is Beta
        else fn.log_prob(value)
    )
    return log_prob if site["mask"] is None else log_prob * site["mask"]
