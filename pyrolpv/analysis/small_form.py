"""Velocity forms of a lower order, or for a bandwidth: balanced truncation, and then a fit."""

import numpy as np
from scipy.linalg import block_diag

from pyrolpv.analysis import peak_error
from pyrolpv.analysis.band_error import Band
from pyrolpv.analysis.linearisations import SHARE_OF_SAMPLES, Linearisations, components, root
from pyrolpv.analysis.reduced_fit import Match, matched
from pyrolpv.data.arrays import Array
from pyrolpv.errors import OptionError
from pyrolpv.model.affine import at, half_range, nearest_terms
from pyrolpv.model.velocity import VelocityForm

#: How many samples are fitted, and how many others measure the error.
_FITTED, _MEASURED = 300, 200
#: p is a mixture of at most so many principal components of the Jacobian.
_FEATURES = 24
#: A form with more entries is only truncated. A fit's cost grows with their square.
_MOST_ENTRIES = 260


class SmallForms:
    """The forms of one model on one data set. Each is fitted when it is first asked for."""

    def __init__(self, source: Linearisations, bandwidth: float | None) -> None:
        model, J = source.model, source.J[: _FITTED + _MEASURED]
        if not (model.n_inputs and source.y_names):
            raise OptionError(
                "order and bandwidth keep the response from inputs to outputs, so the form needs "
                "both. If the model has no outputs, name some of its states in outputs=."
            )
        self.source, self.bandwidth = source, bandwidth
        self.band = Band(
            peak_error.normalised(model, J),
            model.order,
            None if bandwidth is None else bandwidth * model.dt,
        )
        self.observability, self.controllability = self.band.gramians()
        weights = components(
            self.band.systems, root(self.observability), root(self.controllability)
        )[:_FEATURES]
        z, u = half_range(model.z_range), half_range(model.u_range)
        #: Give each feature from a Jacobian in the user's units.
        self.weights = weights * np.r_[z, u] / np.r_[z, self.band.y_scale][:, None]
        raw = np.tensordot(J, self.weights, axes=([1, 2], [1, 2]))
        self.mean, self.features = raw.mean(axis=0), raw - raw.mean(axis=0)
        self.measured = slice(max(len(J) - _MEASURED, 0), None)
        self.found: dict[tuple[int, int], tuple[Match, float]] = {}

    @property
    def most_variables(self) -> int:
        """In how many directions the Jacobian varies."""
        return len(self.weights)

    def error(self, order: int, n_p: int) -> float:
        """`VelocityForm.error` at these sizes."""
        if (order, n_p) not in self.found:
            match = self._match(order, n_p)
            systems = at(match.M, self.features[self.measured] @ match.mixing)
            if self.bandwidth is None:
                found = self._peak_gaps(systems, order)
            else:
                found = self.band.gaps(systems, order, self.measured)
            self.found[order, n_p] = match, float(np.quantile(found, SHARE_OF_SAMPLES))
        _, error = self.found[order, n_p]
        return error

    def form(self, order: int, n_p: int) -> VelocityForm:
        """Its tables of errors hold all the sizes that have been asked for."""
        self.error(order, n_p)
        model, ((M, mixing), _) = self.source.model, self.found[order, n_p]
        table = np.full((model.order, 1 + max(count for _, count in self.found)), np.nan)
        for (size, count), (_, error) in self.found.items():
            table[size - 1, count] = error
        z = half_range(model.z_range) if order == model.order else np.ones(order)
        M = M * np.r_[z, self.band.y_scale][:, None] / np.r_[z, half_range(model.u_range)]
        M[0] -= np.tensordot(self.mean @ mixing, M[1:], axes=1)
        return self.source.form(
            M,
            np.tensordot(mixing.T, self.weights, axes=1),
            errors=table[order - 1],
            order_errors=table,
            bandwidth=self.bandwidth,
        )

    def _match(self, order: int, n_p: int) -> Match:
        band, n_z = self.band, self.band.order
        if order == n_z:
            mixing = np.eye(self.most_variables, n_p)
            return Match(nearest_terms(band.systems, self.features @ mixing), mixing)
        inward, outward = _balanced(
            self.observability[:n_z, :n_z], self.controllability[:n_z, :n_z], order
        )
        others = [np.eye(count - n_z) for count in band.systems.shape[1:]]
        small = block_diag(inward, others[0]) @ band.systems @ block_diag(outward, others[1])
        # The first variables are the mixtures that explain most of the truncated systems.
        left, right = block_diag(outward, others[0]), block_diag(inward, others[1])
        weighted = (
            root(left.T @ self.observability @ left)
            @ small
            @ root(right @ self.controllability @ right.T)
        )
        mixing = np.linalg.svd(self.features.T @ weighted.reshape(len(small), -1))[0][:, :n_p]
        start = Match(nearest_terms(small, self.features @ mixing), mixing)
        if small[0].size > _MOST_ENTRIES:
            return start
        return matched(start, order, self.features[:_FITTED], band)

    def _peak_gaps(self, systems: Array, order: int) -> Array:
        return peak_error.Gaps(self.band.systems[self.measured], self.band.order)(systems, order)


def _balanced(observability: Array, controllability: Array, order: int) -> tuple[Array, Array]:
    """The maps to the leading balanced states (order, n_z), and back (n_z, order)."""
    # A trace of every state keeps the maps finite where the model has states that do nothing.
    L, R = (
        root(G + 1e-10 * np.trace(G) * np.eye(len(G)) + 1e-300)
        for G in (observability, controllability)
    )
    left, values, right = np.linalg.svd(L @ R)
    sizes = np.sqrt(values[:order])
    inward, outward = (L @ left[:, :order] / sizes).T, R @ right[:order].T / sizes
    # The inputs then drive the first state to a size of about one, as they do the model's.
    size = np.linalg.norm(outward[:, 0])
    return inward * size, outward / size
