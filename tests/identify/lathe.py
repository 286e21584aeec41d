"""A lathe with one mode, solved by a plain scan of frequencies, to make measurements with."""

import numpy as np

C, K = "force.process_damping", "force.coefficient"
TRUE = {C: 2e5, K: 2e9}
OMEGA = 2 * np.pi * np.geomspace(590, 2400, 6000)


def study(free=(C,), guess=2e5, **options):
    return {
        "operation": "turning",
        "modes": {"tool": {"frequency": "600 Hz", "stiffness": "7 N/um", "damping_ratio": 0.03}},
        "cut": {"workpiece_diameter": "75 mm"},
        "force": {"coefficient": "2000 N/mm^2", "angle": "70 deg", "process_damping": f"{guess} N/m"},
        "fit": {"data": "cuts.csv", "free": list(free), **options},
    }


def _terms(omega, speed, damping):
    """The cutting force's and the process damping's loop gains for a unit width."""
    ratio = omega / (2 * np.pi * 600)
    receptance = 1 / (7e6 * (1 - ratio**2 + 0.06j * ratio))
    force = TRUE[K] * np.cos(np.radians(70)) * receptance * (1 - np.exp(-60j * omega / speed))
    return force, 1j * omega * damping / (np.pi * 0.075 * speed / 60) * receptance


def _gain_margin(loop):
    """The least gain g > 0 with 1 + g × loop(ω) = 0, and its frequency in Hz."""
    scan = loop(OMEGA)
    at = np.flatnonzero(scan.imag[:-1] * scan.imag[1:] < 0)
    omega, step = (OMEGA[at] + OMEGA[at + 1]) / 2, OMEGA[at + 1] - OMEGA[at]
    for _ in range(5):
        error = loop(omega).imag
        omega -= np.clip(error * 1e-5 / (loop(omega + 1e-5).imag - error), -step, step)
    height = -loop(omega).real
    if not (height > 1e-3 * np.abs(scan).max()).any():
        return np.inf, np.nan
    return 1 / height.max(), omega[height.argmax()] / (2 * np.pi)


def limit(speed, damping=TRUE[C]):
    """The limiting width and the chatter frequency."""
    return _gain_margin(lambda omega: sum(_terms(omega, speed, damping)))


def onset(speed, width, damping=TRUE[C]):
    """The factor by which the force could grow before this cut chatters, and the frequency then."""

    def loop(omega):
        force, damper = _terms(omega, speed, damping)
        return width * force / (1 + width * damper)

    return _gain_margin(loop)


def stable(speeds, widths, damping=TRUE[C]):
    return np.array([onset(*cut, damping)[0] > 1 for cut in zip(speeds, widths, strict=True)])


def random_cuts(rng, count=60):
    return np.exp(rng.uniform(np.log(250), np.log(1500), count)), rng.uniform(0.4e-3, 3e-3, count)


def write(folder, columns):
    """Booleans become labels, and NaN a blank."""

    def cell(value):
        return (
            ("chatter", "stable")[int(value)] if isinstance(value, bool | np.bool_) else str(value).replace("nan", "")
        )

    rows = [columns, *(map(cell, row) for row in zip(*columns.values(), strict=True))]
    (folder / "cuts.csv").write_text("".join(",".join(row) + "\n" for row in rows))


def write_labels(folder, speeds, widths, labels):
    write(folder, {"rpm": speeds, "width (m)": widths, "result": labels})


def smooth_errors(speeds, size, length, random):
    """One draw of Matérn's process for each `size` and `length`, from its whole covariance."""
    apart = np.sqrt(3) * np.abs(np.log(speeds / speeds[:, None])) / length[:, None, None]
    roots = np.linalg.cholesky((1 + apart) * np.exp(-apart) + 1e-9 * np.eye(len(speeds)))
    return size[:, None] * (roots @ random.normal(size=(len(size), len(speeds), 1)))[..., 0]
