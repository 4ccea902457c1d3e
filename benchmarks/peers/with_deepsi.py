"""deepSI's SUBNET_LPV. Arguments: order, n_p, batches, lags, steps in a window."""

import sys
import time

import deepSI
import numpy as np
import torch

order, n_p, budget, lags, window = map(int, sys.argv[1:])
data = np.load("data.npz")
torch.manual_seed(0)
# Its checkpoints go to this run's temporary folder, not to the user's home.
deepSI.fitting.get_checkpoint_dir = lambda: "."


def record(u, y):
    """The model wants signals of zero mean."""
    u, y = ((v - data[key].mean(axis=0)) / data[key].std(axis=0) for v, key in [(u, "u"), (y, "y")])
    return deepSI.Input_output_data(u=u, y=y)


whole = record(data["u"], data["y"])
cut = max(len(data["u"]) * 4 // 5, len(data["u"]) - 3_000)

start = time.perf_counter()
n_u, n_y, norm = deepSI.get_nu_ny_and_auto_norm(whole)
model = deepSI.models.SUBNET_LPV(n_u, n_y, norm, order, n_p, lags, lags)
# With its unbounded scheduling network, training ended in a NaN loss.
model.scheduling_net.register_forward_hook(lambda module, inputs, p: torch.tanh(p))
deepSI.fit(model, whole[:cut], whole[cut:], n_its=budget, T=window, val_freq=budget // 20)
result = {"seconds": time.perf_counter() - start}

for i in range(len(data.files) // 2 - 1):
    # The first `lags` samples set the state, so the run starts at sample 50, as the others do.
    test = record(data[f"u{i}"], data[f"y{i}"])
    with torch.no_grad():
        found = np.vstack([test.y[: 50 - lags], model.simulate(test[50 - lags :]).y])
    result[f"y{i}"] = found * data["y"].std(axis=0) + data["y"].mean(axis=0)
np.savez("result.npz", **result)
