"""Scores both models on tables of cell, bin_start and count, and plants events in them for the detector to find."""

import argparse
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import layout
import numpy as np
import pandas as pd

LEVELS = {"lo_95": 0.025, "lo_90": 0.05, "lo_80": 0.1, "median": 0.5, "hi_80": 0.9, "hi_90": 0.95, "hi_95": 0.975}
WARM_UP = pd.Timedelta(days=14)
EVENT = pd.Timedelta(hours=2)
BUSY = 20
PLANTINGS = 10


class Bench:
    def __init__(self, throng: str, work: Path, table: Path) -> None:
        self.throng, self.work, self.name = throng, work, table.stem
        self.counts = pd.read_parquet(table).pivot(index="bin_start", columns="cell", values="count").astype(float)
        self.width = self.counts.index[1] - self.counts.index[0]
        self.per_day = pd.Timedelta(days=1) // self.width

    def forecast(self, counts: pd.DataFrame, table: str, *flags: str) -> pd.DataFrame:
        source, run = self.work / "counts.parquet", self.work / "run"
        counts.melt(ignore_index=False, value_name="count").reset_index().to_parquet(source)
        command = [self.throng, "forecast", "--counts", str(source), "--output", str(run), "--overwrite", *flags]
        subprocess.run(command, check=True, capture_output=True)
        return pd.read_parquet(run / table)

    def scores(self, model: str) -> Iterator[tuple[float, float, float]]:
        """MAE, pinball loss and 90% PIT coverage, one bin and one day ahead."""
        rows = self.forecast(self.counts, "backtest", "--backtest", "--horizons", "1,1d", "--model", model).dropna()
        for _, made in rows[rows.bin_start >= self.counts.index[0] + WARM_UP].groupby("horizon"):
            error = made[["observed"]].to_numpy(float) - made[list(LEVELS)].to_numpy(float)
            level, low, high = np.array(list(LEVELS.values())), made.cdf_below, made.cdf
            share = (high.clip(upper=0.95) - low.clip(lower=0.05)).clip(lower=0) / (high - low).clip(lower=1e-9)
            inside = share.where(high - low > 1e-9, high.between(0.05, 0.95).astype(float))
            yield np.abs(error[:, 3]).mean(), np.maximum(level * error, (level - 1) * error).mean(), inside.mean()

    def naive(self, horizon: int) -> float:
        """The least MAE of the last known count, yesterday's and last week's."""
        scored = self.counts.index >= self.counts.index[0] + WARM_UP
        lags = (horizon, self.per_day, 7 * self.per_day)
        return min(np.nanmean(self.counts.diff(lag)[scored].abs()) for lag in lags)

    def found(self, factor: int) -> str:
        """Plants one event a week in each cell, where the counts are busy, and says how many were found."""
        length, week, hits = max(EVENT // self.width, 1), 7 * self.per_day, []
        busy = (self.counts.rolling(length).mean() >= BUSY).to_numpy()
        for seed in range(PLANTINGS):
            random, counts, planted = np.random.default_rng(seed), self.counts.copy(), []
            for column, cell in enumerate(counts.columns):
                for start in range(week, len(counts) - self.per_day, week):
                    if len(lasts := start + np.flatnonzero(busy[start : start + 5 * self.per_day, column])):
                        last = random.choice(lasts)
                        counts.iloc[last - length + 1 : last + 1, column] *= factor
                        planted.append((cell, counts.index[last - length + 1], counts.index[last]))
            events = self.forecast(counts, "anomalies")
            events = events[events.direction == ("surge" if factor > 1 else "drop")]
            for cell, first, last in planted:
                hits.append(((events.cell == cell) & (events.first_bin <= last) & (events.last_bin >= first)).any())
        return f"{np.mean(hits):.1%} of {len(hits):,}" if hits else "none planted"

    def accuracy(self) -> list[str]:
        auto, paper = (list(zip(*self.scores(model), strict=True)) for model in ("auto", "paper"))
        pairs = [auto[0], paper[0], (self.naive(1), self.naive(self.per_day)), auto[1], paper[1], auto[2], paper[2]]
        return [self.name, *(" / ".join(f"{value:.3f}" for value in pair) for pair in pairs)]

    def detection(self) -> list[str]:
        cell_days = self.counts.shape[1] * (len(self.counts) / self.per_day - 3)
        rate = 100 * len(self.forecast(self.counts, "anomalies")) / cell_days
        return [self.name, self.found(0), self.found(3), f"{rate:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--throng", required=True, help="the release binary")
    parser.add_argument("tables", nargs="+", type=Path, help="Parquet files with a row for every cell and bin")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as work:
        benches = [Bench(arguments.throng, Path(work), table) for table in arguments.tables]
        header = ["table", "auto MAE", "paper", "naive", "auto pinball", "paper", "auto PIT 90", "paper"]
        layout.table("One bin / one day ahead", header, [bench.accuracy() for bench in benches])
        header = ["table", "closures found", "surges found", "events per 100 cell-days, nothing planted"]
        layout.table("Planted events", header, [bench.detection() for bench in benches])


if __name__ == "__main__":
    main()
