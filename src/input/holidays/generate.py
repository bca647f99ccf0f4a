"""Writes calendars.txt.xz from the `holidays` package (MIT), whose version tests/requirements.txt pins.

A line is a code, its first and last year, and its days since 1970, each as the distance from the one before.
"""

import lzma
import warnings
from datetime import date
from pathlib import Path

import holidays

YEARS = range(1990, 2061)


def line(country: str, region: str | None) -> str:
    days: list[int] = []
    years: list[int] = []
    for year in YEARS:
        # The package warns of years for which it lacks some of a country's holidays.
        with warnings.catch_warnings(record=True) as gaps:
            warnings.simplefilter("always")
            own = holidays.country_holidays(country, subdiv=region, years=year)
        if own and not any(gap.category is UserWarning for gap in gaps):
            years.append(year)
            days += sorted((day - date(1970, 1, 1)).days for day in own if day.year == year)
    if not years:
        return ""
    code = (f"{country}-{region}" if region else country).upper().replace(" ", "_")
    steps = [day - before for before, day in zip([0, *days], days, strict=False)]
    return " ".join(map(str, [code, years[0], years[-1], *steps])) + "\n"


def main() -> None:
    countries = holidays.list_supported_countries(include_aliases=False)
    text = "".join(line(country, region) for country, regions in countries.items() for region in [None, *regions])
    packed = lzma.compress(text.encode(), preset=6 | lzma.PRESET_EXTREME)
    Path(__file__).with_name("calendars.txt.xz").write_bytes(packed)


if __name__ == "__main__":
    main()
