"""The one error that a model can cause."""

from verify.model import NOWHERE, Place


class ModelError(Exception):
    """A model is malformed, past a limit, or uses something that is not implemented.

    It has a `message` and a `place`, and may have that line as `excerpt`, and a `hint`.
    `format_error` puts them together.
    """

    def __init__(
        self, message: str, place: Place = NOWHERE, excerpt: str = "", hint: str = ""
    ) -> None:
        super().__init__(message, place)
        self.message = message
        self.place = place
        self.excerpt = excerpt  # the line that `place` is in
        self.hint = hint

    def __str__(self) -> str:
        where = ":".join(str(part) for part in self.place if part)
        return f"{where}: {self.message}" if where else self.message
