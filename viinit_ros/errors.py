"""The one exception that the package raises on purpose."""


class InputError(ValueError):
    """Unusable input. The message names the cause and, where there is one, the fix."""
