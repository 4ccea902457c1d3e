"""What training minimises, as gradients on random batches of simulated segments.

The cost is a sum of four:

- The errors in the state and in each output, each over its own present size. That is how
  likelihood weighs them: what cannot be fitted does not spoil what can.
  With a noise model they are the errors one step ahead, and a free run is its case of zero gain.
- A ridge on the scheduled terms and the networks, heavier on the rows and the inputs that have been
  of little use, and one that keeps the linear maps in place.
- A consistency term between the encoded and the simulated state, so that both mean the same z.
- A growth penalty. A few runs of each batch get amplified inputs and go on from batch to batch, so
  they leave the data. They are not compared with anything, but must not move much faster than the
  data does. An integrator may drift there; a growing oscillation may not.
"""

from collections.abc import Iterator

import numpy as np

from pyrolpv.data.arrays import Array, Indices
from pyrolpv.training.auto import settings
from pyrolpv.training.auto.core import batched, kernels, predictors, starts
from pyrolpv.training.auto.core.batched import BATCH, DECODER, ENCODER, NOISE, PART, single
from pyrolpv.training.auto.core.candidate import Candidate
from pyrolpv.training.auto.core.scoring import output_emphasis
from pyrolpv.training.auto.core.terms import Terms
from pyrolpv.training.auto.reducing.training_set import stretches

_BATCHES_AT_ONCE = 16


