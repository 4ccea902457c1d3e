"""jax-sysid's qLPVModel. Arguments: order, n_p, L-BFGS-B evaluations, ridge, samples to use."""

import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
from jax_sysid.models import qLPVModel

jax.config.update("jax_enable_x64", True)
order, n_p, budget, ridge, count = (
    float(a) if "e" in a or "." in a else int(a) for a in sys.argv[1:]
)
data = np.load("data.npz")
u, y = data["u"][:count], data["y"][:count]


def scaled(values, like):
    return (values - like.mean(axis=0)) / like.std(axis=0)


def schedule(x, u, parameters):
    first, bias, last = parameters
    return last @ jnp.tanh(first @ jnp.concatenate([x, u]) + bias)


rng = np.random.default_rng(0)
shapes = [(10, order + u.shape[1]), (10,), (n_p, 10)]
guess = [0.3 * rng.normal(size=shape) for shape in shapes]
guess[-1] *= 0.1

start = time.perf_counter()
model = qLPVModel(order, y.shape[1], u.shape[1], n_p, schedule, guess, feedthrough=True)
model.loss(rho_x0=ridge, rho_th=ridge)
model.optimization(adam_epochs=0, lbfgs_epochs=budget, iprint=-1)
model.fit(scaled(y, y), scaled(u, u), LTI_training=True)
result = {"seconds": time.perf_counter() - start}

for i in range(len(data.files) // 2 - 1):
    inputs, outputs = scaled(data[f"u{i}"], u), scaled(data[f"y{i}"], y)
    x0 = model.learn_x0(inputs[:50], outputs[:50])
    result[f"y{i}"] = np.array(model.predict(x0, inputs)[0]) * y.std(axis=0) + y.mean(axis=0)
np.savez("result.npz", **result)
