// Sparklines of the monitor's measures, and the model's eigenvalues.

import { byId, html, setText } from "../dom.js";
import { brief, clockTime, duration, percent, whole } from "../numbers.js";
import { displayed, state, watch } from "../state.js";
import { Sparkline } from "./sparkline.js";

// The rate is a mean over this many whole seconds.
const RATE_SECONDS = 3;

const reported = (field) => (history) =>
  history.reports.filter((r) => r[field] !== null).map((r) => [r.time, r[field]]);

const MEASURES = [
  {
    id: "drift",
    title: "Drift score",
    hint: "How far recent rows differ from the training rows. Above 1, the alarm is on.",
    series: reported("score"),
    format: (value) => value.toFixed(2),
    minTop: 1.6,
    limit: 1,
  },
  {
    id: "novel-share",
    title: "Novel share",
    hint: "The share of recent rows that are far from every training row.",
    series: reported("novel_share"),
    format: percent,
    minTop: 0.1,
  },
  {
    id: "rate",
    title: "Rows a second",
    hint: "From every client, over every transport.",
    series: rates,
    format: (value) => (value < 10 ? String(Number(value.toFixed(1))) : whole(value)),
    minTop: 1,
  },
  {
    id: "fiedler",
    title: "Window’s Fiedler value",
    hint: "The algebraic connectivity of recent rows. It is 0 if their graph is disconnected.",
    series: reported("window_fiedler_value"),
    format: brief,
    minTop: 1e-9,
  },
];

export function mountMeasures() {
  const charts = MEASURES.map((measure) => new Sparkline(measure));
  byId("charts").append(...charts.map((chart) => chart.element));
  const draw = () => {
    if (!state.model) return;
    const { history, end, time } = displayed();
    const period = { start: end - history.span(end), end, time, alarms: alarms(history, end) };
    setText(byId("period-start"), `${duration(end - period.start)} earlier`);
    setText(byId("period-end"), state.pause ? clockTime(end) : "now");
    for (const chart of charts) chart.draw(chart.measure.series(history, end), period);
  };
  watch(["model", "pause"], draw);
  setInterval(draw, 250);
  watch(["view"], () => state.model && drawEigenvalues(state));
}

function rates(history, end) {
  const first = history.traffic.keys().next().value ?? end;
  // Rows reach the page with a short delay, so the last second is incomplete.
  const last = Math.floor(end - 0.5) - 1;
  const points = [];
  for (let second = Math.max(first, last - history.span(end)); second <= last; second++) {
    const seconds = Math.min(RATE_SECONDS, second - first + 1);
    let rows = 0;
    for (let back = 0; back < seconds; back++)
      rows += history.traffic.get(second - back)?.rows ?? 0;
    points.push([second + 1, rows / seconds]);
  }
  return points;
}

/** The [from, to] time intervals during which the alarm was on. */
function alarms({ reports }, end) {
  return reports.flatMap((r, index) =>
    r.drifted ? [[r.time, reports[index + 1]?.time ?? end]] : [],
  );
}

function drawEigenvalues({ model: { eigenvalues }, view }) {
  const largest = Math.max(...eigenvalues);
  const bar = (value, mode) =>
    html("i", {
      class: view.kind !== "map" && [view.x, view.y].includes(mode) ? "shown" : "",
      title: `mode ${mode + 1}: ${brief(value)}`,
      style: { height: `${(100 * value) / (largest || 1)}%` },
    });
  byId("eigenvalues").replaceChildren(...eigenvalues.map(bar));
  byId("eigenvalues").ariaLabel = eigenvalues.map(brief).join(", ");
  byId("eigenvalue-range").textContent = `${brief(eigenvalues[0])} to ${brief(largest)}`;
}
