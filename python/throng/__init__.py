"""Counts agents per map cell from GPS pings, and forecasts the counts.

`run`, `count`, `forecast` and `update` take the flags of the `throng` command as keyword arguments, with underscores
for dashes. Each runs that command, and returns the `Run` that it wrote.
"""

from ._errors import Error, InputError
from ._jobs import count, forecast, run, update
from ._run import Run, open

__all__ = ["Error", "InputError", "Run", "count", "forecast", "open", "run", "update"]
