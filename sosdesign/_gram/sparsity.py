"""Many small Gram matrices in the place of a large one. This can lose certificates."""

from collections.abc import Iterable, Sequence
from heapq import heapify, heappop, heappush

import numpy as np

from .._base.arrays import Array
from .._poly.sparse import variables_of
from .._proof.sos.identity import Nonnegativity
from .bases import among, hashed

# A graph that is over half full, or has this many links, has no small cliques worth the search,
# unless it is a small one.
_MOST_LINKS, _FEW_LINKS = 400_000, 1000


def cliques(groups: Iterable[Sequence[int]]) -> list[list[int]]:
    """The maximal cliques of a chordal graph in which each group of nodes is connected.

    The graph is made chordal by eliminating a node of least degree at each step.
    """
    neighbours: dict[int, set[int]] = {}
    for group in groups:
        for i in group:
            neighbours.setdefault(i, set()).update(group)
    queue = [(len(near), i) for i, near in neighbours.items()]
    heapify(queue)
    found: list[list[int]] = []
    holding: dict[int, list[set[int]]] = {}
    while queue:
        degree, i = heappop(queue)
        if len(neighbours.get(i, ())) != degree:
            continue
        clique = neighbours.pop(i)
        is_maximal = not any(clique <= other for other in holding.get(i, ()))
        found += [sorted(clique)] * is_maximal
        for j in clique - {i}:
            neighbours[j] |= clique
            neighbours[j].remove(i)
            heappush(queue, (len(neighbours[j]), j))
            holding.setdefault(j, []).extend([clique] * is_maximal)
    return found


def coupled(claim: Nonnegativity) -> list[list[int]]:
    """The groups of variables that correlative sparsity gives a Gram matrix each.

    The method is that of Waki, Kim, Kojima and Muramatsu.
    """
    groups = [[i for i, _ in m if i not in claim.z] for m in claim.monomials]
    return cliques(groups + [variables_of(g) for g in claim.constraints]) or [[]]


def split_by_terms(
    bases: Sequence[Array], weights: Sequence[Array], present: Array, order: int
) -> list[list[Array]]:
    """Term sparsity: each basis as blocks, in which only products that matter have an entry.

    Two monomials are linked if their product, times a term of the block's weight, is a term of the
    problem or a square. At order 1 the blocks are the cliques of a chordal extension of that graph
    (Wang, Magron and Lasserre, "Chordal-TSSOS"). At order 2 they are its connected components, and
    at each further order the terms that the last blocks produce count too (the same authors,
    "TSSOS"). `weights` and `present` hold hashed monomials.
    """
    from scipy.sparse.csgraph import connected_components

    keys = [hashed(basis) for basis in bases]
    squares = [((own + own)[:, None] + shifts).ravel() for own, shifts in zip(keys, weights)]
    present = np.concatenate([present, *squares])
    for _ in range(max(order - 1, 1)):
        known, blocks, produced = np.unique(present), [], [present]
        for own, shifts in zip(keys, weights):
            sums = own[:, None] + own
            linked = np.zeros(sums.shape, bool)
            for shift in shifts:
                linked |= among(sums + shift, known)
            if order == 1 and linked.sum() <= min(linked.size / 2, _MOST_LINKS) + _FEW_LINKS:
                blocks.append(cliques(np.argwhere(np.triu(linked)).tolist()))
            else:
                count, labels = connected_components(linked, directed=False)
                blocks.append([np.flatnonzero(labels == k).tolist() for k in range(count)])
                produced.append(
                    (np.unique(sums[labels[:, None] == labels]) + shifts[:, None]).ravel()
                )
        present = np.concatenate(produced)
    return [[basis[rows] for rows in own] for basis, own in zip(bases, blocks)]
