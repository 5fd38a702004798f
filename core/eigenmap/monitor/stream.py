"""`Monitor`: runs the tests on a stream of rows, and keeps one alarm over all of them."""

import copy
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from eigenmap.errors import InputError
from eigenmap.metadata import as_ids, as_texts
from eigenmap.monitor.alarms import Alarm, AlarmState
from eigenmap.monitor.connectivity import window_spectrum
from eigenmap.monitor.findings import Findings
from eigenmap.monitor.observations import Observations, as_times
from eigenmap.monitor.series import HOLD_ROWS, SeriesTest
from eigenmap.monitor.summary import summarize
from eigenmap.monitor.window import RowWindow
from eigenmap.monitor.window_tests import MIN_ROWS, WindowResult, window_tests
from eigenmap.rows import Matrix

if TYPE_CHECKING:
    from eigenmap.model import Model

Report = dict[str, Any]

# Bounds the memory that `update` needs beyond its input and its result.
_CELLS_PER_BATCH, _ROWS_PER_BATCH = 2**22, 4096
# A fault may begin this many rows before the alarm does.
_LEAD_ROWS = 10
# When several scores are above 1, the first of these is the cause: it is the most specific.
_CAUSES = ("series", "group", "novel", "mix")


@dataclass
class _Evaluation:
    """The tests' outcome for the current window, and its `report` once that has been made."""

    result: WindowResult
    scores: dict[str, float | None]
    group_ids: list[int] = field(default_factory=list)
    report: Report | None = None

    @property
    def score(self) -> float | None:
        return max((each for each in self.scores.values() if each is not None), default=None)

    @property
    def cause(self) -> str | None:
        return next((name for name in _CAUSES if (self.scores[name] or 0) > 1), None)


