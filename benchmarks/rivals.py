"""Other tools on the same data. Each runs in an environment of its own, from a script in peers/.

A script gets a file of arrays and a budget, and writes its predictions and its training time.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import cases
import numpy as np
from accuracy import fit_rate
from measuring import fitted, header, row, shown

import pyrolpv

PACKAGES = {
    "jax": ["jax-sysid==1.1.0", "jax==0.4.31", "jaxlib==0.4.31"],
    "opinf": ["opinf==0.6.0"],
}
TARGET_MV = 0.25


def call(peer: str, home: Path, arrays: dict[str, np.ndarray], *arguments: object) -> dict | None:
    """The peer's result, or None if it failed."""
    python = home.resolve() / peer / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", home / peer], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", *PACKAGES[peer]], check=True)
    script = Path(__file__).resolve().parent / "peers" / f"with_{peer}.py"
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder, "data.npz"), **arrays)
        command = [python, script, *map(str, arguments)]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        if done.returncode:
            print(f"{peer} failed: {done.stderr.strip().splitlines()[-1]}", file=sys.stderr)
            return None
        with np.load(Path(folder, "result.npz")) as result:
            return dict(result)


def input_output(
    name: str, case: cases.Case, factor: float, home: Path, peer: str, *arguments: object
) -> tuple[list[float], float]:
    """Print a row for a tool that learns from u and y. Returns its errors and its time."""
    arrays = {"u": case.train.u, "y": case.train.y}
    for i, test in enumerate(case.tests):
        arrays |= {f"u{i}": test.u, f"y{i}": test.y}
    result = call(peer, home, arrays, *arguments)
    if result is None:
        row(name, "failed", "")
        return [np.inf], np.inf
    misses = [(result[f"y{i}"] - test.y)[cases.WARMUP :] for i, test in enumerate(case.tests)]
    errors = [factor * float(np.sqrt(np.mean(miss**2))) for miss in misses]
    row(name, " / ".join(f"{error:.3g}" for error in errors), f"{result['seconds']:.1f}")
    return errors, float(result["seconds"])


def silverbox(folder: Path, home: Path) -> None:
    case, ours, theirs = cases.silverbox(folder), [], []
    header(["Silverbox", "RMSE, mV", "Time, s"])
    for effort in (0.1, 1):
        outcome = fitted(case, optimizer=pyrolpv.Search(effort=effort))
        row(f"pyrolpv, effort {effort}", shown(outcome.figures), f"{outcome.seconds:.1f}")
        ours.append((list(outcome.figures.values()), outcome.seconds))
    for budget in (1_000, 2_000, 4_000):
        name = f"jax-sysid, {budget:,} L-BFGS-B evaluations"
        theirs.append(input_output(name, case, 1e3, home, "jax", 2, 2, budget, 1e-9, 20_000))
    first = [
        min((t for e, t in runs if e[0] <= TARGET_MV), default=np.inf) for runs in (ours, theirs)
    ]
    print(f"\nTime to {TARGET_MV} mV on the multisine: {first[0] / first[1]:.3f} of jax-sysid's.")


def tanks(folder: Path, home: Path) -> None:
    case = cases.tanks(folder)
    header(["Cascaded tanks", "RMSE, V", "Time, s"])
    outcome = fitted(case)
    row("pyrolpv", shown(outcome.figures), f"{outcome.seconds:.1f}")
    for ridge in (1e-3, 1e-4):
        name = f"jax-sysid, rho_th {ridge:g}"
        input_output(name, case, 1, home, "jax", 2, 2, 5_000, ridge, 1_024)


def state_data(title: str, case: cases.Case, home: Path) -> None:
    (test,), runs = case.tests, case.train.experiments
    outcome = fitted(case)
    header([title, " / ".join(outcome.figures), "Time, s"])
    row("pyrolpv", shown(outcome.figures), f"{outcome.seconds:.1f}")
    arrays = {key: np.array([getattr(run, key) for run in runs]) for key in "xu"}
    arrays |= {f"test_{key}": np.array([getattr(r, key) for r in test.experiments]) for key in "xu"}
    for degree, kind in enumerate(["linear", "quadratic", "cubic"], 1):
        options = case.options["order"], case.options.get("lags", 1), degree
        result = call("opinf", home, arrays, *options)
        if result is None:
            row(f"opinf, {kind}", "failed", "")
            continue
        x, true = (
            np.nan_to_num(result["x"], nan=1e100, posinf=1e100, neginf=1e100),
            arrays["test_x"],
        )
        values = [float(np.median(np.sqrt(np.mean((x - true) ** 2, axis=(1, 2)))))]
        if test.n_outputs:
            values = [fit_rate(true[0], x[0]), fit_rate(test.y, x[0, :-1, :1])]
        row(
            f"opinf, {kind}",
            shown(dict(zip(outcome.figures, values, strict=True))),
            f"{result['seconds']:.2g}",
        )


def main(folder: Path, home: Path) -> None:
    state_data("Chain", cases.chain(folder), home)
    state_data("Cloth", cases.cloth(folder), home)
    tanks(folder, home)
    silverbox(folder, home)
