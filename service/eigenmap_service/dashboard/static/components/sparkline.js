// A measure's current value, above a sparkline of its history.

import { html, setText, svg } from "../dom.js";

export class Sparkline {
  #value = html("b", {});
  #note = html("small", {});
  #paths = {};

  /** The y axis reaches at least `measure.minTop`. `measure.limit` is the alarm threshold. */
  constructor(measure) {
    this.measure = measure;
    for (const name of ["alarms", "area", "limit", "line", "cursor"]) {
      this.#paths[name] = svg("path", { class: name });
    }
    const frame = { viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": true };
    const picture = svg("svg", frame, ...Object.values(this.#paths));
    this.element = html(
      "section",
      { id: measure.id, class: "measure", title: measure.hint },
      html("h3", {}, measure.title),
      this.#value,
      html("div", { class: "chart" }, picture, this.#note),
    );
  }

  /** `series` is [time, value] pairs in order. The last value holds until `end`. */
  draw(series, { start, end, time, alarms }) {
    const { format, minTop, limit } = this.measure;
    const value = series.findLast(([moment]) => moment <= time)?.[1];
    setText(this.#value, value === undefined ? "–" : format(value));
    this.element.classList.toggle("alarmed", value > limit);

    const before = series.findLastIndex(([moment]) => moment <= start);
    const points = series.slice(Math.max(before, 0));
    const top = Math.max(minTop, ...points.map(([, each]) => 1.15 * each));
    const x = (moment) => Math.max(0, (100 * (moment - start)) / (end - start)).toFixed(2);
    const y = (each) => (100 - (100 * each) / top).toFixed(2);
    const step = ([moment, each], index) => {
      const held = index && moment - points[index - 1][0] > 2 ? `H${x(moment - 1)}` : "";
      return `${held}${index ? "L" : "M"}${x(moment)} ${y(each)}`;
    };
    const line = points.length ? `${points.map(step).join("")}H100` : "";
    const shapes = {
      line,
      area: line && `${line}V100H${x(points[0][0])}z`,
      alarms: alarms.map(([from, to]) => `M${x(from)} 0H${x(to)}V100H${x(from)}z`).join(""),
      limit: limit ? `M0 ${y(limit)}H100` : "",
      cursor: time < end ? `M${x(time)} 0V100` : "",
    };
    for (const [name, shape] of Object.entries(shapes)) this.#paths[name].setAttribute("d", shape);
    setText(this.#note, limit ? "alarm" : "");
    this.#note.style.bottom = limit ? `${100 - y(limit)}%` : "";
  }
}
