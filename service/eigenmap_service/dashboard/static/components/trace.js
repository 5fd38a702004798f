// One line chart of the series panel: a value for each row of the window, and its expected value.

import { html, setText, svg } from "../dom.js";
import { distinguishable } from "../numbers.js";

// On a log scale, smaller values are drawn at this one.
const LOG_FLOOR = 0.1;

export class Trace {
  #name = html("h3", {});
  #value = html("b", {});
  #expected = html("span", { class: "muted" });
  #ticks = [html("small", { class: "high" }), html("small", { class: "low" })];
  #paths = {};

  /** A dotted line is drawn at `limit`, which the y axis always includes. */
  constructor({ logScale = false, limit = null } = {}) {
    this.scale = logScale ? (value) => Math.log(Math.max(value, LOG_FLOOR)) : (value) => value;
    this.limit = limit;
    for (const name of ["alarms", "limit", "expected", "line", "cursor"]) {
      this.#paths[name] = svg("path", { class: name });
    }
    const frame = { viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": true };
    const picture = svg("svg", frame, ...Object.values(this.#paths));
    this.chart = html("div", { class: "chart" }, picture, ...this.#ticks);
    const heading = html("div", { class: "heading" }, this.#name, this.#value, this.#expected);
    this.element = html("div", { class: "trace" }, heading, this.chart);
  }

  /** `alarms` are [start, end) indices. The heading shows the row at `cursor`, or the last. */
  draw({ name, value: values, expected = [] }, { alarms, cursor }) {
    const known = [...values, ...expected, this.limit].filter((value) => value !== null);
    const low = known.reduce((a, b) => Math.min(a, b), Infinity);
    const high = known.reduce((a, b) => Math.max(a, b), -Infinity);
    const [bottom, top, last] = [this.scale(low), this.scale(high), values.length - 1];
    const x = (index) => ((100 * Math.min(index, last)) / last).toFixed(2);
    const y = (value) =>
      (96 - (92 * (this.scale(value) - bottom)) / (top - bottom || 1)).toFixed(1);
    // A missing value leaves a gap.
    const segment = (value, index, all) =>
      value === null ? "" : `${all[index - 1] == null ? "M" : "L"}${x(index)} ${y(value)}`;
    const shapes = {
      line: values.map(segment).join(""),
      expected: expected.map(segment).join(""),
      alarms: alarms.map(([start, end]) => `M${x(start)} 0H${x(end)}V100H${x(start)}z`).join(""),
      limit: this.limit === null ? "" : `M0 ${y(this.limit)}H100`,
      cursor: cursor === null ? "" : `M${x(cursor)} 0V100`,
    };
    for (const [key, shape] of Object.entries(shapes)) this.#paths[key].setAttribute("d", shape);

    const index = cursor ?? last;
    const [seen, usual] = distinguishable(values[index], expected[index] ?? null);
    setText(this.#name, name);
    setText(this.#value, seen);
    setText(this.#expected, expected.length ? `expected ${usual}` : `novel above ${this.limit}`);
    for (const [end, text] of distinguishable(high, low).entries()) setText(this.#ticks[end], text);
  }
}
