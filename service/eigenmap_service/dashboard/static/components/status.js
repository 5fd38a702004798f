// The monitor's verdict, in words.

import { byId, html, setText } from "../dom.js";
import { duration, percent, whole } from "../numbers.js";
import { displayed, state, watch } from "../state.js";

// Past this, the verdict is about rows that are no longer news, and says so.
const STALE_SECONDS = 60;

export function mountVerdict() {
  watch(["model", "pause"], show);
  setInterval(show, 250);
}

function show() {
  if (!state.model) return;
  const { history, time } = displayed();
  const report = history.reportAt(time);
  const [title, text] = wording(report, history);
  const silence = report?.rows ? time - report.time : 0;
  const stale = silence > STALE_SECONDS ? ` The last came ${duration(silence)} ago.` : "";
  byId("verdict").dataset.status = report?.status ?? "";
  setText(byId("verdict-title"), title);
  setText(byId("verdict-text"), text + stale);
  const changes = [...(report?.grew ?? []).slice(0, 1), ...(report?.shrank ?? []).slice(0, 1)];
  byId("changes").replaceChildren(...changes.map((change) => html("li", {}, describe(change))));
  document.title = `${report?.drifted ? "Drift · " : ""}${state.model.name} · eigenmap`;
}

function wording(report, history) {
  if (!report && history.reports.length) return ["No verdict", "This page was not open yet."];
  if (!report?.rows) return ["No rows yet", "New rows are compared with the training data here."];
  const rows = `the last ${whole(report.rows)} rows`;
  if (report.drifted === null) {
    return ["Not enough yet", `A verdict needs 100 rows; ${whole(report.rows)} so far.`];
  }
  if (!report.drifted) return ["Steady", `Taken together, ${rows} look like the training data.`];
  if (report.novel_score > 1) {
    return ["Drifted", `${percent(report.novel_share)} of ${rows} are unlike the training data.`];
  }
  return ["Drifted", `The mix of ${rows} differs from that of the training data.`];
}

function describe({ label, share, training_share: before }) {
  const where = label ? `Around “${label}”` : "One part of the map";
  return `${share > before ? "↑" : "↓"} ${where}: from ${percent(before)} to ${percent(share)}`;
}
