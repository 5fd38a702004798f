// The monitor's status and its summary sentence.

import { byId, setText } from "../dom.js";
import { duration } from "../numbers.js";
import { displayed, state, watch } from "../state.js";

const TITLES = { "not enough yet": "Not enough yet", steady: "Steady", drifted: "Drifted" };
// After this long without rows, the status says how old it is.
const STALE_SECONDS = 60;

export function mountStatus() {
  watch(["model", "pause", "findings"], show);
  setInterval(show, 1000);
}

function show() {
  if (!state.model) return;
  const { history, time } = displayed();
  const report = history.reportAt(time);
  const [title, text] = wording(report, history);
  const silence = report?.rows ? time - report.time : 0;
  const stale = silence > STALE_SECONDS ? ` The last row came ${duration(silence)} ago.` : "";
  byId("status").dataset.status = report?.status ?? "";
  setText(byId("status-title"), title);
  setText(byId("status-text"), text + stale);
  document.title = `${report?.drifted ? "Drift · " : ""}${state.model.name} · eigenmap`;
}

function wording(report, history) {
  if (!report && history.reports.length) return ["No report", "This page was not open yet."];
  if (!report?.rows) return ["No rows yet", "New rows are compared with the training data here."];
  return [TITLES[report.status], report.summary ?? ""];
}
