"""Networks as torch tensors, and Adam on mini-batches.

Every random number comes from the caller's NumPy generator, and every tensor names its type and
device, so that nothing depends on torch's global state or leaves it changed.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor

from pyrolpv.data.arrays import Array
from pyrolpv.errors import FitError, OptionError
from pyrolpv.model.record import Stage
from pyrolpv.progress import progress_bar
from pyrolpv.training.options import Adam

_DEFAULT_STEPS, _MOST_DEFAULT_EPOCHS = 18_000, 2_000
# Below this many products in a batch, more threads gain nothing, and they stall other processes.
_WORK_FOR_THREADS = 10_000_000

_ACTIVATIONS: dict[str, Callable[[Tensor], Tensor]] = {
    "linear": lambda a: a,
    "tanh": torch.tanh,
    "relu": torch.relu,
    "sigmoid": torch.sigmoid,
    "softplus": lambda a: torch.logaddexp(a, torch.zeros_like(a)),
}


@contextmanager
def gradients_on() -> Iterator[None]:
    """Lets training work inside a caller's `no_grad` or `inference_mode`."""
    with torch.inference_mode(False), torch.enable_grad():
        yield


@contextmanager
def _threads_for(work: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(before if work > _WORK_FOR_THREADS else 1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def tensor(values: np.ndarray, adam: Adam, *, learned: bool = False) -> Tensor:
    """A float64 copy on the optimiser's device."""
    try:
        return torch.tensor(values, dtype=torch.float64, device=adam.device, requires_grad=learned)
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        reason = str(error).splitlines()[0]
        raise OptionError(f"torch cannot use the device {adam.device!r}: {reason}") from error


def array(values: Tensor) -> Array:
    return values.detach().cpu().numpy()


def weighted_squares(error: Tensor, weight: Tensor) -> Tensor:
    """eᵀ Γ e for each row, with Γ a matrix or its diagonal."""
    return ((error @ weight if weight.ndim == 2 else error * weight) * error).sum(dim=1)


class Perceptron:
    """The paper's DNN: θ_i = σ_i(W_i θ_(i-1) + b_i), with a linear last layer."""

    def __init__(
        self, weights: Sequence[Array], biases: Sequence[Array], kinds: tuple[str, ...], adam: Adam
    ) -> None:
        self.weights = [tensor(weight, adam, learned=True) for weight in weights]
        self.biases = [tensor(bias, adam, learned=True) for bias in biases]
        self.kinds = kinds

    def __call__(self, h: Tensor) -> Tensor:
        for weight, bias, kind in zip(self.weights, self.biases, self.kinds, strict=True):
            h = _ACTIVATIONS[kind](torch.addmm(bias, h, weight.T))
        return h

    def parameters(self) -> list[Tensor]:
        return self.weights + self.biases

    def arrays(self) -> tuple[tuple[Array, ...], tuple[Array, ...], tuple[str, ...]]:
        return tuple(map(array, self.weights)), tuple(map(array, self.biases)), self.kinds


def minimise(
    name: str,
    cost: Callable[..., Tensor],
    parameters: list[Tensor],
    tables: Sequence[Tensor],
    adam: Adam,
    rng: np.random.Generator,
    progress: bool,
) -> Stage:
    """Minimise `cost` of batches of the rows of `tables`, changing `parameters` in place."""
    count = len(tables[0])
    batches = math.ceil(count / adam.batch_size)
    epochs = adam.epochs or min(math.ceil(_DEFAULT_STEPS / batches), _MOST_DEFAULT_EPOCHS)
    optimiser = torch.optim.Adam(parameters, lr=adam.learning_rate, fused=True)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, epochs * batches)
    losses = []
    work = min(count, adam.batch_size) * sum(parameter.numel() for parameter in parameters)
    with _threads_for(work), progress_bar(progress, total=epochs, desc=name, unit="epoch") as bar:
        for _ in range(epochs):
            order = torch.as_tensor(rng.permutation(count), device=adam.device)
            total = 0.0
            for rows in order.tensor_split(batches):
                optimiser.zero_grad()
                loss = cost(*(table[rows] for table in tables))
                loss.backward()
                optimiser.step()
                schedule.step()
                total += loss.item() * len(rows) / count
            if not math.isfinite(total):
                raise FitError(f"Training the {name} blew up. Try a lower learning_rate.")
            losses.append(total)
            bar.set_postfix_str(f"loss {total:.3g}", refresh=False)
            bar.update()
    return Stage(name, np.array(losses))
