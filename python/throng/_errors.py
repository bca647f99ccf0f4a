"""What the module raises."""


class Error(Exception):
    """A job failed, as when a disk is full or a store is down. It published nothing, and may be tried again."""


class InputError(Error, ValueError):
    """A fault in the flags or the data. The message has the cause and the fix."""
