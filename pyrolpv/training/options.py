"""The groups of settings that `fit` takes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from pyrolpv.data.arrays import Array, as_numbers
from pyrolpv.errors import OptionError, one_of, positive_number, whole_number
from pyrolpv.model.immutable import Immutable
from pyrolpv.model.network import ACTIVATIONS


@dataclass(frozen=True, kw_only=True)
class Layers(Immutable):
    """The hidden layers of a network.

    Args:
        widths: The number of neurons in each; none makes the network affine.
        activation: "tanh", "relu", "sigmoid", "softplus" or "linear".
    """

    widths: Sequence[int] = (10,)
    activation: str = "tanh"

    def __post_init__(self) -> None:
        widths = self.widths if isinstance(self.widths, Iterable) else (self.widths,)
        self._set(widths=tuple(whole_number("Each width", width, 1) for width in widths))
        one_of("activation", self.activation, ACTIVATIONS)

    def _start(
        self, n_in: int, n_out: int, rng: np.random.Generator, last_gain: float = 1.0
    ) -> tuple[tuple[Array, ...], tuple[Array, ...], tuple[str, ...]]:
        """Random weights, biases and the activations, for inputs of size one."""
        sizes = (n_in, *self.widths, n_out)
        shapes = list(zip(sizes[1:], sizes[:-1], strict=True))
        weights = [rng.normal(size=shape) / np.sqrt(max(shape[1], 1)) for shape in shapes]
        weights[-1] *= last_gain
        biases = [0.5 * rng.normal(size=width) for width in self.widths] + [np.zeros(n_out)]
        return tuple(weights), tuple(biases), (self.activation,) * len(self.widths) + ("linear",)


@dataclass(frozen=True, kw_only=True)
class Adam(Immutable):
    """The optimiser of `method="paper"`, and of an autoencoder in `fit_projection`.

    Args:
        epochs: Passes over the data. By default as many as make 18,000 steps, at most 2,000.
        batch_size: Samples in a step.
        learning_rate: At the start; it falls to zero along half a cosine.
        device: The torch device, such as "cuda". It must support float64.
    """

    epochs: int | None = None
    batch_size: int = 128
    learning_rate: float = 0.01
    device: str = "cpu"

    def __post_init__(self) -> None:
        self._set(
            epochs=None if self.epochs is None else whole_number("epochs", self.epochs, 1),
            batch_size=whole_number("batch_size", self.batch_size, 1),
            learning_rate=positive_number("learning_rate", self.learning_rate),
            device=str(self.device),
        )


@dataclass(frozen=True, kw_only=True)
class Search(Immutable):
    """The budget of the default method.

    Args:
        effort: Scales the numbers of iterations and restarts, and so roughly the time. Less than
            0.1 counts as 0.1.
    """

    effort: float = 1.0

    def __post_init__(self) -> None:
        self._set(effort=positive_number("effort", self.effort))


@dataclass(frozen=True, kw_only=True)
class Autoencoder:
    """A projection by PCA plus an encoder and a decoder network.

    Args:
        encoder, decoder: The hidden layers of each network; by default 10 tanh neurons.
        optimizer: For `fit_projection` and the paper's method. The default method of `fit` ignores
            it, and trains the networks along with the dynamics.
    """

    encoder: Layers = field(default_factory=Layers)
    decoder: Layers = field(default_factory=Layers)
    optimizer: Adam = field(default_factory=Adam)

    def __post_init__(self) -> None:
        for name, kind in dict(encoder=Layers, decoder=Layers, optimizer=Adam).items():
            check_type(name, getattr(self, name), kind)


@dataclass(frozen=True, eq=False, kw_only=True)
class Weights(Immutable):
    """The paper's weights Γ, in errors eᵀ Γ e. Each is a diagonal or a symmetric matrix.

    The default method takes diagonals only.

    Args:
        state: Γ_1, (n_s,) or (n_s, n_s), on the full state in its own units. The paper's method
            uses it for the autoencoder, by default sqrt(N_x). The default method uses it for the
            projection and the fit, and by default chooses it.
        dynamics: Γ_2, (n_z+n_y,) or square, on the normalised state and output. By default I.
    """

    state: ArrayLike | None = None
    dynamics: ArrayLike | None = None

    def __post_init__(self) -> None:
        for name in ("state", "dynamics"):
            if getattr(self, name) is not None:
                _check_weight(name, as_numbers(f"The {name} weight", getattr(self, name)))
        self._freeze("state", "dynamics")

    def _sized(self, name: str, size: int | None) -> Array | None:
        weight = getattr(self, name)
        if weight is not None and size not in (None, len(weight)):
            raise OptionError(f"The {name} weight has size {len(weight)}, but needs {size}.")
        return weight


def check_type(name: str, value: object, kind: type) -> None:
    if not isinstance(value, kind):
        raise OptionError(f"{name} must be a pyrolpv.{kind.__name__}, not {value!r}.")


def _check_weight(name: str, weight: Array) -> None:
    square = weight.ndim == 2 and weight.shape[0] == weight.shape[1]
    if not (weight.ndim == 1 or square) or not np.isfinite(weight).all() or not weight.any():
        raise OptionError(f"The {name} weight must be a finite, non-zero vector or square matrix.")
    slack = 1e-12 * np.abs(weight).max()
    values = np.linalg.eigvalsh(weight) if square else weight
    if np.abs(weight - weight.T).max() > slack or values.min() < -slack:
        raise OptionError(f"The {name} weight must be symmetric and positive semidefinite.")
