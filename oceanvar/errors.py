"""The failures that are not bugs. Each is shown as one message, with no traceback."""


class OceanvarError(Exception):
    """A failure whose message says all that the user needs."""

    status = 1


class InputError(OceanvarError):
    """A file or setting cannot be used. The message names it, and the cause."""

    status = 2


class IncompatibleError(InputError):
    """A stored file is whole, but from another grid or a later release."""


class ModelError(OceanvarError):
    """The forecast model failed. A user's model raises it to fail the member that it is running."""


class Stopped(OceanvarError):
    """The run stopped early, and the same command will resume it."""

    status = 75
