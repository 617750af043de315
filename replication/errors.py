"""The errors that a user can mend. The command line prints them without a traceback."""


class ReplicationError(ValueError):
    """Input that cannot be used. The message names the cause and, where there is one, the remedy."""


class SourceUnavailable(ReplicationError):
    """A pinned source is in neither the cache nor the mirror, and could not be downloaded."""


def quoted(text: object, limit: int = 40) -> str:
    """A user's text for a message: short, on one line, with control characters escaped."""
    text = str(text)
    return repr(text if len(text) <= limit else text[: limit - 1] + "…")
