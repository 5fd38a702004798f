// The findings panel: a card for each finding of the report and for each earlier alarm.

import { alarmFinding, findingsOf } from "../data/findings.js";
import { byId } from "../dom.js";
import { displayed, displayedReport, pause, state, update, watch } from "../state.js";
import { FindingCard } from "./finding-card.js";

const MAX_EARLIER_ALARMS = 5;

/** By key. Cards are reused, so that a new report does not interrupt a click or take the focus. */
let cards = new Map();

export function mountFindings(plot) {
  let shownReport = null;
  watch(["history", "pause"], () => {
    const report = displayedReport();
    if (report === shownReport) return;
    shownReport = report;
    const findings = findingsOf(report, displayed().history, state.model);
    // A chosen finding that has left the report stays as it last was.
    const finding = findings.find(({ key }) => key === state.finding?.key) ?? state.finding;
    update({ findings, finding });
  });
  watch(["findings", "finding"], () => show(plot));
}

function show(plot) {
  const { findings, finding: chosen } = state;
  const { history, time } = displayed();
  const earlier = (displayedReport()?.alarms ?? [])
    .filter((alarm) => alarm.end !== null)
    .slice(-MAX_EARLIER_ALARMS)
    .reverse()
    .map((alarm) => alarmFinding(alarm, history, time));
  const listed = [...findings, ...earlier];
  if (chosen && !listed.some(({ key }) => key === chosen.key)) {
    listed.unshift({ ...chosen, kind: `${chosen.kind}, no longer reported` });
  }
  const newCard = () => new FindingCard((finding) => toggle(finding, plot));
  cards = new Map(listed.map(({ key }) => [key, cards.get(key) ?? newCard()]));
  for (const finding of listed) {
    const isChosen = finding.key === chosen?.key;
    cards.get(finding.key).show(finding, isChosen ? chosen : null);
  }
  arrange([...cards.values()].map((card) => card.element));
  byId("findings").hidden = !listed.length;
}

function arrange(elements) {
  const list = byId("finding-list");
  for (const element of [...list.children]) if (!elements.includes(element)) element.remove();
  // Keep the order while the user is pointing at the list or moving through it by keyboard.
  const isInUse = list.matches(":hover, :has(:focus-visible)");
  elements.forEach((element, index) => {
    if (isInUse ? !element.isConnected : list.children[index] !== element) {
      list.insertBefore(element, isInUse ? null : list.children[index]);
    }
  });
}

function toggle(finding, plot) {
  if (finding.key === state.finding?.key) {
    update({ finding: null });
    return plot.zoomOut();
  }
  if (finding.alarm && finding.alarm.cause !== "series" && rewindTo(finding.alarm)) return;
  const chosen = { ...finding };
  update({ finding: chosen, file: null, explained: null });
  // A region that has shrunk may have no new rows, so zoom to its training rows too.
  plot.zoomTo([...chosen.points, ...(chosen.trainingPoints ?? [])]);
}

/** Pause at the alarm's highest score. Returns false if the page has no report from that time. */
function rewindTo({ start, end }) {
  const [peak] = displayed()
    .history.reports.filter(({ drifted, time }) => drifted && time >= start && time <= end)
    .sort((a, b) => b.score - a.score);
  if (!peak) return false;
  pause();
  update({ pause: { ...state.pause, time: peak.time, temporary: false }, finding: null });
  return true;
}
