"""Design a gain-scheduled controller on an order-5 model, and run it on the 200-state chain.

It needs cvxpy, and writes its plot to ./output/.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pyrolpv

plant = pyrolpv.plants.Chain()
model = pyrolpv.fit(plant.training_data(), order=5, n_scheduling=3)
# Designed where the data put p: the empty corners of the box can rule out integral action.
feedback = pyrolpv.analysis.state_feedback(model, time_scale=0.3, region="data")
print(feedback)

reference = np.repeat([0.3, 0.9, 0.5], 200)  # metres, 20 s each
x, u, integral = np.zeros(200), np.zeros(1), None
log = []
for target in reference:
    y, z = plant.output(x), model.encode(x)
    p = model.schedule(z, u)
    log.append([*y, *u, *p])
    x = plant.step(x, u)
    u, integral = feedback.step(z=z, u=u, p=p, error=target - y, integral=integral)

t = plant.dt * np.arange(len(reference))
position, force, scheduling = np.hsplit(np.array(log), [1, 2])
print("error 10 s after each step (m):", (reference - position[:, 0])[100::200])

figure, (top, middle, bottom) = plt.subplots(3, sharex=True, figsize=(8, 6), layout="constrained")
top.step(t, reference, "k--", where="post", lw=1, label="reference")
top.plot(t, position, label="200-state plant")
top.set(ylabel="position (m)", title="Gain-scheduled state feedback from the order-5 model")
middle.step(t, force, where="post")
middle.set(ylabel="force (N)")
bottom.axhspan(-1, 1, color="0.92", label="box")
bottom.plot(t, scheduling, label=["p1", "p2", "p3"])
bottom.set(xlabel="time (s)", ylabel="scheduling")
for axes in (top, bottom):
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
Path("output").mkdir(exist_ok=True)
figure.savefig("output/closed_loop.png")
