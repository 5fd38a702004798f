// The page's state. Components change it through `update` and subscribe through `watch`.
// Throughout the page, a "point" is { batch, row }: one row of a batch (see data/batch.js).

import { serverTime } from "./data/api.js";

export const state = {
  /** "connecting", "locked", "live" or "lost". */
  connection: "connecting",
  /** Whether the server has an API key. */
  keyed: false,
  modelNames: null,
  model: null,
  /** While there is no `model`: the name in the page's address, if any. */
  awaited: null,
  history: null,
  /** While paused: { history, end, time, temporary }, a copy of the history and a time in it. */
  pause: null,
  /** An uploaded table, shown in place of the stream: { name, content, batch }. */
  file: null,
  view: null,
  color: "label",
  theme: null,
  /** { outline, points }: a polygon in the view's coordinates, and the points in it. */
  selection: null,
  /** The findings of the report on display, and the chosen one (see data/findings.js). */
  findings: [],
  finding: null,
  /** A RowFilter, or null while the search box and the filters are empty. */
  filter: null,
  /** The clicked point, and its nearest training points once the server has answered. */
  explained: null,
  neighbors: [],
};

const watchers = [];

export function update(changes) {
  Object.assign(state, changes);
  for (const { keys, callback } of watchers) {
    if (keys.some((key) => key in changes)) callback();
  }
}

export function watch(keys, callback) {
  watchers.push({ keys, callback });
}

/** The history on display, the time at which it ends, and the time that the timeline is at. */
export function displayed() {
  const now = serverTime();
  return state.pause ?? { history: state.history, end: now, time: now };
}

/** The monitor's report at the time on display, if there is one. */
export function displayedReport() {
  const { history, time } = displayed();
  return history?.reportAt(time);
}

/** A `temporary` pause ends when the selection is cleared. */
export function pause({ temporary = false } = {}) {
  if (!state.pause) update({ pause: { ...displayed(), history: state.history.copy(), temporary } });
}

export function togglePause() {
  if (state.pause) update({ pause: null, selection: null });
  else pause();
}

export function deselect() {
  update({ selection: null, pause: state.pause?.temporary ? null : state.pause });
}
