// All that the page knows. Parts change it through `update`, and hear of changes through `watch`.

import { serverTime } from "./data/api.js";

export const state = {
  /** "connecting", "locked", "live" or "lost". */
  connection: "connecting",
  keyed: false,
  names: null,
  model: null,
  /** While there is no `model`: the name that was asked for, if any. */
  awaited: null,
  history: null,
  /** While paused: { history, end, time, temporary }, a copy of the history and a moment in it. */
  pause: null,
  /** A dropped table, shown in place of the feed: { name, batch }. */
  file: null,
  view: null,
  color: "label",
  theme: null,
  /** { outline, rows }: a polygon in the view's coordinates, and the rows in it. */
  selection: null,
};

const watchers = [];

export function update(changes) {
  Object.assign(state, changes);
  for (const { keys, react } of watchers) {
    if (keys.some((key) => key in changes)) react();
  }
}

export function watch(keys, react) {
  watchers.push({ keys, react });
}

/** What is on show: a history, the time at which it ends, and the moment looked at. */
export function displayed() {
  const now = serverTime();
  return state.pause ?? { history: state.history, end: now, time: now };
}

/** A `temporary` pause only keeps the rows still while some are being picked. */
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
