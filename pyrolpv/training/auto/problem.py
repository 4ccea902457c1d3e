"""A task in normalised coordinates, and the way back to physical units."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from pyrolpv.data.arrays import Array
from pyrolpv.data.blocks import Moments
from pyrolpv.errors import DataError, OptionError
from pyrolpv.model.model import Model
from pyrolpv.model.network import Network
from pyrolpv.model.projection import Projection
from pyrolpv.model.record import Training
from pyrolpv.training.assembly import Dynamics, assemble, no_scheduling
from pyrolpv.training.auto import frames, scaling
from pyrolpv.training.auto.candidate import Candidate, Form
from pyrolpv.training.auto.frames import Frame
from pyrolpv.training.auto.judge import Judge
from pyrolpv.training.auto.scaling import Scaling
from pyrolpv.training.auto.stages import Trainer
from pyrolpv.training.auto.table import Table, hold_out
from pyrolpv.training.coordinates import lifted
from pyrolpv.training.task import Task, rank_error

_UNREACHABLE, _SMALL_ORDER = 0.2**2, 5


class Problem:
    """The scalings of x, u and y, the split of the data, and the frames in which to try it.

    Args:
        largest_order: The highest order that will be tried.
    """

    def __init__(self, task: Task, largest_order: int) -> None:
        self.task, self.notes, self.cautions = task, list[str](), list[str]()
        # Past samples are only a means to y, unless a given projection ties z to them.
        self.counts_states = not task.samples.from_past or task.given is not None
        standard = self._scale(self._n_coordinates(largest_order))
        self._split()
        found, metrics = self._frames(standard, largest_order)
        self.frames = [self._with_validation(frame) for frame in found]
        self.metrics = metrics if self.counts_states else []
        self.rank = max(frame.rank for frame in self.frames)

    def _n_coordinates(self, order: int) -> int:
        # Past samples are all but collinear, and the weak directions hold the derivatives.
        return max(frames.n_coordinates(order), 0 if self.counts_states else 200)

    def _scale(self, count: int) -> Frame:
        """Find the live channels of x, u and y, and return the frame of standardised states."""
        task, samples, steps = self.task, self.task.samples, self.task.samples.steps
        u, y = (Scaling.of(Moments.of(v), task.offsets) for v in (samples.u, samples.y))
        self.x = x = Scaling.of(samples.moments, task.offsets)
        frame, states = None, np.empty((len(samples.u), 0))
        if task.given is not None:
            frame = frames.given_frame(samples, task.given)
        elif self.counts_states:
            self.x, frame = frames.standard_frame(samples, x, u(samples.u), count)
        if frame is not None and not samples.from_past:
            states = frame.c
        self.y = scaling.clean_outputs(y, samples.y, [states, u(samples.u)], steps)
        named = np.isin(list(task.data.u_names), task.structure.schedule_on)
        observed = [states, self.y(samples.y)]
        clean = scaling.clean_inputs(u.trusting(named), samples.u, observed, steps, samples.lags)
        redundant = scaling.redundant(clean, samples.u, steps, named)
        self.u = clean.without(redundant)
        noise = _names(task.data.u_names, u.live & ~clean.live)
        noise += _names(task.data.y_names, y.live & ~self.y.live)
        noise += _names(task.data.x_names, (x.live & ~self.x.live)[: task.data.n_states])
        self._report(
            noise, _names(task.data.u_names, ~u.live), _names(task.data.u_names, redundant)
        )
        if frame is None:
            live = np.r_[np.tile(self.y.live, samples.lags), np.tile(self.u.live, samples.lags)]
            self.x = self.x.without(~live)
            frame = frames.weighted_frame("standardised", samples, self.x, 1 / self.x.scale, count)
        varies = frame.c.std(axis=0).max(initial=0) > 0 and samples.moments.std.any()
        if not varies or not (self.counts_states or self.y.live.any()):
            raise rank_error(1, 0, samples)
        return frame

    def _report(self, noise: list[str], constant: list[str], redundant: list[str]) -> None:
        if noise:
            more = f" and {len(noise) - 10} more" if len(noise) > 10 else ""
            self.cautions.append(
                "These channels are tiny beside the others and unrelated to the dynamics, so they "
                f"were left out as rounding noise: {', '.join(noise[:10])}{more}. If one is a "
                "signal, rescale it."
            )
        if constant:
            remarks = self.notes if self.u.live.any() else self.cautions
            remarks.append(f"Constant inputs have no effect in the model: {', '.join(constant)}.")
        if redundant:
            self.notes.append(
                "Inputs that only repeat or combine others have no effect in the model: "
                f"{', '.join(redundant)}."
            )

    def _split(self) -> None:
        samples, validation = self.task.samples, self.task.validation
        parts = [samples] if validation is None else [samples, validation]
        self.inputs = np.vstack([self.u(part.u) for part in parts])
        self.outputs = np.vstack([self.y(part.y) for part in parts])
        self.spans, first = samples.spans, len(samples.u)
        self.trained, self.held = np.zeros((2, len(self.inputs)), dtype=bool)
        if validation is None:
            self.held = hold_out(samples)
        else:
            self.held[first + validation.steps] = True
            self.spans = np.vstack([self.spans, validation.spans + np.array([first, 0])])
        self.trained[samples.steps] = ~self.held[samples.steps]

    def _frames(self, standard: Frame, order: int) -> tuple[list[Frame], list[Array]]:
        """The frames to try, and the weights by which errors in the state compare between them."""
        task, samples, x = self.task, self.task.samples, self.x
        gamma, count = task.weights._sized("state", samples.width), self._n_coordinates(order)
        if gamma is not None:
            weighted = frames.weighted_frame("weighted", samples, x, np.sqrt(gamma), count)
            if weighted.rank < (task.order or 1) <= standard.rank:
                raise OptionError(
                    f"The state weight leaves {weighted.rank} directions in which the data moves, "
                    f"too few for order {task.order or 1}. Give small weights in place of zeros."
                )
            return [weighted], [weighted.weights]
        if task.given or not self.counts_states or (task.order or 1) >= standard.rank:
            return [standard], [standard.weights]

        rows, found = len(samples.u), [standard]
        plain = frames.normalised(np.ones(samples.width), samples, x)
        near = frames.relevance(samples, x, self.inputs[:rows], self.outputs[:rows])
        options = {"unscaled": plain, "relevant": frames.normalised(near, samples, x)}
        # A curved decoder could give back the very entries that the last one leaves out.
        curved = task.autoencoder is not None and samples.width <= count
        for name in ["unscaled"] if curved or not near.any() else options:
            if not any(frames.alike(options[name], frame.weights, x) for frame in found):
                found.append(frames.weighted_frame(name, samples, x, options[name], count))
        sizes = {task.order or _SMALL_ORDER, max(task.order or 1, _SMALL_ORDER)}
        unreachable = near.any() and any(_is_unreachable(found, size) for size in sizes)
        return found, [options["relevant"] if unreachable else standard.weights, plain]

    def _with_validation(self, frame: Frame) -> Frame:
        validation, given = self.task.validation, self.task.given
        if validation is None:
            return frame
        try:
            if given is None:
                c = validation.project(frame.offset, frame.analysis)
            else:
                c = validation.encode(given) @ frame.analysis
        except DataError as error:
            raise DataError(f"In validation: {error}") from error
        return replace(frame, c=np.vstack([frame.c, c]))

    def trainers(self, order: int, pool: Executor) -> list[Trainer]:
        """A trainer for each frame that has `order` coordinates."""
        if order > self.rank:
            raise rank_error(order, self.rank, self.task.samples)
        gamma = self.task.weights._sized("dynamics", order + len(self.y.live))
        gamma = np.ones(order + len(self.y.live)) if gamma is None else gamma / gamma.mean()
        spread = self.outputs[: len(self.task.samples.u)].std(axis=0)
        spread, shares = np.where(spread > 1e-9, spread, 1), gamma[order:][self.y.live]
        if not (self.counts_states or shares.any()):
            raise OptionError("The dynamics weight is zero on every output, so nothing counts.")
        weights = np.sqrt(gamma[:order]), np.sqrt(shares / max(len(shares), 1)) / spread
        result = []
        for frame in (
            f.leading(self._n_coordinates(order)) for f in self.frames if f.rank >= order
        ):
            table = Table(
                frame.c, self.inputs, self.outputs, spread, self.spans, self.trained, self.held
            )
            metrics, lost = [frame.metric(w) for w in self.metrics], frame.metric(frame.weights)[1]
            if self.task.given is not None:
                metrics = [(np.eye(order), 0.0)]
            entries, live = None, self.x.live
            if self.counts_states and frame.name == "standardised" and order == live.sum():
                entries = frame.synthesis[live] / self.x.scale[live, None]
            judge = Judge(table, metrics, shares, entries)
            result.append(
                Trainer(frame, table, judge, lost if self.counts_states else None, *weights, pool)
            )
        return result

    def form(self, step: Array, n_p: int, rng: np.random.Generator) -> Form:
        """The form of a model with z's `step` sizes, with a new random network."""
        task, n_z, n_u = self.task, len(step), self.inputs.shape[1]
        entries = task.structure.free_entries(n_p, n_z, n_u, self.outputs.shape[1])
        feeds = task.structure.scheduling_inputs(n_z, task.data.u_names)[self._columns(n_z)]
        network = no_scheduling(n_z + n_u)
        if n_p:
            (first, *rest), biases, kinds = task.network._start(n_z + n_u, n_p, rng)
            first = 0.7 * first * feeds * np.sqrt(len(feeds) / max(feeds.sum(), 1))
            network = Network.plain((first, *rest), biases, kinds)
        return Form(entries, task.offsets, feeds, network, step)

    def _columns(self, n_z: int) -> np.ndarray:
        return np.r_[np.ones(n_z, dtype=bool), self.u.live]

    def model(self, frame: Frame, candidate: Candidate, training: Training) -> Model:
        """The candidate as a model in physical units."""
        given, z = self.task.given, candidate.encoder(frame.c[: len(self.task.samples.u)])
        z_scale = np.ones(z.shape[1]) if given is None else 1 / frame.weights
        projection = given or self.projection(frame, candidate)
        dynamics = self._dynamics(candidate, z_scale)
        return assemble(self.task, projection, z * z_scale, dynamics, training)

    def projection(self, frame: Frame, candidate: Candidate) -> Projection:
        """The candidate's maps, between z and the full state in its own units."""
        encoder, decoder, samples = candidate.encoder, candidate.decoder, self.task.samples
        # A projection has one offset for both ways; networks carry a bias each.
        centre, networks = decoder.bias, {}
        if encoder.network and decoder.network:
            centre = np.zeros(frame.rank)
            networks = {
                name: replace(net, output_offset=net.output_offset + bias)
                for name, net, bias in [
                    ("encoder", encoder.network, encoder.bias),
                    ("decoder", decoder.network, decoder.bias),
                ]
            }
        small = Projection(
            Q=decoder.matrix,
            W=encoder.matrix.T,
            x_offset=centre,
            lags=samples.lags,
            from_past=samples.from_past,
            singular_values=frame.singular_values,
            **networks,
        )
        return lifted(small, frame.offset, frame.analysis, frame.synthesis)

    def _dynamics(self, candidate: Candidate, z_scale: Array) -> Dynamics:
        """The candidate's LPV part in physical units, for z = z_scale * its own state."""
        form, u, y, n_z = candidate.form, self.u, self.y, candidate.form.n_z
        rows, columns = np.r_[np.ones(n_z, dtype=bool), y.live], self._columns(n_z)
        out_scale, in_scale = np.r_[z_scale * form.step, y.scale], np.r_[z_scale, u.scale]
        terms, offsets, _ = form.split(candidate.theta)
        M, offset = np.zeros((form.n_p + 1, len(rows), len(columns))), np.zeros(len(rows))
        M[np.ix_(np.arange(len(M)), rows, columns)], offset[rows] = terms, offsets
        M = out_scale[:, None] * M / in_scale
        M[0, :n_z, :n_z] += np.eye(n_z)
        zeros, P = np.zeros(n_z), candidate.lyapunov
        network = form.scheduling_map(candidate.theta)
        return Dynamics(
            M=M,
            offset=out_scale * offset + np.r_[zeros, y.centre],
            u_offset=u.centre,
            scheduling_map=network.after(
                np.eye(len(columns))[columns], np.r_[zeros, u.centre], in_scale
            ),
            box_axes=candidate.box_axes,
            lyapunov=None if P is None else P / np.outer(z_scale, z_scale),
        )


def _is_unreachable(found: list[Frame], order: int) -> bool:
    """Where most entries barely move, no small model explains them all at full size."""
    standardised, *others = (frame.leading(order).metric(frame.weights)[1] for frame in found)
    return standardised > max(_UNREACHABLE, 25 * min(others, default=1))


def _names(names: Sequence[str], chosen: np.ndarray) -> list[str]:
    return [names[i] for i in np.flatnonzero(chosen).tolist()]
