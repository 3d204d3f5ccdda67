"""A simulated case's readings in poorer forms: summed to five minutes, or as speeds alone."""

from pathlib import Path

import pandas as pd

from filterbench.io.storage import write_atomically

from .case import Case, Form

LONG_INTERVAL_S = 300


def files_in_form(case: Case, folder: Path, form: Form) -> tuple[Path, Path]:
    """The readings and the true field, which are written into the case's folder at first need."""
    readings, truth = folder / "readings.csv", folder / "truth.csv"
    if form in ("five_minutes", "five_minute_speeds") and case.interval_s < LONG_INTERVAL_S:
        short_readings, readings = readings, folder / "readings_five_minutes.csv"
        short_truth, truth = truth, folder / "truth_five_minutes.csv"
        if not readings.exists():
            _write(truth, summed_truth(pd.read_csv(short_truth)))
            _write(readings, summed_readings(pd.read_csv(short_readings), case.interval_s))
    if form in ("speeds", "five_minute_speeds"):
        whole, readings = readings, readings.with_stem(f"{readings.stem}_speeds")
        if not readings.exists():
            _write(readings, pd.read_csv(whole).drop(columns=["count", "occupancy_pct"]))
    return readings, truth


def summed_readings(readings: pd.DataFrame, interval_s: int) -> pd.DataFrame:
    """The count is scaled up for rows that are missing, and the speed is a mean over vehicles."""
    keys = ["time", "station", "position_km", "lanes", "direction"]
    means = _means(readings, keys, "count")
    means["count"] = (means["count"] * LONG_INTERVAL_S / interval_s).round().astype(int)
    return means.round({"occupancy_pct": 2})


def summed_truth(truth: pd.DataFrame) -> pd.DataFrame:
    return _means(truth, ["time", "position_km"], "density_vpkm").round({"density_vpkm": 2})


def _means(table: pd.DataFrame, keys: list[str], weight: str) -> pd.DataFrame:
    """Each column's mean over five minutes. The speed's is weighted by the column `weight`."""
    starts = pd.to_datetime(table["time"]).dt.floor(f"{LONG_INTERVAL_S}s")
    weighted = table.assign(
        time=starts.map(pd.Timestamp.isoformat),
        speed_kmh=table["speed_kmh"].fillna(0) * table[weight],
    )
    means = weighted.groupby(keys, as_index=False).mean()
    means["speed_kmh"] = (means["speed_kmh"] / means[weight].where(means[weight] > 0)).round(1)
    return means


def _write(path: Path, table: pd.DataFrame) -> None:
    write_atomically(path, table.to_csv(index=False))
