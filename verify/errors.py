"""The one error that a model can cause."""

from verify.model import NOWHERE, Place


class ModelError(Exception):
    """A model is malformed, past a limit, or uses something that is not implemented."""

    def __init__(self, message: str, place: Place = NOWHERE) -> None:
        super().__init__(message, place)
        self.message = message
        self.place = place
