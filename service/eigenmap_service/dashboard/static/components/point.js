// Descriptions of one point, shared by the tooltip, the explanation and the lists of rows.

import { isNovel } from "../data/batch.js";
import { html } from "../dom.js";
import { clockTime } from "../numbers.js";

export function pointTitle({ batch, row }, model) {
  if (isNovel(batch, row)) return html("b", { class: "novel" }, "Novel row");
  return html("b", {}, batch === model.training ? "Training row" : "New row");
}

/** The point's text, if it has one, and a list of what is known about it plus `extra`. */
export function pointFacts({ batch, row }, model, extra = {}) {
  const facts = {
    id: batch.ids?.[row],
    row: batch.numbers?.[row],
    label: batch.given[row],
    predicted: batch.outputs.label?.[row],
    cluster: model.clusterNames.get(batch.clusters?.[row]),
    arrived: batch.times && clockTime(batch.times[row]),
    novelty: batch.outputs.novelty?.[row].toFixed(2),
    ...extra,
  };
  const lines = Object.entries(facts)
    .filter(([, value]) => value != null && value !== "")
    .flatMap(([name, value]) => [html("dt", {}, name), html("dd", {}, String(value))]);
  const text = batch.texts?.[row];
  return [...(text ? [html("blockquote", { dir: "auto" }, text)] : []), html("dl", {}, ...lines)];
}

/** A list item for a row: its text or else its id, above its other `details`. */
export function rowItem({ id, text }, details, onClick) {
  const name = id == null ? null : `id ${id}`;
  const rest = [...details, text && name].filter((each) => each != null && each !== "");
  const button = html(
    "button",
    { type: "button" },
    html("span", { dir: "auto" }, text || (name ?? "No id")),
    html("small", { class: "muted" }, rest.join(" · ")),
  );
  button.onclick = onClick;
  return html("li", {}, button);
}
