"""opinf's DiscreteModel. Arguments: order, lags, polynomial degree.

The ridge is the one that does best in free run on the training data.
"""

import sys
import time
import warnings

import numpy as np
import opinf

warnings.simplefilter("ignore")
order, lags, degree = map(int, sys.argv[1:])
data = np.load("data.npz")
n_x = data["x"].shape[2]


def stacked(x):
    """(lags * n_x, samples), at rest before the first sample."""
    padded = np.vstack([x[:1]] * (lags - 1) + [x])
    return np.hstack([padded[lag : lag + len(x)] for lag in reversed(range(lags))]).T


def predict(model, x, u):
    z = model.predict(basis.compress(stacked(x)[:, 0]), len(x), u[: len(x) - 1].T)
    return basis.decompress(z)[:n_x].T


def learn(ridge):
    model = opinf.models.DiscreteModel("cAHG"[: degree + 1] + "B", opinf.lstsq.L2Solver(ridge))
    return model.fit(now, after, inputs)


def error(model):
    runs = zip(data["x"][::3], data["u"][::3], strict=True)
    return np.nan_to_num(np.mean([(predict(model, x, u) - x) ** 2 for x, u in runs]), nan=np.inf)


start = time.perf_counter()
snapshots = [stacked(x) for x in data["x"]]
basis = opinf.basis.PODBasis(num_vectors=order).fit(np.hstack(snapshots))
reduced = [basis.compress(s) for s in snapshots]
now, after = np.hstack([z[:, :-1] for z in reduced]), np.hstack([z[:, 1:] for z in reduced])
inputs = np.hstack([u[: z.shape[1] - 1].T for u, z in zip(data["u"], reduced, strict=True)])
best = min((learn(ridge) for ridge in (1e-6, 1e-4, 1e-2, 1e-1, 1, 10)), key=error)
seconds = time.perf_counter() - start
tests = zip(data["test_x"], data["test_u"], strict=True)
np.savez("result.npz", seconds=seconds, x=np.array([predict(best, x, u) for x, u in tests]))
