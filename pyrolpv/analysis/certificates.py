"""Quadratic certificates for a polytope of systems, given as matrices (vertices, rows, columns).

A solver only proposes a matrix P. What P proves is then computed from it by eigenvalues.
"""

import threading
import warnings
from collections.abc import Callable
from concurrent.futures import Future, wait
from types import ModuleType
from typing import Any

import numpy as np
import scipy.linalg

from pyrolpv.data.arrays import Array
from pyrolpv.errors import require

_EPSILON = float(np.finfo(np.float64).eps)


def solver() -> ModuleType:
    return require("cvxpy", "lmi", "Solving LMIs")


def solve(
    objective: Any, constraints: list[Any], report_progress: Callable[[], object] = lambda: None
) -> bool:
    """Whether the variables now hold numbers. How good they are is for the caller to verify.

    `report_progress` is called while the solver works.
    """
    cp = solver()
    problem, outcome = cp.Problem(objective, constraints), Future[object]()

    def work() -> None:
        try:
            outcome.set_result(problem.solve(solver=cp.CLARABEL))
        except BaseException as error:
            outcome.set_exception(error)

    with warnings.catch_warnings(action="ignore", category=UserWarning):
        # Compiled code does not see Ctrl-C, so it gets a thread of its own.
        threading.Thread(target=work, daemon=True).start()
        while not wait([outcome], timeout=0.2).done:
            report_progress()
    try:
        outcome.result()
    except cp.SolverError:
        return False
    values = [variable.value for variable in problem.variables()]
    return all(value is not None and np.isfinite(value).all() for value in values)


def definite(P: Array) -> bool:
    """Whether P > 0 beyond any doubt from rounding, whatever the units of its rows."""
    if not np.isfinite(P).all() or (np.diag(P) <= 0).any():
        return False
    values = _spectrum(P)[0]
    return bool(values[0] > 100 * len(P) * _EPSILON * values[-1])


def root(P: Array) -> tuple[Array, Array, float]:
    """For a `definite` P: T with TᵀT = P, its inverse, and the rounding to allow for in T z."""
    values, vectors, size = _spectrum(P)
    T = np.sqrt(values)[:, None] * vectors.T * size
    inverse = vectors / np.sqrt(values) / size[:, None]
    return T, inverse, 100 * len(P) * _EPSILON * float(np.sqrt(values[-1] / values[0]))


def _spectrum(P: Array) -> tuple[Array, Array, Array]:
    """The eigenvalues and eigenvectors of P scaled to a unit diagonal, and that scale."""
    size = np.sqrt(np.diag(P))
    values, vectors = np.linalg.eigh((P + P.T) / 2 / np.outer(size, size))
    return values, vectors, size


def contraction(A: Array, P: Array) -> float | None:
    """The least r with AᵀPA ≤ r²P at every vertex, if P > 0 and r < 1; else None."""
    if not definite(P):
        return None
    rate = float(stretches(A, P).max())
    return rate if rate < 1 - root(P)[2] else None


def stretches(A: Array, P: Array) -> Array:
    """For a `definite` P, the least r with AᵀPA ≤ r²P at each vertex."""
    T, inverse, _ = root(P)
    A = T @ A @ inverse
    return np.sqrt(np.linalg.eigvalsh(A.mT @ A)[:, -1])


def proven_gain(A: Array, B: Array, C: Array, D: Array, P: Array) -> float:
    """The least γ with [A B]ᵀP[A B] + [C D]ᵀ[C D] ≤ diag(P, γ²I) at every vertex, or infinity."""
    if not definite(P):
        return np.inf
    T, inverse, rounding = root(P)
    left = np.concatenate([T @ A @ inverse, C @ inverse], axis=1)
    right = np.concatenate([T @ B, D], axis=1)
    room = (1 - rounding) * np.eye(len(P)) - left.mT @ left
    if np.linalg.eigvalsh(room).min() <= 0:
        return np.inf
    cross = left.mT @ right
    schur = right.mT @ right + cross.mT @ np.linalg.solve(room, cross)
    return float(np.sqrt(np.linalg.eigvalsh(schur).max() * (1 + rounding)))


