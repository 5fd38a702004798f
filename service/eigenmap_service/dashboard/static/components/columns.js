// A table of blamed columns: the value seen, the value expected and the share of the blame.

import { html } from "../dom.js";
import { distinguishable, percent } from "../numbers.js";

export function columnTable(columns) {
  const headings = ["Column", "Value", "Expected", "Blame"].map((text) => html("th", {}, text));
  const lines = columns.map(({ name, value, expected, share }) => {
    return html(
      "tr",
      {},
      html("td", {}, name),
      ...distinguishable(value, expected).map((text) => html("td", {}, text)),
      html("td", {}, percent(share)),
    );
  });
  const head = html("thead", {}, html("tr", {}, ...headings));
  return html("table", { class: "columns" }, head, html("tbody", {}, ...lines));
}
