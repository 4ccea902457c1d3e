"""Held-out error against both sizes of the model."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from pyrolpv import plotting
from pyrolpv.data.arrays import Array, readonly
from pyrolpv.data.dataset import Dataset
from pyrolpv.errors import OptionError, whole_number
from pyrolpv.model.model import Model
from pyrolpv.model.structure import Structure
from pyrolpv.training import capacity
from pyrolpv.training.auto import shortcuts
from pyrolpv.training.fitting import task_for, warn_about_data
from pyrolpv.training.options import Autoencoder, Layers, Search

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHORT = Search(effort=0.25)


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """The result of `sweep`.

    Attributes:
        orders, n_scheduling: The sizes that were asked for, ascending.
        errors: (orders, n_scheduling) relative errors on the held-out data: in free run, or with a
            noise model one step ahead. Infinite where every candidate diverged; NaN above the
            data's rank, or after Ctrl-C.
        models: The model for each (order, n_scheduling) that was fitted.
    """

    orders: tuple[int, ...]
    n_scheduling: tuple[int, ...]
    errors: Array
    models: Mapping[tuple[int, int], Model]

    @property
    def _predicts(self) -> bool:
        return any(m.training.settings["noise"] != "white" for m in self.models.values())

    @property
    def best(self) -> Model:
        """The smallest model whose error is within 25% of the least, or below 0.001.

        The smallest is that with the least order + n_scheduling. With a noise model the errors are
        one step ahead and mostly noise, so the error must be within 0.5% of the least instead.
        """
        errors = dict(zip(product(self.orders, self.n_scheduling), self.errors.flat, strict=True))
        by_size = sorted(self.models, key=lambda size: (sum(size), size))
        least = min(errors[size] for size in by_size)
        enough = 1.005 * least if self._predicts else max(1.25 * least, 0.001)
        return self.models[next(size for size in by_size if errors[size] <= enough)]

    def plot(self) -> "Figure":
        """The error against the order, with a line for each n_scheduling."""
        chosen = self.best.order, self.best.n_scheduling
        return plotting.size_sweep(self.orders, self.n_scheduling, self.errors, chosen)

    def __repr__(self) -> str:
        lines = [
            f"Relative {'one-step' if self._predicts else 'free-run'} error on the held-out data"
        ]
        lines.append("order" + "".join(f"{f'n_p = {n_p}':>11}" for n_p in self.n_scheduling))
        for order, row in zip(self.orders, self.errors, strict=True):
            cells = ("-" if np.isnan(e) else "diverged" if np.isinf(e) else f"{e:.3g}" for e in row)
            lines.append(f"{order:>5}" + "".join(f"{cell:>11}" for cell in cells))
        best = self.best
        return "\n".join(
            [*lines, f"Best for its size: order {best.order}, n_p = {best.n_scheduling}"]
        )


def sweep(
    data: Dataset,
    *,
    order: int | Iterable[int],
    n_scheduling: int | Iterable[int],
    projection: str | Autoencoder = "linear",
    lags: int | None = None,
    offsets: bool = True,
    structure: Structure | None = None,
    noise: str = "auto",
    network: Layers | None = None,
    optimizer: Search | None = None,
    validation: Dataset | None = None,
    seed: int = 0,
    progress: bool = True,
) -> Sweep:
    """Fit every pair of the given sizes by the default method, all judged on the same data.

    The options mean what they do in `fit`, but each fit has a quarter of the effort unless
    `optimizer` says otherwise, and `noise="auto"` looks for feedback but not for coloured noise
    or drift. The models are not trained on the held-out data afterwards, so pass the sizes that
    you choose to `fit`. Ctrl-C returns the fits that are done.
    """
    options: dict[str, Any] = dict(locals())
    orders, n_ps = _sizes("order", order, 1), _sizes("n_scheduling", n_scheduling, 0)
    options |= {"order": orders[0], "n_scheduling": n_ps[-1], "optimizer": optimizer or _SHORT}
    task = task_for(**options)
    if task.given is not None and len(orders) > 1:
        raise OptionError("A given projection fixes the order, so only n_scheduling can be swept.")
    capacity.check(replace(task, order=min(orders[-1], task.samples.width)))
    cautions = warn_about_data(task)
    errors, models = np.full((len(orders), len(n_ps)), np.nan), {}
    try:
        for model, error in shortcuts.fit_each(task, list(product(orders, n_ps))):
            notes = (*cautions, *model.training.notes)
            model = replace(model, training=replace(model.training, notes=notes))
            size = model.order, model.n_scheduling
            models[size], errors[orders.index(size[0]), n_ps.index(size[1])] = model, error
    except KeyboardInterrupt:
        if not models:
            raise
    return Sweep(orders, n_ps, readonly(errors), MappingProxyType(models))


def _sizes(name: str, values: int | Iterable[int], least: int) -> tuple[int, ...]:
    given = values if isinstance(values, Iterable) else [values]
    sizes = tuple(sorted({whole_number(name, value, least) for value in given}))
    if not sizes:
        raise OptionError(f"{name} holds no size to try.")
    return sizes
