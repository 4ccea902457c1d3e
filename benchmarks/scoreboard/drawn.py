"""The scoreboard's cases: a plant, and its records, which may have a fault or only seem to."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import cycle
from typing import NamedTuple

import numpy as np
import scipy.signal
from families import Array, Draw, Plant

SAMPLES = 2_000
#: True faults, and clean records that look like one. A loop meets only the first two faults.
FAULTS = ("wild", "held", "drift", "load")
LOOKALIKES = ("warm-up", "schedule", "doses", "impacts")


class Record(NamedTuple):
    x: Array | None
    u: Array
    y: Array


class Case(NamedTuple):
    """What is drawn from `seed`. `kind` is "clean", a fault or a lookalike."""

    family: Callable[[Draw], Plant]
    kind: str
    has_x: bool
    seed: tuple[int, int]
    has_noise: bool = True

    @property
    def name(self) -> str:
        signals = ("x" if self.has_x else "y") + ("" if self.has_noise else ", noiseless")
        return f"{self.family.__name__} {self.seed[1]}, {self.kind}, from {signals}"

    def drawn(self) -> tuple[Plant, Record, Record]:
        """The plant, its training record, and a test record without noise or faults."""
        rng = np.random.default_rng(self.seed)
        plant = _extended(self.family(rng.uniform), self.kind, rng)
        noise = self.has_noise * 10 ** rng.uniform(-2.5, -1.5)
        x, u, y = _recorded(plant, self.kind, noise, rng)
        test = _recorded(plant, self.kind if self.kind in LOOKALIKES else "clean", 0, rng)
        # An end stop that is never met would leave nothing to score.
        while not test.y.std(axis=0).all():
            test = _recorded(plant, self.kind, 0, rng)
        y = _spoilt(y, self.kind, rng)
        return plant, Record(x if self.has_x else None, u, y), test


def cases(families: Sequence[Callable[[Draw], Plant]], seed: int) -> list[Case]:
    """Of each family two clean ones, with x and without, a true fault and a lookalike."""
    rng, found = np.random.default_rng(seed), list[Case]()
    faults, lookalikes = (cycle(rng.permutation(kinds).tolist()) for kinds in (FAULTS, LOOKALIKES))
    for family in families:
        kinds = [next(faults), next(lookalikes)]
        if family(np.random.default_rng(0).uniform).pid is not None:
            kinds = [FAULTS[rng.integers(2)], "impacts"]
        has_x = bool(rng.integers(2))
        for kind, with_x in zip(
            ["clean", "clean", *kinds], [True, False, has_x, not has_x], strict=True
        ):
            found.append(Case(family, kind, with_x, (seed, len(found))))
    return found


def _extended(plant: Plant, kind: str, rng: np.random.Generator) -> Plant:
    """With the true behaviour that a lookalike needs: a slow mode, a direct path or an end stop."""
    if kind not in ("warm-up", "schedule", "impacts"):
        return plant
    y = _recorded(plant, "clean", 0, rng).y
    spreads, stop = y.std(axis=0), np.quantile(y[:, 0], 0.96)
    if kind == "schedule":
        return replace(plant, h=lambda x, u: plant.h(x, u) + spreads * u[0])
    if kind == "impacts":
        return replace(plant, h=lambda x, u: np.r_[plant.h(x, u), max(plant.h(x, u)[0] - stop, 0)])
    rate = rng.uniform(1.5, 3) / SAMPLES / plant.dt
    return replace(
        plant,
        f=lambda x, u: np.r_[plant.f(x[:-1], u), rate * (u[0] - x[-1])],
        h=lambda x, u: plant.h(x[:-1], u) + 6 * spreads * x[-1],
        guess=np.r_[plant.guess, 0],
    )


def _levels(holds: tuple[int, int], rng: np.random.Generator) -> Array:
    return rng.random(SAMPLES).repeat(rng.integers(*holds, SAMPLES))[:SAMPLES]


def _inputs(plant: Plant, kind: str, rng: np.random.Generator) -> Array:
    holds = {"doses": (30, 100), "schedule": (4, 16)}.get(kind, plant.holds)
    u = np.column_stack([_levels(holds, rng) for _ in range(plant.n_u)])
    if kind == "schedule":
        u = np.resize(u[: rng.integers(80, 150)], u.shape) + 0.01 * rng.normal(size=u.shape)
    if kind == "doses":
        u[:, 0] += (rng.random(SAMPLES) < 0.008) * rng.uniform(3, 8, SAMPLES)
    return u


def _recorded(plant: Plant, kind: str, noise: float, rng: np.random.Generator) -> Record:
    """`noise` is a share of each signal's spread. A noisy loop also meets a load."""
    u, (state, base) = _inputs(plant, kind, rng), plant.rest(0.5)
    load = scipy.signal.lfilter([0.012], [1, -0.95], rng.normal(size=SAMPLES))
    load *= kind == "load" or (plant.pid is not None and noise > 0)
    if kind == "warm-up":
        state[-1] = 0
    x, y = np.empty((SAMPLES, len(state))), np.empty((SAMPLES, len(plant.h(state, base))))
    noises, area, rate = noise * rng.normal(size=y.shape), 0.0, 0.0
    references = 0.5 + scipy.signal.lfilter([0.15], [1, -0.85], u[:, 0] - 0.5)
    dither = _levels((1, 8), rng) - 0.5
    for k in range(SAMPLES):
        x[k], y[k] = state, plant.h(state, u[k])
        if plant.pid is not None:
            y[k, 0] += noises[k, 0] / 12**0.5
            error, change = references[k] - y[k, 0], y[k, 0] - y[max(k - 1, 0), 0]
            area, rate = area + plant.dt * error, 0.3 * rate + 0.7 * change / plant.dt
            u[k] = base + np.dot(plant.pid, [error, area, -rate]) + dither[k]
        state = plant.step(state, u[k] + load[k])
    noises[:, 0] *= plant.pid is None
    x += noise * x.std(axis=0) * rng.normal(size=x.shape)
    return Record(x, u, y + y.std(axis=0) * noises)


def _spoilt(y: Array, kind: str, rng: np.random.Generator) -> Array:
    """With a fault in the first sensor."""
    y, spread = y.copy(), y[:, 0].std()
    if kind == "wild":
        sizes = rng.choice([-1, 1], 12) * rng.uniform(3, 10, 12)
        y[rng.choice(SAMPLES, 12, replace=False), 0] += spread * sizes
    elif kind == "held":
        y[:, 0] = y[::4, 0].repeat(4)
    elif kind == "drift":
        y[:, 0] += spread * rng.uniform(0.5, 1.5) * np.linspace(0, 1, SAMPLES) ** rng.uniform(1, 2)
    return y
