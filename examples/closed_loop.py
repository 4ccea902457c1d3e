"""A closed loop
=============

From data files to a closed loop on the 200-state chain, with one noisy sensor. The model has
order 12, and the controller is designed on a smaller form of it. It writes to ./output/.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pyrolpv

# These files stand in for your own records.
plant = pyrolpv.plants.Chain()
Path("output").mkdir(exist_ok=True)
for number, run in enumerate(plant.training_data().experiments):
    np.savez(f"output/record{number}.npz", x=run.x, u=run.u, y=run.y)

data = pyrolpv.read("output/record*.npz", x="x[:, :]", u="u", y="y", dt=0.1)
model = pyrolpv.fit(data, order=12, n_scheduling=3)
noise = 0.007  # m. The records have none, so the observer is told of it.
observer = pyrolpv.design.observer(model, data, sensor_noise=noise**2)
controller = pyrolpv.design.output_feedback(
    model, data, bandwidth=0.7, limits=(-0.5, 2.5), observer=observer
)
print(controller, controller.margins(), sep="\n")

# matlab/gain_scheduling.m makes a design of its own, on a small form along the position.
form = pyrolpv.analysis.velocity_form(model, data, 2, along=model.y_names, order=3)
form.save("output/chain_form.mat")

rng, x, log = np.random.default_rng(0), np.zeros(200), []
loop = controller.start(u=0, y=0)
for reference in np.repeat([0.3, 1.0, 0.5], 200):
    y = plant.output(x)
    u = loop.step(reference=reference, y=y + noise * rng.normal())
    x = plant.step(x, u)
    log.append([reference, *y, *u])

t, (references, position, force) = plant.dt * np.arange(len(log)), np.transpose(log)
figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(8, 5), layout="constrained")
top.step(t, references, "k--", where="post", lw=1, label="reference")
top.plot(t, position, label="200-state plant")
top.set(ylabel="position (m)", title="Gain-scheduled output feedback from the order-12 model")
top.legend()
bottom.step(t, force, where="post")
bottom.set(xlabel="time (s)", ylabel="force (N)")
figure.savefig("output/closed_loop.png")
