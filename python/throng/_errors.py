"""What the module raises."""

from collections.abc import Sequence


class Error(Exception):
    """A job failed, as when a disk is full or a store is down. It published nothing, and may be tried again."""

    alerts: Sequence[dict[str, str]] = ()
    """The alerts that the job had raised, each with its `kind` and `message`."""


class InputError(Error, ValueError):
    """A fault in the flags or the data. The message has the cause and the fix."""
