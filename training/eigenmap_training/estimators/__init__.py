"""The public estimators, one in each module. They hold settings, and call the pipeline."""


class FitNote(UserWarning):
    """A warning about a fit, such as a disconnected graph or a setting that had to shrink.

    The estimator's `notes_` holds the same sentences.

    Examples
    --------
    >>> import warnings
    >>> from eigenmap_training import FitNote
    >>> with warnings.catch_warnings(action="ignore", category=FitNote):
    ...     warnings.warn("not shown", FitNote)
    """
