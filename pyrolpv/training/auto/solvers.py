"""Levenberg-Marquardt, and L-BFGS for models with too many parameters for it.

Both minimise error + penalty + ridge * size, and yield each accepted point. The ridge is `prior`
times the noise that the errors suggest: the better the data is explained, the less it holds back.
"""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import minimize

from pyrolpv.data.arrays import Array
from pyrolpv.training.auto.candidate import Form
from pyrolpv.training.auto.objective import Objective, Point

#: JᵀJ costs as much as one gradient for every hundred or so entries in a step's Jacobian.
_MOST_ENTRIES_A_STEP = 12_000
_GRADIENTS_AN_ITERATION = 40
_CHORD_ITERATIONS, _MOST_ATTEMPTS = 4, 8


def iterate(objective: Objective, point: Point, prior: float) -> Iterator[Point]:
    """Ever better points, until there is no more progress."""
    solver = levenberg_marquardt if is_small(objective.form) else quasi_newton
    return solver(objective, point, prior)


def is_small(form: Form) -> bool:
    """Whether JᵀJ is worth forming."""
    return form.entries_a_step <= _MOST_ENTRIES_A_STEP


def levenberg_marquardt(objective: Objective, point: Point, prior: float) -> Iterator[Point]:
    """Damped Gauss-Newton steps, each bent to follow the valley that it is in.

    The step δ solves Jᵀ r(x + δ) + damping δ = 0. Plain LM is the first chord iteration on that
    equation; further ones reuse the factorisation and cost only a simulation and its adjoint.
    """
    damping = 10 * point.error
    while point.error > 0:
        local = _LocalModel(objective, point, prior * objective.noise(point))
        for attempt in range(_MOST_ATTEMPTS):
            best = local.step(damping)
            if best is not point:
                break
            damping *= 4 * 2**attempt
        else:
            return
        point, damping = best, damping / 4
        yield point


class _LocalModel:
    """The linearisation at one point, from which steps of any damping can be tried."""

    def __init__(self, objective: Objective, point: Point, ridge: float) -> None:
        self.objective, self.point, self.ridge = objective, point, ridge
        self.equations = objective.normal_equations(point)
        self.gradient = objective.pullback(point, point)
        residuals, jacobian = objective.penalty_terms(point.x)
        held = ridge * objective.held_back
        self.curvature = jacobian.T @ jacobian + np.diag(held)
        self.slope = jacobian.T @ residuals + held * point.x[: len(held)]

    def step(self, damping: float) -> Point:
        """The best of the chord iterates, or the point itself if none is better."""
        objective, best, n = self.objective, self.point, len(self.slope)
        try:
            solve = self.equations.solver(self.curvature, damping)
        except np.linalg.LinAlgError:
            return best
        step, gradient = np.zeros(len(best.x)), self.gradient
        start, previous = best.cost(self.ridge), np.inf
        for remaining in reversed(range(_CHORD_ITERATIONS)):
            rest = damping * step
            rest[:n] += self.slope + self.curvature @ step[:n]
            step = step - solve(gradient + rest)
            if not np.isfinite(step).all():
                break
            trial = objective.evaluate(self.point.x + step)
            cost = trial.cost(self.ridge)
            best = trial if cost < best.cost(self.ridge) else best
            if not remaining or not previous - cost > 0.1 * abs(start - cost):
                break
            previous, gradient = cost, objective.pullback(self.point, trial)
        return best


def quasi_newton(objective: Objective, point: Point, prior: float) -> Iterator[Point]:
    """L-BFGS on adjoint gradients, in variables that make M's regressors orthonormal."""
    while point.error > 0:
        ridge = prior * objective.noise(point)
        moved = _lbfgs_round(objective, point, ridge)
        if not moved.cost(ridge) < point.cost(ridge):
            return
        point = moved
        yield point


def _lbfgs_round(objective: Objective, point: Point, ridge: float) -> Point:
    form, n, cost = objective.form, objective.n_shared, point.cost(ridge)
    neurons = np.vstack([run.neurons for run in point.runs])[:: 1 + len(objective.rows) // 20_000]
    p = np.hstack([np.ones((len(neurons), 1)), neurons[:, neurons.shape[1] - form.n_p :]])
    regressors = (p[:, :, None] * neurons[:, None, : len(form.feeds)]).reshape(len(p), -1)
    gram = regressors.T @ regressors / len(p)
    places = form.split(np.arange(len(form.free)))[0].swapaxes(0, 1).reshape(-1, len(gram))
    groups = []
    for rows in (places[: form.n_z], places[form.n_z :]):
        free = form.free[rows].any(axis=0)
        values, axes = np.linalg.eigh(gram[np.ix_(free, free)])
        groups.append((rows[:, free], axes / np.sqrt(values + 1e-3) @ axes.T))
    scale = np.r_[objective.free, np.full(len(point.x) - n, np.sqrt(len(objective.z0)))]
    scale *= np.sqrt(cost / objective.n_steps)

    def stretch(v: Array) -> Array:
        result = v * scale
        for rows, root in groups:
            result[rows] = result[rows] @ root
        return result

    def log_cost(v: Array) -> tuple[float, Array]:
        trial = objective.evaluate(point.x + stretch(v))
        gradient, total = objective.pullback(trial, trial), trial.cost(ridge)
        residuals, jacobian = objective.penalty_terms(trial.x)
        gradient[:n] += jacobian.T @ residuals + ridge * objective.held_back * trial.x[:n]
        return float(np.log(total)), np.nan_to_num(
            stretch(2 * gradient / total), posinf=0, neginf=0
        )

    options = {"maxiter": _GRADIENTS_AN_ITERATION, "maxcor": 20, "ftol": 0, "gtol": 0}
    found = minimize(log_cost, np.zeros(len(point.x)), jac=True, method="L-BFGS-B", options=options)
    return objective.evaluate(point.x + stretch(found.x))
