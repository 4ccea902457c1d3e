"""The numbers that make up a model, apart from all that can be done with them."""

from dataclasses import dataclass, field

from pyrolpv.data.arrays import Array
from pyrolpv.data.compatibility import Layout
from pyrolpv.data.dataset import NO_SAMPLE_TIME
from pyrolpv.model.affine import Affine
from pyrolpv.model.network import Network
from pyrolpv.model.record import Training
from pyrolpv.model.structure import Structure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Parameters(Affine):
    """The attributes of `Model`, which describes them. Its methods' modules need only this."""

    z_offset: Array
    y_offset: Array
    u_offset: Array
    scheduling_map: Network
    structure: Structure = field(default_factory=Structure)
    lyapunov: Array | None = None
    training: Training = field(default_factory=Training)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._freeze("z_offset", "y_offset", "u_offset", "lyapunov")

    @property
    def lags(self) -> int:
        """How many successive samples make up the full state; 1 for a plain x."""
        return self.projection.lags

    @property
    def time_unit(self) -> str:
        """What `dt` and all times count: "s", or "sample" if the data had no sample time."""
        # Every release has recorded this, so the file needs no field for it.
        untimed = self.training.settings.get("data", "").endswith(NO_SAMPLE_TIME)
        return "sample" if untimed and self.dt == 1 else "s"

    @property
    def _layout(self) -> Layout:
        return Layout(self.x_names, self.u_names, self.y_names, self.dt, self.time_unit == "sample")
