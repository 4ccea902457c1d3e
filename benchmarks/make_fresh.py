"""Simulate three plants, from other people's packages, that had no part in developing the defaults.

    python benchmarks/make_fresh.py FOLDER

It writes a file for each plant to FOLDER/large, and does not need pyrolpv.
docs/benchmarks.md says what to install.
"""

import numpy as np
from make_large import Run, main

STEPS = 300


def _levels(rng: np.random.Generator, *bounds: tuple[float, float]) -> np.ndarray:
    """(STEPS, inputs) random levels, each held for 3 to 29 samples."""
    draws = (rng.uniform(*pair, STEPS).repeat(rng.integers(3, 30, STEPS)) for pair in bounds)
    return np.column_stack([draw[:STEPS] for draw in draws])


def combustor(rng: np.random.Generator) -> Run:
    """Steps of 2 ms of three stirred reactors in a row, which burn methane by GRI-Mech 3.0.

    x is each one's temperature and 53 mass fractions. u is the equivalence ratio and the mass flow
    in kg/s. y is the temperature, the NO and the CO at the exit.
    """
    import cantera

    def mixture(ratio: float) -> cantera.Solution:
        gas.TP = 600, cantera.one_atm
        gas.set_equivalence_ratio(ratio, "CH4", {"O2": 1, "N2": 3.76})
        return gas

    gas, u = cantera.Solution("gri30.yaml"), _levels(rng, (0.6, 1.0), (0.005, 0.02))
    # The feed is blended from a lean and a rich supply.
    lean, rich, outlet = (cantera.Reservoir(mixture(ratio), clone=True) for ratio in (0.6, 1, 1))
    mixture(u[0, 0]).equilibrate("HP")
    stages = [cantera.IdealGasReactor(gas, volume=1e-3, clone=True) for _ in range(3)]
    feeds = [cantera.MassFlowController(supply, stages[0], mdot=0.0) for supply in (lean, rich)]
    for before, after in zip(stages, [*stages[1:], outlet], strict=True):
        cantera.Valve(before, after, K=1e-4)
    network, x = cantera.ReactorNet(stages), []
    for ratio, flow in np.vstack([u[[0] * 50], u]):
        x.append(np.concatenate([[stage.T, *stage.Y] for stage in stages]))
        feeds[0].mass_flow_rate = flow * (1 - ratio) / 0.4
        feeds[1].mass_flow_rate = flow * (ratio - 0.6) / 0.4
        network.reinitialize()
        network.advance(network.time + 0.002)
    states = np.array(x[50:])
    return states, u, states[:, [108, *(109 + gas.species_index(s) for s in ("NO", "CO"))]]


def power_grid(rng: np.random.Generator) -> Run:
    """Steps of 0.1 s of ANDES's IEEE 14-bus system, with its exciters and governors, from rest.

    x is its differential states, with the rotor angles taken from the first one's. u is the
    changes in the first exciter's reference and in the largest load's resistive part, per unit.
    y is the first generator's speed and the last bus's voltage.
    """
    import andes

    andes.config_logger(stream_level=50)
    grid = andes.load(
        andes.get_case("ieee14/ieee14_full.xlsx"), default_config=True, no_output=True
    )
    grid.PFlow.run()
    grid.TDS.config.no_tqdm = 1
    grid.TDS.init()
    load, angles = grid.PQ.p0.v.argmax(), grid.GENROU.delta.a
    reference, usual = grid.ESST3A.vref0.v[0], grid.PQ.Req.v[load]
    u, x, y = _levels(rng, (-0.05, 0.05), (-0.4, 0.4)), [], []
    for k, (voltage, power) in enumerate(u, start=1):
        x.append(grid.dae.x.copy())
        x[-1][angles] -= x[-1][angles[0]]
        y.append([grid.GENROU.omega.v[0], grid.Bus.v.v[-1]])
        grid.ESST3A.vref0.v[0], grid.PQ.Req.v[load] = reference + voltage, usual + power
        grid.TDS.config.tf = 0.1 * k
        if not grid.TDS.run(no_summary=True):
            raise RuntimeError(f"ANDES failed at step {k}.")
    return np.array(x), u, np.array(y)


def aquifer(rng: np.random.Generator) -> Run:
    """Steps of 6 hours of Landlab's unconfined aquifer under a valley, which seeps when it is full.

    x is the water's depth in m at 400 nodes. u is the recharge of each side, in mm a day.
    y is the depth at one well, and the outflow in litres a second.
    """
    from landlab import RasterModelGrid
    from landlab.components import GroundwaterDupuitPercolator

    grid = RasterModelGrid((22, 22), xy_spacing=10.0)
    grid.set_closed_boundaries_at_grid_edges(True, True, True, False)
    ground = 0.02 * grid.y_of_node + 0.04 * np.abs(grid.x_of_node - 90)
    grid.add_field("topographic__elevation", ground + 1.5, at="node")
    grid.add_field("aquifer_base__elevation", ground.copy(), at="node")
    table = ground + rng.uniform(0.2, 1.0) * (grid.y_of_node > 0)
    grid.add_field("water_table__elevation", table, at="node")
    water = GroundwaterDupuitPercolator(grid, hydraulic_conductivity=5e-4, porosity=0.15)
    u, x, y = _levels(rng, (0, 20), (0, 20)), [], []
    for left, right in u:
        x.append((table - ground)[grid.core_nodes])
        water.recharge = np.where(grid.x_of_node < 90, left, right) / 1e3 / 86_400
        water.run_with_adaptive_time_step_solver(21_600.0)
        seepage = 100 * grid.at_node["surface_water__specific_discharge"][grid.core_nodes].sum()
        y.append([x[-1][213], 1e3 * (water.calc_gw_flux_out() + seepage)])
    return np.array(x), u, np.array(y)


if __name__ == "__main__":
    main(__doc__, [(combustor, 25, 0.002), (power_grid, 25, 0.1), (aquifer, 25, 21_600.0)])
