"""Regression trees for gradient boosting, grown on binned features by the gain of Chen & Guestrin (2016).

Every tree is complete, and its nodes are numbered level by level, so the children of node n are 2n + 1 and 2n + 2.
"""

from typing import NamedTuple

import numpy as np

from pysso.runtime.kernel import kernel
from pysso.runtime.types import Float32s, Floats, Ints

_DEPTH = 4
_N_SPLITS = 2**_DEPTH - 1


class Trees(NamedTuple):
    """Trees, in arrays shaped (member, tree, node). The names are keys in a selection file."""

    feature: Ints
    threshold: Floats
    """An object goes to a node's second child if its feature is above this. It is infinite where there is no split."""
    value: Floats
    """What each leaf adds."""


@kernel
def grow_tree(
    bins: Ints, edges: Floats, rows: Ints, gradient: Floats, curvature: Floats, ridge: float, min_gain: float
) -> tuple[Ints, Floats, Floats, Ints]:
    """Grow a tree on some `rows`, and return its features, thresholds and leaves' Newton steps, and each row's leaf.

    `bins`, shaped (object, feature), counts the `edges`, shaped (edge, feature), that are below each value. `gradient`
    and `curvature` are of each object's log likelihood. A split must raise twice its sum by `min_gain`.
    """
    n_edges, n_features = edges.shape
    feature, threshold = np.zeros(_N_SPLITS, np.int64), np.full(_N_SPLITS, np.inf)
    last_bin, node = np.full(_N_SPLITS, n_edges), np.zeros(len(bins), np.int64)
    sums, totals = np.zeros((_N_SPLITS, n_features, n_edges + 1, 2)), np.zeros((2 * _N_SPLITS + 1, 2))
    for level in range(_DEPTH + 1):
        for k in rows:
            totals[node[k], 0] += gradient[k]
            totals[node[k], 1] += curvature[k]
            for j in range(n_features if level < _DEPTH else 0):
                sums[node[k], j, bins[k, j], 0] += gradient[k]
                sums[node[k], j, bins[k, j], 1] += curvature[k]
        if level == _DEPTH:
            break
        for n in range(2**level - 1, 2 ** (level + 1) - 1):
            g, h = totals[n, 0], totals[n, 1]
            best = g * g / (h + ridge) + min_gain
            for j in range(n_features):
                low_g = low_h = 0.0
                for edge in range(n_edges):
                    low_g += sums[n, j, edge, 0]
                    low_h += sums[n, j, edge, 1]
                    gain = low_g * low_g / (low_h + ridge) + (g - low_g) * (g - low_g) / (h - low_h + ridge)
                    if gain > best:
                        feature[n], threshold[n], last_bin[n] = j, edges[edge, j], edge
                        best = gain
        for k in range(len(node)):
            node[k] = 2 * node[k] + 1 + (bins[k, feature[node[k]]] > last_bin[node[k]])
    steps = np.empty(_N_SPLITS + 1)
    for leaf in range(len(steps)):
        steps[leaf] = totals[_N_SPLITS + leaf, 0] / (totals[_N_SPLITS + leaf, 1] + ridge)
    for k in range(len(node)):
        node[k] -= _N_SPLITS
    return feature, threshold, steps, node


@kernel
def sum_of_trees(trees: Trees, features: Float32s) -> Floats:
    """Return the sum of each member's trees for each object, shaped (member, object)."""
    n_members, n_trees, _ = trees.value.shape
    sums = np.zeros((n_members, len(features)))
    for member in range(n_members):
        for k in range(len(features)):
            for tree in range(n_trees):
                node = 0
                for _ in range(_DEPTH):
                    is_above = features[k, trees.feature[member, tree, node]] > trees.threshold[member, tree, node]
                    node = 2 * node + 1 + is_above
                sums[member, k] += trees.value[member, tree, node - _N_SPLITS]
    return sums
