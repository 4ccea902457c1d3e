"""An FMU in, and an FMU out
=========================

From the FMU of a plant to a model, a controller that is checked on that FMU, and the controller's
own FMU. It needs the extras ``fmi`` and ``lmi`` and a C compiler, and writes to ./output/.
"""

import pyrolpv

# This FMU stands in for yours, which would come from Simulink or a Modelica tool.
chain = pyrolpv.plants.Chain(n_masses=3)
stand_in = pyrolpv.fit(chain.training_data(), order=6, n_scheduling=3, progress=False)
path = stand_in.export_fmu("output/plant.fmu")

# %%
# It declares no range for its input, so we give one.
plant = pyrolpv.Simulator.from_fmu(
    path, inputs={"force": (0, 2)}, outputs=["position1"], states=chain.x_names
)
found = pyrolpv.explore(plant, error=0.01, order=4, n_scheduling=2)
print(found)

comparison = plant.compare(found.model)
print(comparison)
comparison.plot().savefig("output/fmu_bode.png")

# %%
# The controller is designed on the model, and tried on the FMU.
controller = pyrolpv.design.output_feedback(found.model, found.data, bandwidth=0.7, limits=(0, 2))
steps = controller.simulate(plant=plant)
print(steps)
steps.plot().savefig("output/fmu_steps.png")
controller.export_fmu("output/controller.fmu")
