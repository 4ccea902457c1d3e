"""Study a model of the chain before designing on it. The plots go to ./output/."""

from pathlib import Path

import pyrolpv
from pyrolpv import analysis

plant = pyrolpv.plants.Chain()
# Without offsets, a frozen model's steady-state gain is position over force.
model = pyrolpv.fit(plant.training_data(), order=5, n_scheduling=3, offsets=False)
print(analysis.check(model))

point = analysis.equilibrium(model, u=2.0)
print(point)
print(f"steady-state gain, frozen:     {point.frozen.dcgain():.3f} m/N")
print(f"steady-state gain, linearised: {point.linearized.dcgain():.3f} m/N")

family = analysis.frozen_family(model)
figures = {
    "frozen_bode": family.bode().plot(),
    "frozen_poles": family.poles().plot(),
    "frozen_steps": family.step(duration=20).plot(),
    "frozen_and_linearised": point.bode().plot(),
    "scheduling_box": analysis.scheduling_box(model).plot(model.simulate(plant.test_data().u)),
}
Path("output").mkdir(exist_ok=True)
for name, figure in figures.items():
    figure.savefig(f"output/{name}.png")
