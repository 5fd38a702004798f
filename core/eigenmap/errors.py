"""Errors that the user can correct. Each message is one sentence that names the cause."""

# The extras that replace those with the `onnxruntime` wheel, which overwrites `onnxruntime-gpu`.
_GPU_EXTRAS = {"cpu": "gpu", "all": "gpu,train,serve"}
_MAX_CAUSE_LENGTH = 200


class EigenmapError(Exception):
    """Base class of the errors that the user can correct.

    The command line prints such an error on one line and exits with status 2.

    See Also
    --------
    InputError : Invalid rows, files or settings.
    ModelError : A model folder that cannot be read or written.

    Examples
    --------
    >>> import eigenmap
    >>> try:
    ...     eigenmap.load("no/such/model")
    ... except eigenmap.EigenmapError as error:
    ...     print(type(error).__name__)
    ModelError
    """


class InputError(EigenmapError, ValueError):
    """Raised for rows, a file or a setting that cannot be used. Also a `ValueError`.

    Parameters
    ----------
    message : str
        The cause and, where there is one, the remedy.
    row : int, optional
        Index of the offending row, counting from 0.
    column : str, optional
        Name of the offending column.

    Attributes
    ----------
    row : int or None
        Index of the offending row, or None if the error is not about one row.
    column : str or None
        Name of the offending column, or None if the error is not about one column.

    Examples
    --------
    >>> from eigenmap import InputError
    >>> error = InputError("row 3, column 'mass' is missing.", row=3, column="mass")
    >>> error.row, error.column, isinstance(error, ValueError)
    (3, 'mass', True)
    """

    def __init__(self, message: str, *, row: int | None = None, column: str | None = None) -> None:
        super().__init__(message)
        self.row = row
        self.column = column


class ModelError(EigenmapError):
    """Raised when a model folder is missing, damaged, too new, or cannot be written.

    Examples
    --------
    >>> import eigenmap
    >>> try:
    ...     eigenmap.load("no/such/model")
    ... except eigenmap.ModelError as error:
    ...     print("no/such/model" in str(error))
    True
    """


class MissingExtraError(EigenmapError, ImportError):
    """Raised when a feature needs an optional dependency that is not installed.

    Also an `ImportError`. The message contains the command that installs the dependency.

    Parameters
    ----------
    purpose : str
        The feature that needs the dependency. It becomes the subject of the message.
    extras : str
        The extras to install, separated by commas. Where onnxruntime-gpu is installed, the
        message names `gpu` in place of `cpu`.

    Examples
    --------
    >>> from eigenmap.errors import MissingExtraError
    >>> str(MissingExtraError("--ray", "ray")).endswith('pip install ".[ray]"')
    True
    """

    def __init__(self, purpose: str, extras: str) -> None:
        if installed_version("onnxruntime-gpu"):
            extras = ",".join(_GPU_EXTRAS.get(name, name) for name in extras.split(","))
        super().__init__(
            f"{purpose} needs packages that are not installed. "
            f'In a checkout of eigenmap, run: pip install ".[{extras}]"'
        )


def installed_version(distribution: str) -> str | None:
    """The version of a package as pip knows it, or None if it is not installed."""
    from importlib import metadata  # Slow to import, and rarely needed.

    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return None


def first_line(error: BaseException) -> str:
    """The start of another library's message, to be quoted within a sentence."""
    line = str(error).strip().partition("\n")[0]
    return line[:_MAX_CAUSE_LENGTH].rstrip(". ") or type(error).__name__
