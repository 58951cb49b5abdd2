"""The time of day and the zone that may follow a date. A file can have millions of these."""

import re
import zoneinfo
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Float, Int

from jaxorder.errors import InputError

DAY = 86_400  # seconds
_STAMP = (
    r"(?i)^(?P<date>.*?)[ T,]+(?:at )?(?P<hour>[01]?\d|2[0-4]):(?P<minute>[0-5]\d)"
    r"(?::(?P<second>\d\d(?:\.\d+)?))? ?(?:(?P<half>[ap])\.?m\b\.?)? ?"
    r"(?P<zone>(?:[a-z]{1,5})? ?(?:[+-]\d\d?:?(?:\d\d)?)?)(?: ?[(\[].*| [a-z]+)?$"
)
_UNIX = r"^1\d{9}(?:\d{3})?$"  # seconds or milliseconds since 1970, from 2001 to 2033
# Hours ahead of UTC. Abbreviations that several zones share, such as IST, are not here.
_ZONES = {
    **{"z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9},
    **{"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
    **{"aest": 10, "aedt": 11},
}


class Stamps(NamedTuple):
    """Each label's date as text, its seconds into that day, and how far its zone is ahead of UTC.

    `ahead` is in seconds. It is NaN where a label names no zone, and infinite for an unknown one.
    """

    date: pl.Series
    seconds: Float[np.ndarray, " labels"]
    ahead: Float[np.ndarray, " labels"]


def split_stamps(labels: pl.Series) -> Stamps:
    """Take any time of day and zone off the labels."""
    if (unix := labels.str.contains(_UNIX)).any():
        moments = pl.from_epoch(labels.str.slice(0, 10).cast(pl.Int64, strict=False), "s")
        labels = moments.dt.to_string("%F %TZ").zip_with(unix, labels)
    parts = labels.str.extract_groups(_STAMP).struct.unnest()
    hour, half = pl.col("hour").cast(pl.Float64), pl.col("half").str.to_lowercase()
    hour = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "p"))
    minute, second = (pl.col(name).cast(pl.Float64) for name in ("minute", "second"))
    seconds = parts.select((3600 * hour + 60 * minute + second.fill_null(0)).fill_null(0))
    zones = parts["zone"].fill_null("")
    ahead = {zone: _ahead(zone) for zone in zones.unique()}
    return Stamps(
        parts["date"].fill_null(labels),
        seconds.to_series().to_numpy(),
        zones.replace_strict(ahead, return_dtype=pl.Float64).to_numpy(),
    )


def in_zone(
    utc: Float[np.ndarray, " labels"], zone: str
) -> tuple[Int[np.ndarray, " labels"], Float[np.ndarray, " labels"]]:
    """The days since 1970 and the seconds into them, on a zone's clock, of seconds in UTC."""
    moments = pl.from_epoch(pl.Series(utc).cast(pl.Int64), "s").dt.replace_time_zone("UTC")
    local = moments.dt.convert_time_zone(zone).dt.replace_time_zone(None).dt.epoch("s").to_numpy()
    return local // DAY, local % DAY


def check_zone(zone: str) -> None:
    try:
        pl.Series([0]).cast(pl.Datetime("us", "UTC")).dt.convert_time_zone(zone)
    except (pl.exceptions.PolarsError, TypeError):
        city = str(zone).split("/")[-1].replace(" ", "_").lower()
        alike = (each for each in zoneinfo.available_timezones() if each.lower().endswith(city))
        raise InputError(
            f"--time-zone {zone} is not a known zone. Give one such as "
            f"{min(alike, default='America/Denver')}."
        ) from None


def _ahead(zone: str) -> float:
    if parts := re.search(r"([+-])(\d\d?):?(\d\d)?$", zone):
        return (3600.0 * int(parts[2]) + 60 * int(parts[3] or 0)) * (-1 if parts[1] == "-" else 1)
    return 3600.0 * _ZONES.get(zone.strip().lower(), np.inf) if zone.strip() else np.nan
