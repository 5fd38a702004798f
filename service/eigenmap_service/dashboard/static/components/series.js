// For a series: novelty over the monitor's window, and the blamed columns against their expected
// values, with the alarms shaded.

import { requestJson } from "../data/api.js";
import { byId, setText } from "../dom.js";
import { clamp, clockTime, whole } from "../numbers.js";
import { displayed, displayedReport, state, update, watch } from "../state.js";
import { Trace } from "./trace.js";

const MAX_COLUMNS = 3;
const REFRESH_MS = 500;

const novelty = new Trace({ logScale: true, limit: 1 });
const columns = Array.from({ length: MAX_COLUMNS }, () => new Trace());
/** The latest reply of /traces, and the index in it that the pointer is over. */
let [traces, cursor] = [null, null];
let isStale = false;

export function mountSeries() {
  const list = byId("traces");
  list.append(...[novelty, ...columns].map((trace) => trace.element));
  const indexAt = ({ clientX }) => {
    const { left, width } = novelty.chart.getBoundingClientRect();
    return Math.round(clamp((clientX - left) / width, 0, 1) * (traces.row.length - 1));
  };
  list.onpointermove = list.onpointerleave = (event) => {
    cursor = event.type === "pointermove" ? indexAt(event) : null;
    draw();
  };
  list.onclick = (event) => {
    const number = traces.row[indexAt(event)];
    const hasNumber = ({ numbers }, row) => numbers?.[row] === number;
    const [point] = displayed().history.select(Infinity, hasNumber);
    if (point) update({ explained: point });
  };
  watch(["model"], () => {
    traces = null;
    draw();
  });
  watch(["findings", "finding"], () => {
    isStale = true;
  });
  refreshForever();
}

async function refreshForever() {
  for (;;) {
    const { model } = state;
    if (isStale && model?.description.series && !document.hidden) {
      isStale = false;
      const path = model.path("traces", { k: MAX_COLUMNS, ...blamedRange() });
      // The header shows a lost connection, and the next report triggers another request.
      const reply = await requestJson(path).catch(() => traces);
      if (model === state.model) traces = reply;
      draw();
    }
    await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
  }
}

/** The rows that decide which columns are traced: the chosen alarm's, or else the latest one's. */
function blamedRange() {
  const alarm = state.finding?.alarm ?? displayedReport()?.alarms.at(-1);
  return alarm?.end_row == null ? {} : { start_row: alarm.start_row, end_row: alarm.end_row };
}

function draw() {
  byId("series").hidden = !(traces?.row.length > 1);
  if (byId("series").hidden) return;
  const { row: rows, time: times } = traces;
  const indexOf = (number) => rows.findLastIndex((row) => row < number) + 1;
  const alarms = (state.history.reports.at(-1)?.alarms ?? [])
    .map((alarm) => [indexOf(alarm.start_row), indexOf(alarm.end_row ?? Infinity)])
    .filter(([start, end]) => end > start);
  const shared = { alarms, cursor: cursor === null ? null : Math.min(cursor, rows.length - 1) };
  novelty.draw({ name: "Novelty", value: traces.novelty }, shared);
  columns.forEach((trace, rank) => {
    trace.element.hidden = !traces.columns[rank];
    if (traces.columns[rank]) trace.draw(traces.columns[rank], shared);
  });
  const caption = (index) => `row ${whole(rows[index])}, ${clockTime(times[index])}`;
  setText(byId("series-start"), caption(0));
  setText(byId("series-end"), caption(rows.length - 1));
  setText(byId("series-cursor"), shared.cursor === null ? "" : caption(shared.cursor));
  byId("series-expected").hidden = !traces.columns.length;
}
