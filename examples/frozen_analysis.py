"""Bode plots and certificates
===========================

Study a model of the chain before designing on it. The plots go to ./output/.
"""

from pathlib import Path

import pyrolpv
from pyrolpv import analysis

plant = pyrolpv.plants.Chain()
data = plant.training_data()
model = pyrolpv.fit(data, order=5, n_scheduling=3)
form = analysis.velocity_form(model, data)
print(form)
print(analysis.check(form))

point = analysis.equilibrium(model, u=2.0)
print(point)
systems = {
    "the model, frozen": point.frozen,
    "the model, linearised": point.linearized,
    "the velocity form, frozen": form.frozen(form.schedule(point.z, point.u)),
}
for name, system in systems.items():
    print(f"steady-state gain of {name}: {system.dcgain():.3f} m/N")

family = analysis.frozen_family(form)
figures = {
    "operating_points": analysis.operating_points(model, data).plot(),
    "frozen_bode": family.bode().plot(),
    "frozen_poles": family.poles().plot(),
    "frozen_steps": family.step(duration=20).plot(),
    "frozen_and_linearised": point.bode().plot(),
    "scheduling_box": analysis.scheduling_box(form).plot(model.simulate(plant.test_data().u)),
}
Path("output").mkdir(exist_ok=True)
for name, figure in figures.items():
    figure.savefig(f"output/{name}.png")
