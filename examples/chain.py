"""A first model
=============

From records of a chain of 100 masses (200 states) to an LPV model of order 5.
"""

from pathlib import Path

import pyrolpv
from pyrolpv.plants import Chain

# With your own records: pyrolpv.Dataset(x=x, u=u, y=y, dt=0.1), or pyrolpv.read("log.mat", ...).
plant = Chain()
data, test = plant.training_data(), plant.test_data()

# The chain rests at zero when there is no force, so the model needs no offsets.
model = pyrolpv.fit(data, order=5, n_scheduling=3, offsets=False)
print(model, model.score(test), sep="\n\n")

run = model.simulate(test.u, x0=test.x[0])
figures = {
    "singular_values": model.projection.plot(),
    "training": model.training.plot(),
    "simulation": run.plot(test),
    "bode": pyrolpv.analysis.operating_points(model, data).plot(),
}

output = Path("output")
model.export(output / "chain.mat")
for name, figure in figures.items():
    figure.savefig(output / f"chain_{name}.png", dpi=120)
print(f"\nThe model, the MATLAB package and the plots are in {output}/")

# sphinx_gallery_thumbnail_number = 3
