"""Choose a readable part of a contact graph, and place its people on the page."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

_WHOLE_GROUP = 30  # a connected group up to this size, such as a household, is shown whole or not at all
_MOST_NEIGHBOURS = 15  # of one spreader, so that a hub leaves room for others
_MOST_NUDGES = 100
_GAP = 1.3  # between groups, where neighbours are about 1 apart


def readable_size(graph: sparse.csr_array) -> int:
    """How many people fit on a page: many if they are in separate groups, few if they are in one tangle."""
    largest = np.bincount(connected_components(graph, directed=False)[1]).max()
    return 2_000 if largest <= 150 else 300


def around(graph: sparse.csr_array, ranking: np.ndarray, most: int) -> np.ndarray:
    """Up to `most` positions: the people early in `ranking`, each with their group or some of their contacts."""
    if len(ranking) <= most:
        return np.arange(len(ranking))
    group = connected_components(graph, directed=False)[1]
    members = sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))))
    chosen: set[int] = set()
    for person in ranking:
        company = _row(members, group[person])
        if len(company) > _WHOLE_GROUP:
            contacts = _row(graph, person)
            company = contacts[:: -(-len(contacts) // _MOST_NEIGHBOURS)]
        new = [each for each in dict.fromkeys([person, *company]) if each not in chosen]
        if chosen and len(chosen) + len(new) > most:
            break
        chosen.update(new[:most])
    return np.array(sorted(chosen))


def positions(graph: sparse.csr_array, aspect: float, seed: int) -> np.ndarray:
    """Coordinates, shape (people, 2). Each connected group is laid out alone, then packed in rows by size."""
    group = connected_components(graph, directed=False)[1]
    groups = sorted(np.split(np.argsort(group), np.cumsum(np.bincount(group))[:-1]), key=len, reverse=True)
    shapes = [_shape(graph[people][:, people], seed) for people in groups]
    boxes = np.array([shape.max(axis=0) + _GAP for shape in shapes])
    page = max(np.sqrt(aspect * boxes.prod(axis=1).sum()), boxes[:, 0].max())
    placed, x, top, row_height = np.empty((len(group), 2)), 0.0, 0.0, 0.0
    for people, shape, (width, height) in zip(groups, shapes, boxes, strict=True):
        if x + width > page:
            x, top, row_height = 0.0, top + row_height, 0.0
        placed[people] = shape + np.array([x, top])
        x, row_height = x + width, max(row_height, height)
    return placed * [1, -1]


def _shape(graph: sparse.csr_array, seed: int) -> np.ndarray:
    """One connected group, with its corner at the origin and an area that grows with its size."""
    import networkx  # slow to import

    size = graph.shape[0]
    if size <= 3 or (size <= _WHOLE_GROUP and graph.nnz == size * (size - 1)):
        angle = 2 * np.pi * np.arange(size) / size
        points = np.column_stack([np.sin(angle), np.cos(angle)]) * max(size / (2 * np.pi), 0.55)
    else:
        layout = networkx.spring_layout(
            networkx.from_scipy_sparse_array(graph), iterations=80, seed=seed % 2**32
        )
        points = np.array([layout[person] for person in range(size)])
        # Scaled by the median radius, and capped: a few stragglers would squeeze everyone else together.
        radius = np.maximum(np.linalg.norm(points, axis=1), 1e-9)
        scaled = np.minimum(radius / np.median(radius), 1.5)
        points = _apart(points * (0.45 * np.sqrt(size) * scaled / radius)[:, None])
    return points - points.min(axis=0)


def _apart(points: np.ndarray) -> np.ndarray:
    """Nudge people until none hides another."""
    for _ in range(_MOST_NUDGES):
        first, second = KDTree(points).query_pairs(0.9, output_type="ndarray").T
        if not len(first):
            break
        gap = points[first] - points[second]
        length = np.maximum(np.linalg.norm(gap, axis=1, keepdims=True), 1e-9)
        push = 0.4 * gap / length * (1 - length)
        np.add.at(points, first, push)
        np.subtract.at(points, second, push)
    return points


def _row(matrix: sparse.csr_array, row: int) -> np.ndarray:
    return matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]]
