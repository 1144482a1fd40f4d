"""The one error for refused input."""


class InputError(ValueError):
    """Input that phjax refuses. The message names the cause and the remedy."""
