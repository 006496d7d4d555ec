"""Which values of `guide=` ask for a posterior over the weights. Importable without PyTorch."""

from typing import Any

WEIGHT_GUIDES = {
    "auto_normal": "AutoNormal",
    "auto_multivariate_normal": "AutoMultivariateNormal",
    "auto_low_rank": "AutoLowRankMultivariateNormal",
}


def is_weight_guide(guide: Any) -> bool:
    """True for those names, and for any of Pyro's autoguide classes."""
    if isinstance(guide, type):
        from pyro.infer.autoguide import AutoGuide, AutoMessenger

        return issubclass(guide, AutoGuide | AutoMessenger)
    return isinstance(guide, str) and guide in WEIGHT_GUIDES
