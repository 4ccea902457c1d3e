"""A rig under feedback
====================

From the record of an inverted pendulum under its PID controller to the Bode plot of the pendulum
alone. The plots go to ./output/.
"""

from pathlib import Path

import control
import matplotlib.pyplot as plt
import numpy as np

import pyrolpv

# This loop stands in for your rig. The reference steps, and a test signal is added to the torque.
rng, dt, count = np.random.default_rng(0), 0.02, 4_000
reference = np.convolve(rng.uniform(-1, 1, 60).repeat(70), np.ones(12) / 12)[:count]
test_signal = rng.uniform(-3, 3, count // 4).repeat(4)
angle = speed = integral = rate = load = before = 0.0
log = []
for k in range(count):
    measured = angle + 0.005 * rng.normal()
    integral += dt * (reference[k] - measured)
    rate, before = 0.3 * rate + 0.7 * (measured - before) / dt, measured
    torque = 80 * (reference[k] - measured) + 60 * integral - 14 * rate + test_signal[k]
    load = 0.95 * load + 0.1 * rng.normal()
    log.append([k * dt, torque, measured])
    acceleration = 20 * np.sin(angle) - 0.3 * speed + torque + load
    angle, speed = angle + dt * speed + dt**2 / 2 * acceleration, speed + dt * acceleration
Path("output").mkdir(exist_ok=True)
np.savetxt("output/rig.csv", log, delimiter=",", header="time_s,torque,angle", comments="")

# The fit needs no hint. Its notes say that it found feedback and an unstable pole.
data = pyrolpv.read("output/rig.csv", u="torque", y="angle")
model = pyrolpv.fit(data)
print(model.score(data))

# Linearise where the pendulum is held still: for the past, give a constant torque and angle.
systems = {}
for held in (0.0, 0.8):
    u = np.full((model.lags, 1), -20 * np.sin(held))
    z = model.simulate(u, past=(u, np.full_like(u, held))).z[0]
    systems[held] = model.linearize(z, u[0])
    pole = np.log(np.abs(systems[held].poles()).max()) / dt
    print(f"at {held} rad: a pole at {pole:.2f} rad/s")

omega = np.geomspace(0.5, 50, 100)
figure, (gain, phase) = plt.subplots(2, sharex=True, figsize=(7, 5), layout="constrained")
for held, system in systems.items():
    true = control.c2d(control.tf(1, [1, 0.3, -20 * np.cos(held)]), dt)
    for plant, style in ((true, dict(c="0.8", lw=5)), (system, dict(label=f"at {held} rad"))):
        response = control.frequency_response(plant, omega)
        gain.semilogx(omega, 20 * np.log10(response.magnitude), **style)
        phase.semilogx(omega, np.degrees(response.phase) % 360 - 360, **style)
gain.set(ylabel="magnitude (dB)", title="The model, and in grey the true pendulum")
phase.set(xlabel="frequency (rad/s)", ylabel="phase (degrees)")
gain.legend()
figure.savefig("output/under_feedback.png")
