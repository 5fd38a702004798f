// The training labels, written on their clusters.

import { css } from "./raster.js";

const MOST_LABELS = 40;
const LONGEST_LABEL = 24;
// The side of the squares in which rows are counted to find where they crowd, in CSS pixels.
const CROWD = 40;
// A label is written again on a crowd this far from its first, if that holds this share of it.
const [APART, LEAST_SHARE] = [4 * CROWD, 0.2];
const MOST_CROWDS = 3;
const LINE_HEIGHT = 20;

const font = (theme) => `600 13px ${theme.font}`;

/** Where each of the commonest labels crowds, unless a commoner one has taken that place. */
export function placeLabels(context, points, model, theme) {
  const members = new Map(model.labels.slice(0, MOST_LABELS).map((label) => [label, []]));
  for (const index of points.where((index) => !points.behind[index])) {
    members.get(model.training.labels[points.row[index]])?.push(index);
  }
  context.font = font(theme);
  const placed = [];
  for (const [label, indices] of members) {
    const text = label.length > LONGEST_LABEL ? `${label.slice(0, LONGEST_LABEL - 1)}…` : label;
    const half = Math.max(context.measureText(text).width / 2 + 6, LINE_HEIGHT / 2);
    for (const crowd of crowds(points, indices)) {
      // Above a cluster that it would otherwise hide.
      const lift = crowd.height < 1.5 * LINE_HEIGHT ? (crowd.height + LINE_HEIGHT) / 2 + 3 : 0;
      const [x, y] = [crowd.x, crowd.y - lift];
      const meets = (other) =>
        Math.abs(other.x - x) < other.half + half && Math.abs(other.y - y) < LINE_HEIGHT;
      if (!placed.some(meets)) placed.push({ text, x, y, half });
    }
  }
  return placed;
}

export function drawLabels(context, labels, theme) {
  Object.assign(context, { font: font(theme), textAlign: "center", textBaseline: "middle" });
  for (const { text, x, y, half } of labels) {
    context.beginPath();
    context.roundRect(x - half, y - LINE_HEIGHT / 2, 2 * half, LINE_HEIGHT, LINE_HEIGHT / 2);
    Object.assign(context, { fillStyle: css(theme.surface), globalAlpha: 0.82 }).fill();
    Object.assign(context, { fillStyle: css(theme.ink), globalAlpha: 1 });
    context.fillText(text, x, y + 0.5);
  }
}

/** The largest, and any others that are large enough and well away from it. */
function crowds(points, indices) {
  const found = [];
  for (let rest = indices; rest.length > 2 && found.length < MOST_CROWDS; ) {
    const crowd = densest(points, rest);
    found.push(crowd);
    rest = rest.filter((i) => Math.hypot(points.x[i] - crowd.x, points.y[i] - crowd.y) > APART);
  }
  found.sort((a, b) => b.size - a.size);
  return found.filter((crowd, rank) => rank === 0 || crowd.size > LEAST_SHARE * indices.length);
}

/** A crowd: from the fullest square, a few steps of mean shift. */
function densest({ x, y }, indices) {
  const squares = new Map();
  let [center, most, near] = [null, 0, []];
  for (const index of indices) {
    const square = Math.floor(x[index] / CROWD) * 4096 + Math.floor(y[index] / CROWD);
    squares.set(square, (squares.get(square) ?? 0) + 1);
    if (squares.get(square) > most) [center, most] = [[x[index], y[index]], squares.get(square)];
  }
  for (let step = 0; step < 4; step++) {
    near = indices.filter((i) => Math.hypot(x[i] - center[0], y[i] - center[1]) < 1.5 * CROWD);
    center = [x, y].map((values) => near.reduce((sum, i) => sum + values[i], 0) / near.length);
  }
  const heights = near.map((index) => y[index]);
  const height = Math.max(...heights) - Math.min(...heights);
  return { x: center[0], y: center[1], size: near.length, height };
}
