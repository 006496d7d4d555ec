"""With onsets, exact sums over the hidden states of small closed groups."""

import numpy as np

from pals_pyro._data.contacts.ranges import expand
from pals_pyro._likelihood.kernels.blocks import Blame, Block, Slopes
from pals_pyro._likelihood.kernels.period_factors import PeriodFactors
from pals_pyro._likelihood.kernels.small_groups import Groups


class SummedBlock(Block):
    """A batch of groups, with its hidden spreaders at their posterior chances.

    Its slopes, blame and exposure average over the joint posterior, in tables of shape (rows, states).
    """

    def __init__(self, factors: PeriodFactors, groups: Groups, prior: np.ndarray) -> None:
        base, hidden, n = factors.block, factors.block.spells.hidden, groups.hosts.shape[1]
        vars(self).update(vars(base))  # it has taken the steps that no hidden state changes
        self._z, self._slot = groups.slots(factors.person, factors.host, prior)
        self._group = groups.group[hidden.person]

        # The rule's sum in each row is `_terms @ _z`. An edge adds its `_whole` term if its host spreads.
        self._whole, _, by_log_dose = self.rates.rule.term(
            np.ones(len(factors.dose)), factors.dose, self.rates.weights.rule
        )
        edge, row = expand(hidden.row, hidden.stop)
        cell = row * (n + 2) + self._slot[edge]
        self._terms = np.bincount(cell, self._whole[edge], len(base.total) * (n + 2)).reshape(-1, n + 2)
        self._terms[:, -1] += base.total

        # `outcome_slopes`, averaged over each group's states.
        _, r, by_total, likelihood = self._steps(slice(None))
        self._posterior, log_evidence = groups.weigh(prior, np.log(likelihood), self._group)
        weight, (l0, l1) = self._posterior[self._group] / likelihood, self.likelihoods
        exposed = np.einsum("rs,rs->r", weight, r) * l1
        by_exposure = self.sign * exposed * (1 - l1)
        by_logit = by_exposure + self.sign * (1 - exposed) * (1 - l0)
        by_slot = (weight * by_total) @ self._z.T * (l1 - l0)[:, None]  # E[z · the slope by the sum]

        chances = np.minimum(self._posterior @ self._z.T, 1)
        self.spreader = chances[:, :n]  # of `Groups.hosts`
        self.place(chances[groups.group[factors.person], self._slot])
        by_term, self._ill = self.spells.over_rows(by_slot[:, -1]), len(self.p) - len(factors.dose)
        by_edge = np.bincount(edge, by_slot.ravel()[cell], len(factors.dose)) * by_log_dose
        by_dose = np.append((by_term * self.by_log_dose)[: self._ill], by_edge)
        self._slopes = Slopes(log_evidence, by_exposure.sum(), by_logit, by_slot[:, -1], by_term, by_dose)

    def slopes(self) -> Slopes:
        return self._slopes

    def ever_exposed(self) -> np.ndarray:
        _, r, _, likelihood = self._steps(slice(None))
        unexposed = np.clip((1 - r) * self.likelihoods[0][:, None] / likelihood, 1e-300, 1)
        starts = self.spells.starts[:-1]
        never = np.multiply.reduceat(unexposed, starts)
        return 1 - (self._posterior[self._group[starts]] * never).sum(axis=1)

    def blame(self, named: int) -> Blame:
        rows, (spell, case) = self.onset_rows, self.spells.covering(self.onset_rows)
        total, _, _, risk = self._steps(rows)
        excess = np.maximum(1 - self.risks[0][rows, None] / risk, 0)
        by_slot = (self._posterior[self._group[rows]] * excess / total) @ self._z.T
        slot = np.append(np.full(self._ill, -1), self._slot)[spell]
        chance = np.append(self.term[: self._ill], self._whole)[spell] * by_slot[case, slot]
        p = self.p[spell]
        spreading = np.where(
            slot < 0, p * (1 + (1 - p) * self.by_p[spell] * self._slopes.by_total[rows][case]), p
        )
        return Blame(spell, case, chance, spreading, np.maximum(1 - np.bincount(case, chance, len(rows)), 0))

    def _steps(self, rows: np.ndarray | slice) -> tuple[np.ndarray, ...]:
        """The rule's sum, r and its slope, and the likelihood."""
        total, counts = self._terms[rows] @ self._z, self.spells.n_contacts
        r, by_total = self.rates.rule.from_sum(total, None if counts is None else counts[rows, None])
        l0, l1 = (each[rows, None] for each in self.likelihoods)
        return total, r, by_total, np.maximum(l0 + r * (l1 - l0), 1e-300)
