"""Park's empirical correction in both its forms, fitted to his facing tests, beside his printed values."""

import csv
from pathlib import Path

import numpy as np

import jaxchatter
from jaxchatter.identify import fit_study
from jaxchatter.plots import plot_fit, save_figure
from jaxchatter.readers import read_table

HERE = Path(__file__).parent
RESULTS = HERE.parents[1] / "results" / "identification"
PATHS = ("correction.gain", "correction.speed", "correction.offset")


def main() -> None:
    printed = jaxchatter.load_study(HERE / "park_correction.toml")
    speed, width, result = read_table(HERE.parent / "published" / "park_facing_limits.csv").columns
    stable = np.array(result.strings()) == "stable"
    fits = {form: fit_study(printed.replace({"correction.form": form})) for form in ("sin", "cos")}
    studies = {"no correction": printed.replace({PATHS[0]: 0, PATHS[2]: 1}), "printed sin": printed}
    studies |= {f"fitted {form}": fit.study for form, fit in fits.items()}

    rows: list[list[object]] = [["correction", "gain", "speed (rev/s)", "offset", "misclassified", "cuts"]]
    for name, study in studies.items():
        limit = study.evaluate({"spindle.speed": speed.to("rpm")})["limit"]
        values = np.array([study.values[path] for path in PATHS]) / [1, 60, 1]
        wrong = int(((width.to("m") < limit) != stable).sum())
        rows.append([name, *(f"{value:.3g}" for value in values), wrong, len(stable)])
        print(*rows[-1], sep="\t")
    print(*fits["sin"].notes, sep="\n")
    RESULTS.mkdir(parents=True, exist_ok=True)
    with (RESULTS / "park_correction.csv").open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)
    save_figure(plot_fit(fits["sin"]), RESULTS / "park_correction.png", force=True)


if __name__ == "__main__":
    main()
