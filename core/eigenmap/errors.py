"""What can go wrong through no fault of the program. Each message is a sentence for the user."""


class EigenmapError(Exception):
    """The base of every error that a user can put right."""


class InputError(EigenmapError, ValueError):
    """Rows, a file or a setting that cannot be used. `row` counts from 0."""

    def __init__(self, message: str, *, row: int | None = None, column: str | None = None) -> None:
        super().__init__(message)
        self.row = row
        self.column = column


class ModelError(EigenmapError):
    """A model folder that is absent, damaged or too new, or that cannot be written."""


class MissingExtraError(EigenmapError, ImportError):
    """An optional part of eigenmap is not installed."""

    def __init__(self, purpose: str, extras: str) -> None:
        super().__init__(
            f"{purpose} needs packages that are not installed. "
            f'In a checkout of eigenmap, run: pip install ".[{extras}]"'
        )
