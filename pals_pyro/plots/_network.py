"""The contact network, coloured by who probably spreads."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D
from scipy import sparse

from pals_pyro._data.contact_data import ContactData
from pals_pyro._errors import PalsError, require_count
from pals_pyro._results.fit import Fit, answers_of, record_of
from pals_pyro._results.labelled import LabelledDesign
from pals_pyro._results.posterior import Posterior
from pals_pyro.plots._arguments import refuse_paths, require_fit
from pals_pyro.plots._graph import around, positions, readable_size
from pals_pyro.plots._style import GREY, axes_for, set_title

NETWORK_SIZE = (7.5, 6.4)
_ASPECT = 1.15
_COLOURS = colormaps["viridis_r"].with_extremes(bad="white")


def network(
    fit: Fit,
    data: ContactData,
    *,
    posterior: Posterior | None = None,
    people: int | None = None,
    seed: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """Draw people and their contacts, coloured by `posterior.spreader`. Cases are squares.

    A person's views are one point, and directions are not drawn. Of a network too large to read it shows the
    likeliest spreaders, each with their household or up to 15 contacts, and the title says so.

    Parameters
    ----------
    fit : Fit
    data : ContactData
    posterior : Posterior, optional
        `fit.posterior(data)`, if you have it: pooling is then not repeated.
    people : int, optional
        The most people drawn. By default 2,000 if no connected group has over 150, and otherwise 300.
    seed : int
        For the layout.
    ax : matplotlib.axes.Axes, optional
    """
    require_fit(fit)
    refuse_paths(fit)
    seed = require_count("seed", seed, 0)
    if people is not None:
        people = require_count("people", people)
    labelled = answers_of(fit, data).labelled
    graph, probability = _graph(labelled), _pooled(fit, data, labelled, posterior)
    outside = graph.shape[0] - data.n_people  # spreader rows that are nobody in the table of people
    probability = np.pad(probability, (graph.shape[0] - len(probability), 0), constant_values=np.nan)
    is_case = np.pad(data.outcome == 1, (0, outside))
    # Someone with no contacts comes last, however likely: they would show nothing of the network.
    ranking = np.lexsort([-probability, np.diff(graph.indptr) == 0])
    shown = around(graph, ranking, people or readable_size(graph))

    ax = axes_for(ax, NETWORK_SIZE)
    _draw(ax, graph[shown][:, shown], probability[shown], is_case[shown], seed)
    title = f"All {len(shown):,} people"
    if len(shown) < len(ranking):
        title = f"Around the likeliest spreaders: {len(shown):,} of {len(ranking):,} people"
    set_title(ax, title if graph.nnz else f"No contacts: {len(shown):,} of {len(ranking):,} people")
    return ax


def _pooled(fit: Fit, data: ContactData, labelled: LabelledDesign, posterior: Posterior | None) -> np.ndarray:
    if posterior is None:
        # Pooling afterwards reads only the weights, so there is no call to run a variational engine first.
        is_pooled = not labelled.design.shared and record_of(fit).solution.draws is None
        posterior = fit.posterior(data, method="exact" if is_pooled and fit.method != "exact" else None)
    elif not isinstance(posterior, Posterior) or not (
        posterior.exposed.index.equals(data.ids)
        and posterior.contact_spreader.index.equals(labelled.contact_ids)
    ):
        raise PalsError(
            "posterior is not a Posterior of these data. Give fit.posterior(data), or leave it out."
        )
    return posterior.spreader.to_numpy()


def _graph(labelled: LabelledDesign) -> sparse.csr_array:
    """Who met whom, undirected. Spreader rows that belong to nobody are numbered after the people."""
    contacts, first = (
        labelled.design.written_out.network,
        len(labelled.ids) if labelled.spreader_person is None else 0,
    )
    source, size = first + labelled.design.hosts.of_row[contacts.row], first + len(labelled.host_ids)
    other = source != contacts.person
    graph = sparse.csr_array((np.ones(other.sum()), (source[other], contacts.person[other])), (size, size))
    return (graph + graph.T).sign()


def _draw(ax: Axes, graph: sparse.csr_array, probability: np.ndarray, is_case: np.ndarray, seed: int) -> None:
    points, pairs = positions(graph, _ASPECT, seed), sparse.triu(graph, format="coo")
    lines = np.stack([points[pairs.row], points[pairs.col]], axis=1)
    alpha = float(np.clip(1.2 * len(points) / max(pairs.nnz, 1), 0.03, 0.7))
    ax.add_collection(LineCollection(list(lines), color=GREY, linewidth=0.6, alpha=alpha, zorder=1))
    # Neighbours are about 1 apart in the layout, whatever the size of the axes.
    room = np.array(ax.get_position().size) * ax.figure.bbox.size * 72 / ax.figure.dpi
    area = float(np.clip((0.64 * room / (np.ptp(points, axis=0) + 1)).min() ** 2, 3, 110))
    scale, keys = Normalize(0, 1), []
    for chosen, marker, label in ((~is_case, "o", "Not a known case"), (is_case, "s", "Case")):
        dots = ax.scatter(
            points[chosen, 0],
            points[chosen, 1],
            s=area * (0.85 if marker == "s" else 1),
            c=probability[chosen],
            marker=marker,
            cmap=_COLOURS,
            norm=scale,
            edgecolors="#333333",
            linewidths=0.3,
            plotnonfinite=True,
            clip_on=False,
            zorder=2,
        )
        keys.append(Line2D([], [], marker=marker, linestyle="", color=GREY, label=label))
    if np.isnan(probability).any():
        keys.append(
            Line2D([], [], marker="o", linestyle="", color=GREY, mfc="white", label="No spreader row")
        )
    ax.legend(handles=keys, ncols=3, loc="upper center", bbox_to_anchor=(0.5, 0), frameon=False)
    ax.figure.colorbar(dots, ax=ax, label="Probability of being a spreader", shrink=0.6, aspect=25)
    ax.margins(0.03)
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_axis_off()
