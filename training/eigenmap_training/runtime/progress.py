"""Running the stages of a fit: their step budget, progress bars and checkpoints."""

import json
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from torch import Tensor

from eigenmap_training.runtime.checkpoints import Arrays, Checkpoints
from eigenmap_training.runtime.devices import to_numpy, to_tensor

# Seconds of work between checkpoints. A stage that is quicker than this writes none.
CHECKPOINT_INTERVAL = 10.0


@dataclass
class Progress:
    """Reports the stages of one fit, and saves and restores their state.

    Attributes
    ----------
    max_iter : int or None
        Overrides the number of steps of every optimiser.
    verbose : bool
        Whether to write to stderr.
    checkpoints : Checkpoints or None
    rng : Generator
        The fit's generator, whose state is part of every checkpoint.
    variant : str
        Names a choice that a rerun may make differently. Other variants' checkpoints are ignored.
    """

    max_iter: int | None = None
    verbose: bool = False
    checkpoints: Checkpoints | None = None
    rng: np.random.Generator = field(default_factory=np.random.default_rng)
    variant: str = ""
    _fit_thread: int = field(default_factory=threading.get_ident)
    _step_counts: list[int] = field(default_factory=list)
    _cancelled: threading.Event = field(default_factory=threading.Event)
    _title_counts: Counter[str] = field(default_factory=Counter)

    @property
    def n_iter(self) -> int:
        """The largest number of steps given to an optimiser so far."""
        return max(self._step_counts, default=0)

    def fork(self) -> Self:
        """The progress of a stage in the background, which has a generator of its own."""
        return replace(self, rng=np.random.default_rng(self.rng.integers(2**63)))

    @contextmanager
    def cancelling(self) -> Iterator[None]:
        """On leaving the block, stop any stage in the background, so that Ctrl-C acts at once."""
        try:
            yield
        finally:
            self._cancelled.set()

    def n_steps(self, default: int) -> int:
        """The number of steps for an optimiser: the user's `max_iter`, or else `default`."""
        self._step_counts.append(self.max_iter or default)
        return self.max_iter or default

    @contextmanager
    def stage(self, title: str, total: int | None = None) -> Iterator[Callable[[], None]]:
        """Show `title` while the block runs, then its duration. Yields a function to advance."""
        started = time.perf_counter()
        # A stage in the background gets no bar, which would overwrite that of the fit's thread.
        if self.verbose and threading.get_ident() == self._fit_thread and sys.stderr.isatty():
            import rich.console
            import rich.progress

            console = rich.console.Console(stderr=True)
            with rich.progress.Progress(console=console, transient=True) as bar:
                task = bar.add_task(f"{title:<25}", total=total)
                yield lambda: bar.advance(task)
        else:
            yield lambda: None
        if self.verbose:
            # One write, so that the lines of two threads do not mix.
            sys.stderr.write(f"{title:<26}{time.perf_counter() - started:6.1f} s\n")

    def track(self, title: str, steps: range) -> Iterator[int]:
        """Iterate over `steps` as one stage."""
        with self.stage(title, len(steps)) as advance:
            for step in steps:
                if self._cancelled.is_set():
                    raise CancelledError
                yield step
                advance()

    def cached(self, title: str, compute: Callable[[], Arrays]) -> Arrays:
        """Run `compute` as one stage, unless a checkpoint holds its result."""
        name, started = self._checkpoint_name(title), time.perf_counter()
        if (arrays := self._restore(name)) is None:
            with self.stage(title):
                arrays = compute()
            if time.perf_counter() - started >= CHECKPOINT_INTERVAL:
                self._save(name, arrays)
        return arrays

    def resumable(
        self, title: str, n_steps: int, state: Mapping[str, Any], every: int = 1
    ) -> Iterator[int]:
        """Like `track`, but starting after the last checkpoint.

        The loop must update the arrays and tensors of `state` in place. They must be all that it
        needs to continue after any multiple of `every` steps.
        """
        name, first, saved_at = self._checkpoint_name(title), 0, time.perf_counter()
        if arrays := self._restore(name):
            first = int(arrays["step"])
            for key, value in state.items():
                saved = arrays[key]
                value[...] = to_tensor(saved, value.device) if isinstance(value, Tensor) else saved
        for step in self.track(title, range(first, n_steps)):
            yield step
            if time.perf_counter() - saved_at >= CHECKPOINT_INTERVAL and (step + 1) % every == 0:
                values = {k: to_numpy(v) if isinstance(v, Tensor) else v for k, v in state.items()}
                self._save(name, values | {"step": np.array(step + 1)})
                saved_at = time.perf_counter()

    def _checkpoint_name(self, title: str) -> str:
        self._title_counts[title] += 1
        return f"{title} {self._title_counts[title]} {self.variant}".strip().replace(" ", "-")

    def _save(self, name: str, arrays: Arrays) -> None:
        if self.checkpoints:
            self.checkpoints.save(name, arrays | {"rng": json.dumps(self.rng.bit_generator.state)})

    def _restore(self, name: str) -> Arrays | None:
        arrays = self.checkpoints.load(name) if self.checkpoints else None
        if arrays:
            self.rng.bit_generator.state = json.loads(str(arrays.pop("rng")))
            if self.verbose:
                print(f"resuming from the checkpoint {name}", file=sys.stderr)
        return arrays
