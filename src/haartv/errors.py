"""The exceptions and the warning that the package raises on purpose."""


class HaarTVError(ValueError):
    """A refusal. Its message names the cause and the way out."""


class HaarTVWarning(UserWarning):
    """The work went on, but the user should know something about a file or a setting."""


class DamagedStoreError(HaarTVError):
    """A file of a store is missing, cut short or altered. ``place`` says which, briefly."""

    def __init__(self, message: str, place: str = "") -> None:
        super().__init__(message)
        self.place = place or message


class TooLargeError(HaarTVError):
    """A request would not fit in memory; nothing was allocated."""


class Cancelled(HaarTVError):
    """Raise this from a ``progress`` callback to stop a job."""

    def __init__(self, message: str = "Cancelled.") -> None:
        super().__init__(message)