class Cost:
    """The cost of models like `start`, on segments of `horizon` steps.

    Attributes:
        scales: For each parameter the size of a sensible change; zero if it is fixed.
        loss: The mean square error of the latest batches, relative to the data's spread.
    """

    def __init__(
        self,
        start: Candidate,
        horizon: int,
        ridge: float,
        rng: np.random.Generator,
    ) -> None:
        self.start, self.samples, self.horizon, self.rng = start, start.samples, horizon, rng
        samples, self.loss = start.samples, np.inf
        self.n_c = start.n_c if samples.task.counts_states else 0
        self.scales = _scales(start)
        weights, self.centre = _prior(start, ridge)
        self.ridge = weights / len(samples.trained_rows)
        self.burn_in = predictors.burn_in(start, horizon)
        self.seen = np.r_[np.ones(self.n_c), 1 - samples.missing[samples.trained].mean(axis=0)]
        self.stretches = stretches(samples.passable)
        self.n_amplified = 0
        # Amplified runs are in open loop, where a plant that was recorded under feedback may grow.
        if start.n_p and horizon > 1 and samples.task.noise != "feedback":
            self.n_amplified = settings.AMPLIFIED_RUNS
        self.squares = np.full(self.n_c + samples.y.shape[1], 1e-2)
        self.speeds, self.top = np.ones(start.n_z), 1.0
        self.runs = start.new_runs(horizon + 1)
        self.tallies = np.zeros(len(self.squares) + 1), np.zeros(start.n_z + 1)
        self.anchors = [] if samples.task.offsets else list(_map_networks(start))
        self.batches = self._batches()

    def gradient(self, theta: Array) -> Array:
        """On the next batch."""
        batch, terms = next(self.batches)
        theta = self.anchored(theta)
        work = self.runs, *self.tallies
        total = kernels.gradient(theta, self.start.form, self.samples.data, batch, terms, work)
        for bias, layers, kind in self.anchors:
            total -= _at_origin(theta, layers, kind, total[bias])[1]
        return total

    def anchored(self, theta: Array) -> Array:
        """With `offsets=False`, the last biases of the maps are such that 0 ↦ 0."""
        for bias, layers, kind in self.anchors:
            theta = theta.copy()
            theta[bias] -= _at_origin(theta, layers, kind, theta[bias])[0][:, 0]
        return theta

    def _batches(self) -> Iterator[tuple[tuple, Terms]]:
        """Batches with their weights. The growth penalty waits until the data's speed is known."""
        count, factor = 1, settings.ROBUST_FROM / BATCH / (self.horizon + 1 - self.burn_in)
        while True:
            terms = Terms(
                weights=self._weights().astype(single),
                per_speed=(1 / (self.top * self.speeds)).astype(single),
                growth_weight=settings.GROWTH_PENALTY / settings.ROBUST_FROM if count > 2 else 0.0,
                beyond=settings.RUNAWAY_SPEED,
                consistency_lag=min(self.horizon, settings.CONSISTENCY_LAG),
                consistency_weight=settings.CONSISTENCY,
                consistency_slack=settings.CONSISTENCY_SLACK
                if predictors.forgets_its_start(self.start)
                else 0.0,
                factor=factor,
                ridge=self.ridge,
                centre=self.centre,
            )
            for batch in zip(*self._draw(count), strict=True):
                yield batch, terms
            self._take_tallies(count)
            count = min(2 * count, _BATCHES_AT_ONCE)

    def _draw(self, count: int) -> tuple[Array, ...]:
        rng, shape = self.rng, (count, BATCH)
        middles = self.samples.trained_rows[
            rng.integers(len(self.samples.trained_rows), size=shape)
        ]
        around = self.stretches[np.searchsorted(self.stretches[:, 0], middles, "right") - 1]
        first, steps = np.moveaxis(around, 2, 0)
        rows = np.maximum(middles - self.horizon // 2, first)
        # The state at a held-out row is held out too, so no segment starts there.
        rows = self.samples.trained_rows[np.searchsorted(self.samples.trained_rows, rows)]
        lengths = np.minimum(first + steps - rows, self.horizon)
        gains, resumes = np.ones(shape, single), np.zeros(shape, np.int64)
        amplified = (count, self.n_amplified)
        gains[:, : self.n_amplified] = rng.uniform(1.01, settings.AMPLIFICATION, amplified)
        resumes[:, : self.n_amplified] = (
            rng.random(amplified) > self.horizon / settings.AMPLIFIED_LENGTH
        )
        # No earlier segment could count the first steps of an experiment, which may be its best.
        is_first = np.isin(rows, self.samples.spans[:, 0]) & (not self.start.noise)
        return rows, lengths + 1, gains, resumes, np.where(is_first, 0, self.burn_in)

    def _take_tallies(self, count: int) -> None:
        error_sums, speed_sums = self.tallies
        n_compared, fastest = error_sums[-1], speed_sums[-1]
        if n_compared and np.isfinite(error_sums).all() and np.isfinite(speed_sums).all():
            self.squares = error_sums[:-1] / n_compared / np.maximum(self.seen, 1e-9)
            self.speeds = speed_sums[:-1] / (count * BATCH * (self.horizon + 1)) + 1e-12
            self.top = max(self.top * fastest, 1.0)
            in_x, in_y = self.squares[: self.n_c], self.squares[self.n_c :]
            parts = in_y / self.samples.y_spread**2
            self.loss = float(np.mean([in_x.sum(), *parts] if self.n_c else parts))
        error_sums[:] = speed_sums[:] = 0

    def _weights(self) -> Array:
        """On each square error: its share, over the present error of its signal."""
        samples, coordinates, n_c = self.samples, self.samples.coordinates, self.n_c
        in_x, in_y = self.squares[:n_c], self.squares[n_c:] / samples.y_spread**2
        on_x = np.ones(n_c)
        if samples.task.weights.dynamics is not None and n_c:
            gamma = np.asarray(samples.task.weights.dynamics)
            on_x[: self.start.n_z] = gamma[: self.start.n_z] / gamma.mean()
        if coordinates.separate:
            in_x = in_x * n_c
        elif n_c:
            lost = (
                coordinates.metrics[coordinates.name][1] + np.square(coordinates.sizes[n_c:]).sum()
            )
            in_x, on_x = np.full(n_c, in_x.sum() + lost), on_x * settings.STATE_SHARE
        sizes = np.r_[in_x, in_y]
        sizes += settings.ERROR_FLOOR * sizes.max() + 1e-12
        shares = samples.y_shares
        if n_c:
            shares = shares * output_emphasis(np.sqrt(in_x.mean()), np.sqrt(in_y))
        return np.r_[on_x, shares / samples.y_spread**2] / sizes / settings.ROBUST_FROM


def _scales(start: Candidate) -> Array:
    task, n_z = start.samples.task, start.n_z
    scales = start.with_theta(np.ones_like(start.theta))
    scales.M[:] = starts.free_entries(start.samples, n_z, start.n_p)
    for layer in scales.scheduling[:1]:
        layer[:, :-1] = starts.feeds(start.samples, n_z)
    # The changes of all a layer's inputs add up, which would throw a wide network off.
    for layer in scales.scheduling[1:]:
        layer[:, :-1] = min(settings.NARROW / (layer.shape[1] - 1), 1)
    for matrix in (scales.encoder[-1], scales.decoder[-1]):
        matrix *= 0 if task.given else settings.MAP_SCALE if task.counts_states else 1
    if task.counts_states:
        # The cost hardly sees a weak coordinate, so its row would wander, far beyond its own size.
        sizes = start.samples.coordinates.sizes[: start.n_c, None]
        for matrix in scales.decoder[-2:]:
            matrix *= np.minimum(sizes / sizes[n_z - 1], 1)
    else:
        for matrix in scales.decoder:
            matrix[:] = 0
    if start.noise:
        scales.noise[0][:], scales.noise[1][:] = predictors.scales(start)
    return scales.theta


def _prior(start: Candidate, ridge: float) -> tuple[Array, Array]:
    """The ridge on each parameter, and where it pulls: the linear maps to where they are."""
    weights = start.with_theta(np.full_like(start.theta, ridge))
    centre = start.with_theta(np.zeros_like(start.theta))
    weights.M[:, : start.n_v + 1] = 0
    for matrix in weights.parts[NOISE]:
        matrix[:] = 0
    if start.scheduling:
        first = weights.scheduling[0]
        first[:, -1] *= settings.BIAS_SHARE
        if (squares := start.terms[1:] ** 2).any():
            # Only now: a network that has no effect yet would shrink to nothing, and stay there.
            first[:, :-1] *= settings.SMOOTHING if start.noise else 1
            # Not by columns: of two signals that move together, that would pick one by chance.
            weights.M[:, start.n_v + 1 :] *= _irrelevance(squares.mean(axis=(0, 2)))[:, None]
            first[:, :-1] *= _irrelevance(np.mean(start.scheduling[0][:, :-1] ** 2, axis=0))
    on_maps = settings.MAP_RIDGE
    if not start.samples.task.counts_states:
        on_maps = settings.LIGHT_RIDGE
        for layer in weights.encoder:
            layer[:] = on_maps
    for part in (ENCODER, DECODER):
        weights.parts[part][-1][:], centre.parts[part][-1][:] = on_maps, start.parts[part][-1]
    return weights.theta, centre.theta


def _irrelevance(squares: Array) -> Array:
    """Factors on the ridges of groups with these mean squares, which leave the total as it is.

    A group that earlier training had little use for is mostly noise, and is held more tightly.
    """
    # One that is exactly zero is new, and has had no chance yet.
    squares = np.where(squares > 0, squares / (squares.mean() + 1e-300), 1)
    factors = 1 / (squares + settings.RELEVANCE_FLOOR)
    return factors / (np.mean(factors * squares) or 1.0)


def _map_networks(start: Candidate) -> Iterator[tuple[Indices, Indices, int]]:
    """For each of the maps' networks its last bias's place in theta, its layers, its activation."""
    layout, kinds, _ = start.form
    places = start.with_theta(np.arange(len(start.theta)))
    for part in (ENCODER, DECODER):
        if len(places.parts[part]) > 1:
            yield places.parts[part][-2][:, -1], layout[layout[:, PART] == part][:-1], kinds[part]


def _at_origin(theta: Array, layers: Indices, kind: int, grad_out: Array) -> tuple[Array, Array]:
    adjoint = np.tile(grad_out[:, None] / BATCH, BATCH).astype(single)
    return batched.evaluate(
        theta.astype(single), layers, kind, np.zeros((0, BATCH), single), adjoint
    )
