"""The report's plots, as images that need no other file."""

import base64
import io
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from matplotlib import style

from pals_pyro import plots
from pals_pyro._data.contact_data import ContactData
from pals_pyro._results.fit import Fit, record_of
from pals_pyro.plots._effects import effects_size
from pals_pyro.plots._network import NETWORK_SIZE
from pals_pyro.plots._onsets import CURVE_SIZE, TREE_SIZE
from pals_pyro.plots._style import SIZE, new_figure
from pals_pyro.plots._timeline import TIMELINE_SIZE

# The user's own style is set aside. Text stays text in the SVG, so the browser finds a font for any script.
_STYLE: list[Any] = ["default", {"svg.fonttype": "none", "svg.hashsalt": "pals"}]
_TOP_EFFECTS = 15


class Image(NamedTuple):
    source: str  # a data URI
    title: str


def images(fit: Fit, data: ContactData) -> dict[str, Image]:
    """Each plot that these data allow, by the name of its function."""
    outcomes = set(data.outcome[data.modelled])
    drawings: dict[str, tuple[Callable[..., Any], tuple[float, float]]] = {
        "convergence": (partial(plots.convergence, fit), SIZE),
    }
    if len(fit.effects()):
        drawings["effects"] = (partial(plots.effects, fit, top=_TOP_EFFECTS), effects_size(fit, _TOP_EFFECTS))
    if fit.settings["states"] == "carriage":
        outcomes, drawings["timeline"] = set(), (partial(plots.timeline, fit, data), TIMELINE_SIZE)
    elif record_of(fit).standardiser.time_encoder is None:
        drawings["network"] = (partial(plots.network, fit, data), NETWORK_SIZE)
    else:
        outcomes = (
            set() if record_of(fit).has_infections else {0, 1}
        )  # of the periods, even if everyone fell ill
        drawings["epidemic_curve"] = (partial(plots.epidemic_curve, fit, data), CURVE_SIZE)
        drawings["profile"] = (partial(plots.profile, fit), CURVE_SIZE)
        drawings["transmission_tree"] = (partial(plots.transmission_tree, fit, data), TREE_SIZE)
    if outcomes:
        drawings["calibration"] = (partial(plots.calibration, fit, data), SIZE)
        drawings["predictive_check"] = (partial(plots.predictive_check, fit, data), SIZE)
    if len(outcomes) == 2:
        drawings["roc"] = (partial(plots.roc, fit, data), SIZE)
    with style.context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        # Thousands of points and lines are smaller and quicker to show as pixels.
        return {
            name: _image(*each, as_png=name in ("network", "timeline")) for name, each in drawings.items()
        }


def _image(plot: Callable[..., Any], size: tuple[float, float], *, as_png: bool) -> Image:
    figure, ax = new_figure(size=size)
    plot(ax=ax)
    stream = io.BytesIO()
    if as_png:
        figure.savefig(stream, format="png", dpi=150)
    else:
        figure.savefig(stream, format="svg", metadata={"Date": None})
    encoded = base64.b64encode(stream.getvalue()).decode()
    return Image(f"data:image/{'png' if as_png else 'svg+xml'};base64,{encoded}", ax.get_title("left"))
