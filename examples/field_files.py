"""From a 2-D field's files to a model
===================================

A plate with a hole is heated in one corner, and cools by radiation. Its simulator writes a netCDF
file for each run. Read those, fit a model, and put its prediction back on the plate's grid.

It needs ``pip install ".[fields]"``. The files and the plot go to ./output/.
"""

from pathlib import Path

import numpy as np
import xarray
from matplotlib import pyplot

import pyrolpv

folder, rng = Path("output"), np.random.default_rng(0)
folder.mkdir(exist_ok=True)
north, east = np.mgrid[:24, :36]
metal = np.hypot(north - 12, east - 16) > 5
heater = metal * np.exp(-((north - 5) ** 2 + (east - 5) ** 2) / 20)


def simulate(path, steps=200):
    """Stands in for your simulator. Heat flows between cells of metal, and they radiate."""
    power = rng.uniform(0, 60, steps).repeat(rng.integers(5, 30, steps))[:steps]
    now, snapshots = np.full(metal.shape, 300.0), []
    for level in power:
        snapshots.append(np.where(metal, now, np.nan))
        for _ in range(25):
            down = np.pad(np.diff(now, axis=0) * metal[1:] * metal[:-1], [(1, 1), (0, 0)])
            across = np.pad(np.diff(now, axis=1) * metal[:, 1:] * metal[:, :-1], [(0, 0), (1, 1)])
            now = now + 0.2 * (np.diff(down, axis=0) + np.diff(across, axis=1))
            now += 0.2 * level * heater - 5e-12 * (now**4 - 300.0**4)
    variables = {"temperature": (("time", "y", "x"), snapshots), "power": ("time", power)}
    time = ("time", 5.0 * np.arange(steps), {"units": "seconds"})
    xarray.Dataset(variables, {"time": time}).to_netcdf(path, engine="h5netcdf")


for name in ["test", *(f"run{number}" for number in range(5))]:
    simulate(folder / f"plate_{name}.nc")

# %%
# Each file is an experiment. The cells in the hole are masked, so they are no states.
data = pyrolpv.read(folder / "plate_run*.nc", x="temperature", u="power")
test = pyrolpv.read(folder / "plate_test.nc", x="temperature", u="power")
model = pyrolpv.fit(data, order=5, n_scheduling=2)
print(data, model.score(test), sep="\n\n")

# %%
# ``on_grid`` turns states back into the field. Here is the last snapshot of a free run.
run, last = model.simulate(test.u, x0=test.x[0]), len(test.u) - 1
true, predicted = (test.on_grid(x[last])["temperature"] for x in (test.x, run.x))

figure, axes = pyplot.subplots(1, 3, figsize=(10, 2.6), layout="constrained")
scale = {"vmin": np.nanmin(true), "vmax": np.nanmax(true), "cmap": "inferno", "origin": "lower"}
axes[0].imshow(true, **scale)
figure.colorbar(axes[1].imshow(predicted, **scale), ax=axes[:2], label="temperature (K)")
peak = np.nanmax(np.abs(predicted - true))
error = axes[2].imshow(predicted - true, "RdBu_r", vmin=-peak, vmax=peak, origin="lower")
figure.colorbar(error, label="error (K)")
for panel, title in zip(axes, ("plant", "model of order 5", "difference"), strict=True):
    panel.set(title=title, xticks=[], yticks=[])
figure.savefig(folder / "field_files.png")
