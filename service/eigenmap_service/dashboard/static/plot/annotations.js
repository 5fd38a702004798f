// What is drawn over the rows in lines and words.

import { css } from "./raster.js";

const MOST_LABELS = 40;
const LONGEST_LABEL = 24;
// The side of the squares in which rows are counted to find where they crowd, in CSS pixels.
const CROWD = 40;
const LINE_HEIGHT = 20;

/** Where each of the commonest labels is densest, unless a commoner one has taken that place. */
export function placeLabels(context, dots, model, theme) {
  const members = new Map(model.labels.slice(0, MOST_LABELS).map((label) => [label, []]));
  for (const index of dots.where((index) => !dots.behind[index])) {
    members.get(model.training.labels[dots.row[index]])?.push(index);
  }
  context.font = labelFont(theme);
  const placed = [];
  for (const [label, indices] of members) {
    if (indices.length < 3) continue;
    const text = label.length > LONGEST_LABEL ? `${label.slice(0, LONGEST_LABEL - 1)}…` : label;
    const half = context.measureText(text).width / 2 + 6;
    const [x, y] = densest(dots, indices);
    const meets = (other) =>
      Math.abs(other.x - x) < other.half + half && Math.abs(other.y - y) < LINE_HEIGHT;
    if (!placed.some(meets)) placed.push({ text, x, y, half });
  }
  return placed;
}

export function drawLabels(context, labels, theme) {
  Object.assign(context, { font: labelFont(theme), textAlign: "center", textBaseline: "middle" });
  for (const { text, x, y, half } of labels) {
    const reach = Math.max(half, LINE_HEIGHT / 2);
    context.beginPath();
    context.roundRect(x - reach, y - LINE_HEIGHT / 2, 2 * reach, LINE_HEIGHT, LINE_HEIGHT / 2);
    Object.assign(context, { fillStyle: css(theme.surface), globalAlpha: 0.82 }).fill();
    Object.assign(context, { fillStyle: css(theme.ink), globalAlpha: 1 }).fillText(
      text,
      x,
      y + 0.5,
    );
  }
}

/** The names of the axes, along the bottom and the left edge. */
export function drawAxes(context, [across, up], { width, height }, theme) {
  context.save();
  Object.assign(context, { font: `12px ${theme.font}`, fillStyle: css(theme.quiet) });
  Object.assign(context, { textAlign: "center", textBaseline: "middle" });
  context.fillText(`${across} →`, width / 2, height - 10);
  context.rotate(-Math.PI / 2);
  if (up) context.fillText(`${up} →`, -height / 2, 22);
  context.restore();
}

/** Rings and meridians of the sphere or cylinder that the map lies on. */
export function drawSurface(context, projection, training, camera, theme) {
  const { map } = training.outputs;
  const heights = map.filter((_, index) => index % 3 === 2);
  const [low, high] = [Math.min(...heights), Math.max(...heights)];
  const sphere = projection.surface === "sphere";
  const radius = Math.hypot(map[0], map[1], sphere ? map[2] : 0);
  const point = (turn, rise) => {
    const ring = sphere ? radius * Math.sin(Math.PI * rise) : radius;
    const z = sphere ? radius * Math.cos(Math.PI * rise) : low + rise * (high - low);
    return [ring * Math.cos(2 * Math.PI * turn), ring * Math.sin(2 * Math.PI * turn), z];
  };
  const steps = (count) => Array.from({ length: count + 1 }, (_, step) => step / count);
  const rings = steps(sphere ? 6 : 1).map((rise) => steps(72).map((turn) => point(turn, rise)));
  const meridians = steps(12).map((turn) => steps(36).map((rise) => point(turn, rise)));
  context.beginPath();
  for (const line of [...rings, ...meridians]) {
    const wire = { outputs: { map: line.flat() } };
    const places = projection.place(wire);
    line.forEach((_, index) => {
      const hidden = projection.isBehind(wire, index) && (sphere || meridians.includes(line));
      const place = camera.toScreen(places[3 * index], places[3 * index + 1]);
      context[index && !hidden ? "lineTo" : "moveTo"](...place);
    });
  }
  if (sphere) {
    context.moveTo(...camera.toScreen(radius, 0));
    context.arc(...camera.toScreen(0, 0), radius * camera.scale, 0, 2 * Math.PI);
  }
  Object.assign(context, { strokeStyle: css(theme.neutral), lineWidth: 1, globalAlpha: 0.25 });
  context.stroke();
  context.globalAlpha = 1;
}

export function drawOutline(context, polygon, theme) {
  context.save();
  context.beginPath();
  for (const [x, y] of polygon) context.lineTo(x, y);
  context.closePath();
  context.setLineDash([4, 4]);
  Object.assign(context, { strokeStyle: css(theme.accent), lineWidth: 1.5 }).stroke();
  Object.assign(context, { fillStyle: css(theme.accent), globalAlpha: 0.08 }).fill("evenodd");
  context.restore();
}

export function drawRing(context, x, y, theme) {
  context.beginPath();
  context.arc(x, y, 8, 0, 2 * Math.PI);
  Object.assign(context, { strokeStyle: css(theme.ink), lineWidth: 1.5 }).stroke();
}

const labelFont = (theme) => `600 13px ${theme.font}`;

/** The middle of the largest crowd: the fullest square, and then a few steps of mean shift. */
function densest({ x, y }, indices) {
  const squares = new Map();
  let [centre, most] = [null, 0];
  for (const index of indices) {
    const square = Math.floor(x[index] / CROWD) * 4096 + Math.floor(y[index] / CROWD);
    squares.set(square, (squares.get(square) ?? 0) + 1);
    if (squares.get(square) > most) [centre, most] = [[x[index], y[index]], squares.get(square)];
  }
  for (let step = 0; step < 4; step++) {
    const near = indices.filter(
      (i) => Math.hypot(x[i] - centre[0], y[i] - centre[1]) < 1.5 * CROWD,
    );
    centre = [x, y].map((values) => near.reduce((sum, i) => sum + values[i], 0) / near.length);
  }
  return centre;
}
