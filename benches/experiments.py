"""Repeats the paper's experiments on the simulated city, and prints them as Markdown beside the published figures."""

import tempfile
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

import numpy as np
import options
import pandas as pd
import panels
import published
from datasets import Datasets
from layout import duration, figure, table
from panels import DAY, Panel
from stopwatch import Timed, timed

Rows = Iterator[list[object]]

LEVELS = (10, 14, 17)
HORIZONS = {1: "15 min", 4: "1 h", 24: "6 h", 96: "24 h"}
MODELS = ("paper", "auto")
FAMILIES = ("dlm", "dlmm", "poisson", "dcmm")
SHIFT_HOURS = (0.0, 0.5, 1.0, 2.0, 3.0)
TRAINING = 3 * DAY
ERRORS = ["rmse", "mae", "zape"]
SHARES = ["coverage_80", "coverage_90", "coverage_95", "pit_90"]
SCORE_TITLES = ["RMSE", "MAE", "ZAPE", "80% coverage", "90% coverage", "95% coverage", "90% PIT"]


def spreads(pairs: Iterable[tuple[float, float]]) -> list[str]:
    return [f"{mean:.2f} ± {deviation:.2f}" for mean, deviation in pairs]


def over_cells(scores: pd.DataFrame) -> list[str]:
    return spreads(zip(scores.mean(), scores.std(), strict=True))


def scores(run: Path, horizon: int = 1) -> pd.DataFrame:
    """Each cell's scores, with shares in percent."""
    metrics = pd.read_parquet(run / "metrics", filters=[("horizon", "=", horizon)])
    return pd.concat([metrics[ERRORS], 100 * metrics[SHARES]], axis=1)


def naive_scores(panel: Panel) -> pd.DataFrame:
    """The errors of repeating the count of a day before, after the training window."""
    observed, forecast = panel[:, TRAINING:], panel[:, TRAINING - DAY : -DAY]
    error = np.abs(observed - forecast)
    zape = error / np.where(observed == 0, 1 + forecast, observed)
    return pd.DataFrame({"rmse": np.sqrt((error**2).mean(1)), "mae": error.mean(1), "zape": 100 * zape.mean(1)})


def shifted(panel: Panel, hours: float) -> Panel:
    """Moves each day of each series by its own number of half hours, at most `hours` either way."""
    series, bins = panel.shape
    most = round(2 * hours)
    offsets = 2 * np.random.default_rng(0).integers(-most, most + 1, (series, bins // DAY))
    sources = np.arange(bins) + np.repeat(offsets, DAY, axis=1)
    return np.take_along_axis(panel, sources.clip(0, bins - 1), axis=1)


class Runs:
    """The runs that the experiments need, each made once."""

    def __init__(self, throng: Path, city: Path, scratch: Path) -> None:
        self.throng, self.city, self.scratch = throng, city, scratch
        self.run = cache(self._run)

    def _run(self, *arguments: object) -> tuple[Path, Timed]:
        output = Path(tempfile.mkdtemp(dir=self.scratch)) / "run"
        return output, timed(self.throng, *arguments, "--output", output, "--json")

    def counts(self, level: int) -> Path:
        return self.run("count", "--input", self.city, "--level", level)[0]

    def forecast(self, level: int, model: str, *flags: str) -> Path:
        horizons = ",".join(map(str, HORIZONS)) if level == 14 else "1"
        return self.run("forecast", "--counts", self.counts(level), "--model", model, "--horizons", horizons, *flags)[0]

    def panel(self) -> Panel:
        return panels.read(self.counts(14) / "counts")

    def one_step(self, name: str, panel: Panel, *flags: str) -> tuple[Path, Timed]:
        path = self.scratch / f"{name}.parquet"
        if not path.exists():
            panels.write(path, [panel])
        return self.run("forecast", "--counts", path, "--empty-bins", "zero", "--horizons", 1, "--ahead", 1, *flags)


def families(runs: Runs) -> Rows:
    for level in LEVELS:
        chosen = pd.read_parquet(runs.forecast(level, "paper") / "models", columns=["family"])["family"]
        ours = [(chosen == family).sum() for family in FAMILIES]
        for source, cells in (("published", published.FAMILIES[level]), ("`paper`", ours)):
            yield [level, source, *(f"{count:,}" for count in (sum(cells), *cells))]


def one_step(runs: Runs) -> Rows:
    for level in LEVELS:
        yield [level, "published", *spreads(published.ACCURACY[level, 1]), ""]
        for model in MODELS:
            yield [level, f"`{model}`", *over_cells(scores(runs.forecast(level, model)))]


def multi_step(runs: Runs) -> Rows:
    for horizon, ahead in list(HORIZONS.items())[1:]:
        yield [ahead, "published", *spreads(published.ACCURACY[14, horizon]), ""]
        for flags in (["paper"], ["paper", "--propagate-variance"], ["auto"]):
            yield [ahead, f"`{' '.join(flags)}`", *over_cells(scores(runs.forecast(14, *flags), horizon))]


def shifts(runs: Runs) -> Rows:
    original = runs.panel()
    for hours in SHIFT_HOURS:
        panel, label = shifted(original, hours), f"{hours:g} h"
        if hours:
            yield [label, "published", *spreads(published.SHIFTED_MODEL[hours])]
            yield [label, "published naive", *spreads(published.SHIFTED_NAIVE[hours])]
        for model in MODELS:
            run, _ = runs.one_step(f"shifted-{hours}", panel, "--model", model)
            yield [label, f"`{model}`", *over_cells(scores(run)[ERRORS])]
        yield [label, "naive", *over_cells(naive_scores(panel))]


def tuning(runs: Runs) -> Rows:
    panel = runs.panel()
    ways = {"default": [], "`--tune`": ["--tune"], "`--tune grid`": ["--tune", "grid"]}
    done = {way: runs.one_step("unshifted", panel, "--model", "paper", *flags) for way, flags in ways.items()}
    losses = {way: pd.read_parquet(run / "models").set_index("cell")["training_mae"] for way, (run, _) in done.items()}
    for way, (run, timing) in done.items():
        best = (losses[way] - losses["`--tune grid`"] < 1e-9).mean()
        later = scores(run)["mae"]
        errors = [figure(error) for error in (later.mean(), later.median(), later.max())]
        yield [way, figure(losses[way].mean()), f"{best:.0%}", *errors, duration(timing.cpu)]


EXPERIMENTS = {
    "families": (families, "Families by level", ["level", "source", "cells", "DLM", "DLMM", "Poisson", "DCMM"]),
    "one-step": (one_step, "One step ahead", ["level", "model", *SCORE_TITLES]),
    "multi-step": (multi_step, "Further ahead, at level 14", ["ahead", "model", *SCORE_TITLES]),
    "shifts": (shifts, "Shifted seasons, at level 14", ["shift up to", "model", *SCORE_TITLES[:3]]),
    "tuning": (
        tuning,
        "Tuning, at level 14",
        ["discounts", "training MAE", "cells at the grid's best", "later MAE", "median cell", "worst cell", "CPU time"],
    ),
}


def main() -> None:
    flags = options.parser(__doc__, EXPERIMENTS).parse_args()
    city = Datasets(flags.throng, flags.work, flags.scale).city()
    print(f"Scale {flags.scale:g}. Scores are the mean ± the standard deviation over cells.")
    with tempfile.TemporaryDirectory(dir=flags.work) as scratch:
        runs = Runs(flags.throng, city, Path(scratch))
        for name, (experiment, title, header) in EXPERIMENTS.items():
            if name in flags.only:
                table(title, header, experiment(runs))


if __name__ == "__main__":
    main()
