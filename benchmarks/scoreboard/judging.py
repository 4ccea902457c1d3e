"""One fit of a scoreboard's case, by whichever pyrolpv is first on the path.

It uses only names that are public in every release.
"""

import time
import warnings
from typing import Any

import numpy as np
from drawn import Case, Record
from families import Array, Plant

import pyrolpv

#: The test's first samples only set the state. A plant under a controller is run so far ahead.
WARMUP, STEPS = 200, 20
#: No error counts as larger than that of no model at all.
USELESS = 1.0
POINTS = np.exp(1j * np.geomspace(0.005, 2, 80))


def warm_up() -> None:
    """Compile the kernels, so that no case pays for that."""
    u = np.random.default_rng(0).normal(size=200)
    data, quick = (
        pyrolpv.Dataset(u=u, y=np.convolve(u, [0, 1, 0.5])[:200]),
        pyrolpv.Search(effort=0.05),
    )
    with warnings.catch_warnings(action="ignore"):
        for noise in ("white", "coloured"):
            pyrolpv.fit(data, order=2, n_scheduling=1, noise=noise, optimizer=quick, progress=False)


def judged(case: Case, seed: int, options: dict[str, Any]) -> dict[str, Any]:
    """The four figures, and what the fit warned of."""
    plant, record, test = case.drawn()
    data, start = pyrolpv.Dataset(**record._asdict(), dt=plant.dt), time.process_time()
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = pyrolpv.fit(data, seed=seed, progress=False, **options)
    seconds = time.process_time() - start
    with warnings.catch_warnings(action="ignore"):
        errors = run_error(model, plant, test), bode_error(model, plant, test)
    run, bode = np.fmin(errors, USELESS).tolist()
    said = {"warnings": [str(each.message) for each in caught], "notes": model.training.notes}
    return {"run": run, "bode": bode, "order": model.order, "seconds": seconds} | said


def run_error(model: pyrolpv.Model, plant: Plant, test: Record) -> float:
    """The root mean square of the outputs' errors, over their spreads."""
    data = pyrolpv.Dataset(x=test.x if model.n_states else None, u=test.u, y=test.y, dt=plant.dt)
    score = model.score(data, None if plant.pid is None else STEPS, warmup=WARMUP)
    return float(np.sqrt(np.mean(np.square(score.y.channel_rmse / test.y.std(axis=0)))))


def bode_error(model: pyrolpv.Model, plant: Plant, test: Record) -> float:
    """The largest relative error within 30 dB of the peak, at the worst of three rest points."""
    units, errors = test.u.std(axis=0) / test.y.std(axis=0)[:, None], []
    for level in (0.3, 0.5, 0.7):
        x, u = plant.rest(level)
        true = units * plant.response(x, u, POINTS)
        system = model.linearize(_state_at_rest(model, plant, x, u), u)
        miss = units * np.moveaxis(system(POINTS, squeeze=False), 2, 0) - true
        miss, size = np.linalg.norm([miss, true], axis=(2, 3))
        errors.append((miss / size)[size > 0.03 * size.max()].max())
    return float(np.max(errors))


def _state_at_rest(model: pyrolpv.Model, plant: Plant, x: Array, u: Array) -> Array:
    """As the model encodes it, and in open loop after it has had time to settle."""
    past = np.tile(u, (model.lags, 1)), np.tile(plant.h(x, u), (model.lags, 1))
    start = {"x0": x} if model.n_states else {"past": past}
    run = model.simulate(np.tile(u, (WARMUP, 1)), **start)
    return run.z[-1 if plant.pid is None and not run.diverged else 0]
