// The explanation of a clicked row: its unusual columns and its nearest training rows.

import { requestJson } from "../data/api.js";
import { byId, html } from "../dom.js";
import { brief, whole } from "../numbers.js";
import { state, update, watch } from "../state.js";
import { columnTable } from "./columns.js";
import { pointFacts, pointTitle, rowItem } from "./point.js";

// The server explains an uploaded file as a whole, at up to 2 ms a row.
const MAX_FILE_ROWS = 2000;
const fileExplanations = new WeakMap();

export function mountExplanation(plot) {
  byId("explanation-close").onclick = () => update({ explained: null });
  byId("explanation-zoom").onclick = () =>
    plot.zoomTo([state.explained, ...state.neighbors], { trim: 0, maxZoom: 30 });
  watch(["explained"], show);
}

async function show() {
  const { explained: point, model } = state;
  update({ neighbors: [] });
  byId("explanation").hidden = !point;
  if (!point) return;
  byId("explanation-title").replaceChildren(pointTitle(point, model));
  byId("explanation-facts").replaceChildren(...pointFacts(point, model));
  const body = byId("explanation-body");
  body.replaceChildren(html("p", { class: "muted" }, "Loading…"));
  byId("sidebar").scrollTop = 0;
  // On a narrow screen the explanation covers the bottom of the page.
  byId("frame").scrollIntoView({ block: "nearest" });
  try {
    const explanation = await fetchExplanation(point, state);
    if (point === state.explained) body.replaceChildren(...sections(explanation, point, model));
  } catch (error) {
    if (point !== state.explained) return;
    body.replaceChildren(html("p", { class: "muted" }, `No explanation: ${error.message}`));
  }
}

async function fetchExplanation({ batch, row }, { model, file }) {
  if (!model.description.explains) {
    throw new Error("this model was saved in an older format. Refit it to get explanations.");
  }
  if (batch === file?.batch) return (await explainFile(file, model))[row];
  const query = batch === model.training ? { reference: row } : { row: batch.numbers?.[row] };
  if (batch.times && !batch.numbers) {
    throw new Error("the server has restarted since this row arrived.");
  }
  return (await requestJson(model.path("explain", query))).explanations[0];
}

async function explainFile(file, model) {
  if (file.batch.size > MAX_FILE_ROWS) {
    throw new Error(`for a file of over ${whole(MAX_FILE_ROWS)} rows, run eigenmap explain.`);
  }
  if (!fileExplanations.has(file)) {
    const options = { method: "POST", headers: { "Content-Type": "text/csv" }, body: file.content };
    fileExplanations.set(file, (await requestJson(model.path("explain"), options)).explanations);
  }
  return fileExplanations.get(file);
}

function sections({ columns, neighbors }, { batch, row }, model) {
  const located = neighbors.map((each) => ({ ...each, point: trainingPoint(each, model) }));
  update({ neighbors: located.map(({ point }) => point).filter(Boolean) });
  const items = located.map((neighbor) =>
    rowItem(neighbor, [neighbor.label, `distance ${brief(neighbor.distance)}`], () => {
      if (neighbor.point) update({ explained: neighbor.point });
    }),
  );
  const hasColumns = columns.length && model.hasReadableColumns(Boolean(batch.texts?.[row]));
  return [
    ...(hasColumns ? [html("h3", {}, "Most unusual columns"), columnTable(columns)] : []),
    html("h3", {}, "Nearest training rows"),
    html("ol", { class: "rows" }, ...items),
  ];
}

/** Find a neighbour in the training sample. Ids can repeat, so its position must match too. */
function trainingPoint({ id, map }, { training, widths }) {
  const isAt = (row) =>
    !map ||
    Math.abs(training.outputs.map[row * widths.map] - map[0]) < 1e-3 * (1 + Math.abs(map[0]));
  const row = training.ids.findIndex((other, index) => other === id && isAt(index));
  return row < 0 ? null : { batch: training, row };
}