class Monitor:
    """Compare a stream of rows with a model's training rows, and say what is new.

    The last `window` rows are tested for a changed mix of known rows, for too many novel rows and
    for small groups of new ones. For a model of a series, each row is also tested as it arrives.
    A monitor serves one stream, and one thread at a time.

    Parameters
    ----------
    model : Model
        From `eigenmap.load`.
    window : int, default=1000
        How many of the latest rows are tested together; at least 100.
    on_alarm : callable, optional
        Called with the report whenever the alarm starts or ends, from within `update` or `report`.
        If it raises, the rest of that update's rows are not added.

    Examples
    --------
    >>> import eigenmap
    >>> import numpy as np
    >>> monitor = eigenmap.Monitor(eigenmap.load("models/digits"))
    >>> noise = np.random.default_rng(0).uniform(0, 16, (200, 64))
    >>> monitor.update(noise)["map"].shape
    (200, 2)
    >>> monitor.report()["drifted"]
    True
    """

    def __init__(
        self,
        model: "Model",
        window: int = 1000,
        *,
        on_alarm: Callable[[Report], None] | None = None,
    ) -> None:
        if not hasattr(model, "reference"):
            raise InputError(
                f"model must come from eigenmap.load, not be a {type(model).__name__}."
            )
        if not isinstance(window, int | np.integer) or window < MIN_ROWS:
            raise InputError(f"window must be a whole number from {MIN_ROWS}, not {window!r:.40}.")
        self._model, self._on_alarm = model, on_alarm
        nothing = np.empty((0, len(model.columns)), np.float32)
        self._window = RowWindow(int(window), Observations.of(model, nothing, model.embed(nothing)))
        self._findings = Findings(model)
        series = model._baseline and model._baseline.series
        self._series = SeriesTest(series) if series else None
        self._series_score: float | None = 0.0 if series else None
        self._series_start = 0
        self._ended_faults: deque[tuple[int, int]] = deque()
        self._alarms = AlarmState()
        self._n_seen = self._next_row = 0
        self._evaluation: _Evaluation | None = None

    def update(
        self, rows: Any, ids: Any = None, texts: Any = None, labels: Any = None, times: Any = None
    ) -> dict[str, NDArray[Any]]:
        """Embed the next rows of the stream, and add them to the window.

        Parameters
        ----------
        rows : array-like of shape (n_rows, n_features)
            In order of arrival, in any form that `Model.embed` takes.
        ids : sequence of length n_rows, optional
            Identify the members of a group. The default is each row's number in the stream.
        texts : sequence of str of length n_rows, optional
            Give a group its keywords and examples.
        labels : sequence of length n_rows, optional
            Kept with the rows. No test uses them.
        times : array-like of shape (n_rows,), optional
            Unix seconds or dates, which date the alarms. The default is now.

        Returns
        -------
        dict of str to ndarray
            What `model.embed(rows)` returns.

        Raises
        ------
        InputError
            If any of the input is unusable. The monitor is then unchanged.
        """
        matrix = self._model._as_matrix(rows)
        outputs = self._model.embed(matrix)
        self._observe(matrix, outputs, ids, texts, labels, times)
        return outputs

    def report(self) -> Report:
        """Test the window, and return the scores and the findings.

        Returns
        -------
        dict
            Plain JSON values, as the service's `/drift` gives them. `drifted` is the alarm, and
            `summary` says the main finding in a sentence. The manual's page on monitoring lists
            every field.
        """
        report = self._describe(self._evaluation or self._evaluate())
        if report["window_pieces"] is None and report["rows"] >= MIN_ROWS:
            spectrum = window_spectrum(self._recent().sketches, self._model.manifest.settings)
            report["window_fiedler_value"] = float(spectrum.values[0])
            report["window_pieces"] = spectrum.n_connected_components
        return copy.deepcopy(report) | {"alarms": msgspec.to_builtins(self._alarms.alarms)}

    def _observe(
        self,
        matrix: Matrix,
        outputs: dict[str, NDArray[Any]],
        ids: Any = None,
        texts: Any = None,
        labels: Any = None,
        times: Any = None,
        first_row: int | None = None,
    ) -> None:
        """`update`, for rows that are already embedded."""
        n, width = matrix.shape
        tags: dict[str, Any] = {
            "ids": None if ids is None else as_ids(ids, n),
            "texts": None if texts is None else as_texts(texts, n),
            "labels": None if labels is None else as_ids(labels, n, "labels"),
            "times": as_times(times, n),
        }
        step = min(max(1, _CELLS_PER_BATCH // width), _ROWS_PER_BATCH)
        for start in range(0, n, step):
            part = slice(start, start + step)
            results = {name: values[part] for name, values in outputs.items()}
            own: dict[str, Any] = {name: v[part] for name, v in tags.items() if v is not None}
            batch = Observations.of(self._model, matrix[part], results, **own, source="update")
            self._add(batch, None if start else first_row)

    def _add(self, batch: Observations, first_row: int | None = None, check: bool = True) -> None:
        """Add rows in stream order. `first_row` is the number of the first, if not the next one.

        The window is tested wherever the series test changes state and, with `check`, after each
        full window of rows. Neither depends on how the stream is cut into batches.
        """
        if not (n := len(batch)):
            return
        first_row = self._next_row if first_row is None else first_row
        if first_row < self._next_row:
            self._renumber(first_row - self._next_row)
        batch = replace(batch, numbers=first_row + np.arange(n))
        due = (
            (self._n_seen + np.arange(1, n + 1)) % self._window.size == 0
            if check
            else np.zeros(n, bool)
        )
        if self._series:
            scores = self._series.update(batch.sketches, batch.source)
            due |= np.diff(np.r_[self._series_score or 0, scores] > 1)
        start = 0
        for end in np.union1d(np.flatnonzero(due) + 1, [n]).tolist():
            self._window.append(batch if end - start == n else batch[start:end])
            self._n_seen += end - start
            self._next_row, self._evaluation, start = int(batch.numbers[end - 1]) + 1, None, end
            if self._series:
                self._set_series_score(float(scores[end - 1]))
            if due[end - 1]:
                self._evaluate()

    def _recent(self) -> Observations:
        """The window's rows, oldest first."""
        return self._window.rows()

    def _state(self) -> bytes:
        """The alarms and the groups' ids, for another monitor of the same stream."""
        return msgspec.msgpack.encode(self._alarms)

    def _restore(self, state: bytes) -> None:
        """Adopt another monitor's `_state`, without calling `on_alarm`."""
        self._alarms, self._evaluation = msgspec.msgpack.decode(state, type=AlarmState), None

    def _renumber(self, offset: int) -> None:
        """Keeps the numbers in order when the caller's count of rows starts again."""
        window = self._recent()
        self._window = RowWindow(
            self._window.size, replace(window, numbers=window.numbers + offset)
        )
        self._ended_faults = deque((a + offset, b + offset) for a, b in self._ended_faults)
        self._series_start += offset

    def _set_series_score(self, score: float) -> None:
        was_on, row = (self._series_score or 0) > 1, self._next_row - 1
        if score > 1 and not was_on:
            self._series_start = row
        elif was_on and score <= 1:
            self._ended_faults.append((self._series_start - _LEAD_ROWS, row + 1 - HOLD_ROWS))
        self._series_score = score

    def _test_window(self, window: Observations) -> WindowResult:
        """Leaves out the rows of faults that have ended, which would hold the alarm on."""
        while self._ended_faults and self._ended_faults[0][1] <= window.numbers[0]:
            self._ended_faults.popleft()
        if len(window) < MIN_ROWS:
            return WindowResult()
        for start, end in self._ended_faults:
            window = window[(window.numbers < start) | (window.numbers >= end)]
        return window_tests(self._model).run(window, self._alarms.previous_result())

    def _evaluate(self) -> _Evaluation:
        """Run the window tests, and start or end the alarm."""
        window = self._recent()
        result = self._test_window(window)
        scores = {
            "series": self._series_score if len(window) else None,
            "group": result.group_score,
            "novel": result.novel_score,
            "mix": result.mix_score,
        }
        evaluation = self._evaluation = _Evaluation(result, scores)
        if evaluation.score is not None:
            evaluation.group_ids = self._alarms.record(result)
            self._update_alarm(evaluation, float(window.times[-1]))
        return evaluation

    def _describe(self, evaluation: _Evaluation) -> Report:
        """The report without its alarms. This can take longer than the tests, so it is cached."""
        if evaluation.report is not None:
            return evaluation.report
        window, findings = self._recent(), self._findings
        result, score, cause = evaluation.result, evaluation.score, evaluation.cause
        report = {
            "status": "not enough yet" if score is None else "drifted" if cause else "steady",
            "rows": len(window),
            "window": self._window.size,
            "new_window": self._n_seen < self._window.size,
            "time": float(window.times[-1]) if len(window) else None,
            "drifted": None if score is None else score > 1,
            "score": score,
            **{f"{name}_score": value for name, value in evaluation.scores.items()},
            "novel_share": float(window.novel.mean()) if len(window) >= MIN_ROWS else None,
            "effective_rows": result.effective_rows,
            "window_fiedler_value": None,
            "window_pieces": None,
            "grew": [findings.change(change) for change in result.changes if change.grew],
            "shrank": [findings.change(change) for change in result.changes if not change.grew],
            "groups": [
                {"id": id_, "score": group.score, **findings.group(window, group.members)}
                for id_, group in zip(evaluation.group_ids, result.groups, strict=True)
            ],
        }
        report["columns"] = self._blamed_columns(window, report, cause)
        readable = self._model._has_readable_columns(window.texts)
        had_alarm = bool(self._alarms.alarms)
        report["summary"] = summarize(report, cause, self._series_start, readable, had_alarm)
        evaluation.report = report
        return report

    def _blamed_columns(self, window: Observations, report: Report, cause: str | None) -> list[Any]:
        if cause is None:
            return []
        if cause == "group":
            return report["groups"][0]["columns"]
        if cause == "series":
            blamed = window.numbers >= max(self._series_start - 1, self._next_row - HOLD_ROWS)
        elif cause == "novel":
            blamed = window.novel
        else:
            grown = report["grew"][0]["regions"] if report["grew"] else window.regions
            blamed = np.isin(window.regions, grown)
        return self._findings.columns(window[blamed])

    def _update_alarm(self, evaluation: _Evaluation, time: float) -> None:
        current, row, cause = self._alarms.current, self._next_row - 1, evaluation.cause
        if cause and not current:
            summary = self._describe(evaluation)["summary"]
            self._alarms.start(Alarm(time, None, row, None, summary, cause))
        elif current and not cause:
            current.end, current.end_row = time, row
        else:
            return
        if self._on_alarm:
            self._on_alarm(self.report())