def central_coordinates(A: Array) -> tuple[Array, Array]:
    """T, and its inverse, such that the polytope's centre shrinks the length of T z.

    They balance the centre's two Gramians, which undoes a skewed choice of z and treats slow and
    fast poles alike. If the vertices are close, P = TᵀT serves them all.
    """
    T = inverse = np.eye(A.shape[1])
    for _ in range(3):
        centre = T @ A.mean(axis=0) @ inverse
        observed, reached = _gramian(centre.T), _gramian(centre)
        if observed is None or reached is None:
            break
        left, values, _ = np.linalg.svd(observed.T @ reached)
        T = (observed @ left / np.sqrt(values)).T @ T
        inverse = np.linalg.inv(T)
    return T, inverse


def _gramian(A: Array) -> Array | None:
    """L with LLᵀ ≈ A LLᵀ Aᵀ + I, never singular; None if A is not stable."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        try:
            W = scipy.linalg.solve_discrete_lyapunov(A, np.eye(len(A)), method="bilinear")
            values, vectors = np.linalg.eigh((W + W.T) / 2)
        except ValueError:
            return None
    return vectors * np.sqrt(np.maximum(values, 1e-14 * values[-1])) if values[-1] > 0 else None


def common_lyapunov(A: Array) -> Array | None:
    """A solver's proposal for P > 0 with AᵀPA < P at every vertex."""
    cp, n = solver(), A.shape[1]
    T, inverse = central_coordinates(A)
    A = T @ A @ inverse
    # Measured against the centre's own decrease, each LMI is of size one, slow poles or not.
    decrease = np.eye(n) - A.mean(axis=0).T @ A.mean(axis=0)
    G = root(decrease)[1] if definite(decrease) else np.eye(n)
    X, margin = cp.Variable((n, n), symmetric=True), cp.Variable()
    constraints = [X >> 0, cp.trace(X) == n]
    constraints += [G.T @ X @ G - F.T @ X @ F >> margin * np.eye(n) for F in A @ G]
    return T.T @ X.value @ T if solve(cp.Maximize(margin), constraints) else None


def gain_bound(A: Array, B: Array, C: Array, D: Array, P: Array, *, optimize: bool) -> float:
    """A proven bound on the ℓ2 gain, from a stability certificate P; tightened by LMIs if asked."""
    T, inverse, _ = root(P)
    A, B, C = T @ A @ inverse, T @ B, C @ inverse
    if not (B.any() and C.any()):
        return float(np.linalg.norm(D, 2, axis=(1, 2)).max())
    # c I proves a bound once c exceeds `least`; above that, the bound has one minimum.
    identity = np.eye(len(P))
    least = np.linalg.eigvalsh(C @ np.linalg.solve(identity - A.mT @ A, C.mT)).max()
    multiples = [least * (1 + extra) * identity for extra in np.geomspace(1e-4, 1e4, 17)]
    bound, best = _best(A, B, C, D, multiples)
    if not optimize:
        return bound
    for _ in range(4):
        if not np.isfinite(bound) or (proposal := _bounded_real(A, B, C, D, best, bound)) is None:
            break
        # The optimum is on the edge of what is feasible: a little of a safe P moves it inside.
        blends = [proposal + share * best for share in np.geomspace(1e-10, 1, 21)]
        before, (bound, best) = bound, _best(A, B, C, D, [best, *blends])
        if bound > before / 3:  # The problem was well scaled, so solving it again gains nothing.
            break
    return bound


def _best(A: Array, B: Array, C: Array, D: Array, candidates: list[Array]) -> tuple[float, Array]:
    bounds = [proven_gain(A, B, C, D, P) for P in candidates]
    return min(bounds), candidates[int(np.argmin(bounds))]


def _bounded_real(A: Array, B: Array, C: Array, D: Array, P: Array, bound: float) -> Array | None:
    """A solver's proposal for the best P, in coordinates where the known P and its bound are 1."""
    cp, (n, n_u) = solver(), B.shape[1:]
    T, inverse, _ = root(P)
    states = np.concatenate([T @ A @ inverse, T @ B / bound], axis=2)
    outputs = np.concatenate([C @ inverse, D / bound], axis=2)
    X, square = cp.Variable((n, n), symmetric=True), cp.Variable()
    zeros = np.zeros((n, n_u))
    supply = cp.bmat([[X, zeros], [zeros.T, square * np.eye(n_u)]])
    pairs = zip(states, outputs, strict=True)
    constraints = [X >> 0, *(supply - F.T @ X @ F - G.T @ G >> 0 for F, G in pairs)]
    return T.T @ X.value @ T if solve(cp.Minimize(square), constraints) else None
