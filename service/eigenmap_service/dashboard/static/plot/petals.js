// A MultiScale petal glyph: a row's value in each mode s, and that mode's effect on the map.

import { html, svg } from "../dom.js";

const MAX_PETALS = 12;
const [LONGEST, NUMBER_RADIUS] = [50, 59];

/** Clockwise from the top. The outline's area is |u_s| and the fill's |u_s| |p_s|, on one scale. */
export function petals(spectral, response) {
  const count = Math.min(spectral.length, response.length, MAX_PETALS);
  const outlines = spectral.slice(0, count).map((u) => Math.sqrt(Math.abs(u)));
  const fills = outlines.map((length, mode) => length * Math.sqrt(response[mode]));
  const scale = LONGEST / (Math.max(...outlines, ...fills) || 1);
  const aspect = Math.min(3.6 / count, 0.6);

  const petal = (kind) => (length, mode) => {
    const [tip, side] = [-scale * length, scale * length * aspect];
    const d = `M0 0Q${side} ${0.75 * tip} 0 ${tip}Q${-side} ${0.75 * tip} 0 0`;
    return svg("path", { class: kind, d, transform: `rotate(${(360 * mode) / count})` });
  };
  const number = (_, mode) => {
    const angle = (2 * Math.PI * mode) / count;
    const position = { x: NUMBER_RADIUS * Math.sin(angle), y: -NUMBER_RADIUS * Math.cos(angle) };
    return svg("text", position, String(mode + 1));
  };
  const shapes = [...fills.map(petal("fill")), ...outlines.map(petal("outline"))];
  const frame = { class: "petals", viewBox: "-66 -66 132 132", "aria-hidden": true };
  return [
    svg("svg", frame, ...shapes, ...outlines.map(number)),
    html("div", { class: "muted" }, "Outline: the row's value in each mode"),
    html("div", { class: "muted" }, "Fill: weighted by the mode's response"),
  ];
}
