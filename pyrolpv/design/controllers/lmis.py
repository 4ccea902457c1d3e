"""Gain-scheduled H∞ synthesis by LMIs, on plain arrays whose first axis holds affine terms.

The change of variables is that of Scherer, Gahinet and Chilali (1997), with one Lyapunov matrix
for all of a polytope. A solver only proposes the controller. What it achieves is then computed by
eigenvalues.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyrolpv.analysis import certificates
from pyrolpv.data.arrays import Array
from pyrolpv.model.affine import at
from pyrolpv.model.structure import split

# The best bound needs unbounded gains. These keep a little away from it.
_MARGIN, _COUPLING, _SIZE_COST = 1e-5, 1.05, 1e-4


class Plant(NamedTuple):
    """ξ(k+1) = ξ + h (A ξ + B1 w + B2 v), errors = C1 ξ + D11 w + D12 v, measured = C2 ξ + D21 w.

    A, B1, C1 and D11 are terms, and the others constant. Written in differences like this, the
    LMIs stay well scaled however short the sample time is.
    """

    h: float
    A: Array
    B1: Array
    B2: Array
    C1: Array
    D11: Array
    D12: Array
    C2: Array
    D21: Array


class Design(NamedTuple):
    """[state(k+1); v] = K(p) [state; measured]. The state is an estimate of ξ.

    The ℓ2 gain from w to the errors is proven to be at most `bound`.
    """

    K: Array
    bound: float


def synthesise(
    plant: Plant, vertices: Array, report_progress: Callable[[], object]
) -> Design | None:
    """A controller for p anywhere among `vertices` (count, n_p), or None if none is found."""
    proposal = _proposal(plant, vertices, report_progress)
    if proposal is None:
        return None
    K, P = proposal
    loops = split(at(closed_loop(plant, K), vertices), len(P))
    bound = certificates.proven_gain(*loops, P)
    return Design(K, bound) if np.isfinite(bound) else None


def closed_loop(plant: Plant, K: Array) -> Array:
    """The terms of [ξ(k+1); state(k+1); errors] from [ξ; state; w]."""
    h, A, B1, B2, C1, D11, D12, C2, D21 = plant
    AK, BK, CK, DK = split(K, len(B2))
    terms = np.block(
        [
            [h * (A + B2 @ DK @ C2), h * B2 @ CK, h * (B1 + B2 @ DK @ D21)],
            [BK @ C2, AK, BK @ D21],
            [C1 + D12 @ DK @ C2, D12 @ CK, D11 + D12 @ DK @ D21],
        ]
    )
    terms[0, : len(B2), : len(B2)] += np.eye(len(B2))
    return terms


def _proposal(
    plant: Plant, vertices: Array, report_progress: Callable[[], object]
) -> tuple[Array, Array] | None:
    cp, (n, n_v), n_m = certificates.solver(), plant.B2.shape, len(plant.C2)
    h, _, _, B2, _, _, D12, C2, D21 = plant
    X, Y = (cp.Variable((n, n), symmetric=True) for _ in range(2))
    terms, gain = [cp.Variable((n + n_v, n + n_m)) for _ in plant.A], cp.Variable()
    identity = np.eye(n)
    P = cp.bmat([[X, identity], [identity, Y]])
    constraints = [cp.bmat([[X, _COUPLING * identity], [_COUPLING * identity, Y]]) >> 0]
    for p in vertices:
        A, B1, C1, D11 = (at(part, p) for part in (plant.A, plant.B1, plant.C1, plant.D11))
        K = cp.sum([weight * term for weight, term in zip([1, *p], terms, strict=True)])
        AK, BK, CK, DK = K[:n, :n], K[:n, n:], K[n:, :n], K[n:, n:]
        S = cp.bmat([[A @ X + B2 @ CK, A + B2 @ DK @ C2], [AK, Y @ A + BK @ C2]])
        B = cp.vstack([B1 + B2 @ DK @ D21, Y @ B1 + BK @ D21])
        C, D = cp.hstack([C1 @ X + D12 @ CK, C1 + D12 @ DK @ C2]), D11 + D12 @ DK @ D21
        (n_e, n_w), root = D11.shape, h**0.5
        inequality = cp.bmat(
            [
                [-S - S.T, -B, root * S.T, C.T],
                [-B.T, gain * np.eye(n_w), root * B.T, D.T],
                [root * S, root * B, P, np.zeros((2 * n, n_e))],
                [C, D, np.zeros((n_e, 2 * n)), gain * np.eye(n_e)],
            ]
        )
        constraints.append(inequality >> _MARGIN * np.eye(inequality.shape[0]))
    cost = gain + _SIZE_COST * (cp.trace(X) + cp.trace(Y))
    if not certificates.solve(
        cp.Minimize(cost), constraints, report_progress
    ) or not certificates.definite(P.value):
        return None
    K, N = _recovered(plant, X.value, Y.value, np.array([term.value for term in terms]))
    return K, gain.value / h * np.block([[Y.value, N], [N, -N]])


def _recovered(plant: Plant, X: Array, Y: Array, terms: Array) -> tuple[Array, Array]:
    """The controller's terms from the solver's variables, and the block of the Lyapunov matrix."""
    n, B2, C2, inverse = len(X), plant.B2, plant.C2, np.linalg.inv(X)
    N = (inverse + inverse.T) / 2 - Y
    A, B, C, DK = split(terms, n)
    CK, BK = C @ inverse - DK @ C2, np.linalg.solve(N, B - Y @ B2 @ DK)
    AK = np.linalg.solve(N, A @ inverse - Y @ (plant.A + B2 @ (CK + DK @ C2))) - BK @ C2
    K = np.block([[plant.h * AK, plant.h * BK], [CK, DK]])
    K[0, :n, :n] += np.eye(n)
    return K, N
