"""The measured rotary pendulum of Dahdah and Forbes, and a model's run under its controller."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from pyrolpv import Dataset, Model
from pyrolpv.data.arrays import Array

PROPORTIONAL, DERIVATIVE, FILTER, LIMIT = np.array([6, 30]), np.array([1.8, 2.5]), 50, 10


def episodes(folder: Path, part: str) -> dict[str, Array]:
    """u, y, the reference r and the feedforward f (episodes, N, any), d0 (episodes, 2), and dt."""
    with np.load(folder / "measured" / "rotary_pendulum.npz") as file:
        found = {key: file[f"{key}_{part}"].astype(float) for key in ("u", "y", "r", "f", "d0")}
        return found | {"dt": file["dt"]}


def dataset(runs: dict[str, Array]) -> Dataset:
    return Dataset(u=list(runs["u"]), y=list(runs["y"]), dt=float(runs["dt"]))


def r_squared(model: Model, runs: dict[str, Array]) -> float:
    """The mean over angles and episodes. The first `lags` samples only set the state."""

    def advance(z: Array, u: Array) -> list[Array]:
        weights = np.column_stack([np.ones(len(z)), model.schedule(z, u)])
        result = np.einsum("bp,pij,bj->bi", weights, model.M, np.hstack([z, u - model.u_offset]))
        return np.hsplit(result + np.r_[model.z_offset, model.y_offset], [model.order])

    return _under_control(advance, model.encode(_past(runs, model.lags)), model.lags, runs)


def arx_r_squared(train: dict[str, Array], runs: dict[str, Array], lags: int = 30) -> float:
    """The like for a linear ARX model by least squares, whose state is its past."""
    samples = range(lags, train["y"].shape[1])
    pasts = np.vstack([_past(train, lags, k) for k in samples])
    weights = np.linalg.lstsq(pasts, np.vstack([train["y"][:, k] for k in samples]))[0]

    def advance(past: Array, u: Array) -> list[Array]:
        y, (old_y, old_u) = past @ weights, np.hsplit(past, [2 * lags])
        return [np.hstack([y, old_y[:, :-2], u, old_u[:, :-1]]), y]

    return _under_control(advance, _past(runs, lags), lags, runs)


def _past(runs: dict[str, Array], lags: int, k: int | None = None) -> Array:
    """Each episode's y and u before sample k, newest first; by default the first ones."""
    rows = (lags if k is None else k) - np.arange(1, lags + 1)
    return np.hstack([runs[key][:, rows].reshape(len(runs[key]), -1) for key in "yu"])


def _under_control(advance: Callable, z: Array, first: int, runs: dict[str, Array]) -> float:
    u, y, r, f, d, dt = (runs[key] for key in ("u", "y", "r", "f", "d0", "dt"))
    found = y.copy()
    before, drive = r[:, 0] - y[:, 0], u[:, first - 1]
    for k in range(1, y.shape[1]):
        if k >= first:
            found[:, k] = advance(z, drive)[1]
        error = r[:, k] - found[:, k]
        d, before = (d + FILTER * (error - before)) / (1 + FILTER * dt), error
        if k >= first:
            drive = (f[:, k, 0] - error @ PROPORTIONAL - d @ DERIVATIVE)[:, None].clip(
                -LIMIT, LIMIT
            )
            z = advance(z, drive)[0].clip(-1e6, 1e6)
    return float(np.mean(1 - np.mean((found - y)[:, first:] ** 2, axis=1) / y[:, first:].var(1)))


def fastest_growth(model: Model, runs: dict[str, Array]) -> float:
    """The largest real part of a pole in rad/s, at rest in the upright position."""
    z = model.encode(np.zeros(3 * model.lags))
    return float(np.log(np.abs(model.linearize(z, [0.0]).poles()).max()) / runs["dt"])
