// The search box, the filters, and the list of the rows that match them.

import { isNovel } from "../data/batch.js";
import { downloadOutputs } from "../data/csv.js";
import { RowFilter } from "../data/filter.js";
import { byId, setText } from "../dom.js";
import { clockTime, counted, naturalOrder } from "../numbers.js";
import { displayed, state, update, watch } from "../state.js";
import { rowItem } from "./point.js";

const MAX_LISTED = 30;

const form = byId("filters");
const fields = form.elements;
let listed = [];

export function mountSearch(plot) {
  const zoomToMatches = () =>
    state.filter && plot.zoomTo(Object.values(matches()).flat(), { trim: 0 });
  const clear = () => {
    form.reset();
    apply();
  };
  form.oninput = apply;
  form.onsubmit = (event) => {
    event.preventDefault();
    zoomToMatches();
  };
  byId("matches-zoom").onclick = zoomToMatches;
  byId("matches-close").onclick = clear;
  byId("matches-download").onclick = () => {
    const { model, view } = state;
    downloadOutputs(matches().live, model, view.t, `${model.name}-matches.csv`);
  };
  watch(["model"], () => {
    const clusters = [...(state.model?.clusterNames ?? [])];
    const options = clusters
      .sort(([, a], [, b]) => naturalOrder(a, b))
      .map(([id, name]) => new Option(name, id));
    fields.cluster.replaceChildren(fields.cluster.options[0], ...options);
    fields.cluster.hidden = !options.length;
    clear();
  });
  watch(["filter", "file", "pause"], show);
  // The list stands still under the pointer, so that a click lands on the intended row.
  setInterval(() => byId("match-list").matches(":hover, :focus-within") || show(), 500);
}

function apply() {
  const { query, novel, cluster, period } = fields;
  const settings = {
    query: query.value,
    novelOnly: novel.checked,
    cluster: cluster.value ? Number(cluster.value) : null,
    period: Number(period.value) || period.value || null,
  };
  const isActive = query.value.trim() || novel.checked || cluster.value || period.value;
  update(isActive ? { filter: new RowFilter(settings), finding: null } : { filter: null });
}

/** The matching points of the stream or the uploaded file, oldest first, and of the sample. */
function matches() {
  const { filter, file, model } = state;
  const { history, time } = displayed();
  const streamed = [];
  if (!file) filter.eachMatch(history, time, (batch, row) => streamed.push({ batch, row }));
  return {
    live: file ? filter.pointsIn(file.batch) : streamed.reverse(),
    training: filter.coversTraining ? filter.pointsIn(model.training) : [],
  };
}

function show() {
  const { filter, model } = state;
  byId("matches").hidden = !filter || !model;
  if (!filter || !model) return;
  const { live, training } = matches();
  const others = filter.coversTraining ? `, ${counted(training.length, "training row")}` : "";
  setText(byId("matches-title"), counted(live.length, "new row") + others);
  byId("matches-download").disabled = !live.length;
  byId("matches-zoom").disabled = !live.length && !training.length;

  const points = [...live.slice(-MAX_LISTED).reverse(), ...training].slice(0, MAX_LISTED);
  const isListed = ({ batch, row }, i) => listed[i].batch === batch && listed[i].row === row;
  if (points.length === listed.length && points.every(isListed)) return;
  listed = points;
  byId("match-list").replaceChildren(...points.map(item));
}

function item(point) {
  const { batch, row } = point;
  const origin = batch === state.model.training ? "training" : null;
  const details = [
    isNovel(batch, row) ? "novel" : origin,
    batch.labels[row],
    batch.numbers && `row ${batch.numbers[row]}`,
    batch.times && clockTime(batch.times[row]),
  ];
  const names = { id: batch.ids?.[row], text: batch.texts?.[row] };
  return rowItem(names, details, () => update({ explained: point }));
}
