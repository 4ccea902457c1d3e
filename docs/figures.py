"""Draw the manual's pictures: each is the last figure of the snippet above it.

python docs/figures.py [PAGE...]
"""

import contextlib
import re
import sys
import tempfile
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

DOCS = Path(__file__).resolve().parent
_PART = re.compile(r"^```python\n(.*?)^```|^!\[[^\]]*\]\((figures/\w+\.png)\)", re.S | re.M)


def draw(page: Path) -> dict[str, Any]:
    """Run a page's snippets, save its pictures, and return its variables."""
    variables: dict[str, Any] = {"__name__": "snippets"}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for snippet, picture in _PART.findall(page.read_text(encoding="utf-8")):
            if picture:
                plt.gcf().savefig(DOCS / picture, dpi=100)
            else:
                exec(compile(snippet, page.name, "exec"), variables)
    plt.close("all")
    return variables


def headline(tutorial: dict[str, Any]) -> Figure:
    """The README's picture, from the tutorial's results."""
    figure, axes = plt.subplot_mosaic("ab;cd", figsize=(10, 5), layout="constrained")
    states, order = tutorial["model"].n_states, tutorial["model"].order
    fields = {
        "a": (f"The plant: {states:,} states", tutorial["test"].x),
        "c": (f"Its LPV model on new inputs: {order} states", tutorial["run"].x),
    }
    for key, (title, field) in fields.items():
        image = axes[key].imshow(field.T, "viridis", vmin=0, vmax=0.7, extent=(0, 20, 1, 0))
        axes[key].set(title=title, xlabel="time (s)", ylabel="position (m)", aspect="auto")
    figure.colorbar(image, ax=[axes["a"], axes["c"]], label="speed (m/s)", aspect=30, pad=0.02)

    bode = tutorial["grid"].bode()
    colours = plt.get_cmap("plasma")(bode.p[:, 0] / bode.p[:, 0].max() / 1.2)
    for curve, colour in zip(bode.magnitude_db[:, 1, 0], colours, strict=True):
        axes["b"].semilogx(bode.omega, curve, c=colour, lw=1)
    axes["b"].set(title="Its Bode plots across the operating range", xlim=(0.1, 20), ylim=(-45, 5))
    axes["b"].set(xlabel="frequency (rad/s)", ylabel="magnitude (dB)")

    axes["d"].plot(tutorial["t"], tutorial["speeds"])
    axes["d"].plot(tutorial["t"], tutorial["references"], "k--", lw=1)
    axes["d"].set(title="Its controller on the true plant", xlabel="time (s)", ylabel="speed (m/s)")
    return figure


def main() -> None:
    (DOCS / "figures").mkdir(exist_ok=True)
    for page in [Path(name).resolve() for name in sys.argv[1:]] or sorted(DOCS.glob("*.md")):
        if "](figures/" in page.read_text(encoding="utf-8"):
            variables = draw(page)
            if page.stem == "tutorial":
                headline(variables).savefig(DOCS / "figures" / "headline.png", dpi=100)


if __name__ == "__main__":
    main()
