"""Exposure rules: how the spreader states of a person's contacts set the chance that they were exposed."""

from pals_pyro._design.rules.any import AnyRule
from pals_pyro._design.rules.base import Rule
from pals_pyro._design.rules.beta import BetaRule
from pals_pyro._design.rules.majority import MajorityRule

RULES: dict[str, type[Rule]] = {
    "beta": BetaRule,
    "any": AnyRule,
    "majority": MajorityRule,
}

__all__ = ["RULES", "BetaRule", "Rule"]
