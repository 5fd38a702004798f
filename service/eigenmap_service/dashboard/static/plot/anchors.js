// Finds where on the canvas each cluster, label or finding is densest, to put its name there.

import { css, mix } from "./raster.js";

// The bandwidth of the mean shift, in CSS pixels.
const BANDWIDTH = 30;
const MEAN_SHIFT_STEPS = 4;
// How much of the text colour, out of 256, is mixed into a cluster's colour to make it legible.
const INK_SHARE = 150;
// A name needs this many training rows at its anchor, and this share of all rows around it.
const [MIN_ROWS, MIN_PURITY, PURITY_RADIUS] = [3, 0.3, 12];
// A name is repeated on another part that is this far away and has this share of its rows.
const [REPEAT_DISTANCE, REPEAT_SHARE, MAX_REPEATS] = [160, 0.2, 3];

/** The names of the labels, or of the clusters if there are no labels or the colours show them. */
export function trainingNames(points, { model, color, theme }, coloring) {
  const { clusters, labels } = model.training;
  const byCluster = clusters && (color === "cluster" || !model.labels.length);
  const keyOf = (row) => (byCluster ? clusters[row] : labels[row]);
  return trainingAnchors(points, keyOf).map((anchor) => ({
    ...anchor,
    id: `${anchor.part} ${anchor.key}`,
    kind: "cluster",
    text: byCluster ? model.clusterNames.get(anchor.key) : anchor.key,
    color: css(mix(coloring.training(anchor.row), theme.ink, INK_SHARE)),
  }));
}

/**
 * Anchors for the training points in view, largest first. `keyOf(row)` is a row's cluster or
 * label, or null. Each anchor is { key, part, x, y, pixels, row }: `pixels` are the positions of
 * its rows nearby, and `row` is one of them.
 */
function trainingAnchors(points, keyOf) {
  const front = points.where((index) => !points.behind[index]);
  const members = Map.groupBy(front, (index) => keyOf(points.row[index]));
  members.delete(null);
  const cells = Map.groupBy(front, (i) => cellAt(points.x[i], points.y[i]));
  const anchors = [];
  for (const [key, indices] of members) {
    let rest = indices;
    for (let part = 0; part < MAX_REPEATS && rest.length >= MIN_ROWS; part++) {
      const mode = densest(points, rest);
      const needed = Math.max(MIN_ROWS, part && REPEAT_SHARE * indices.length);
      if (mode.pixels.length < needed) break;
      const countNear = (some) => near(points, some, mode, PURITY_RADIUS).length;
      if (countNear(indices) >= MIN_PURITY * countNear(around(cells, mode)))
        anchors.push({ key, part, ...mode });
      rest = rest.filter((i) => distance(points, i, mode) > REPEAT_DISTANCE);
    }
  }
  return anchors.sort((a, b) => b.pixels.length - a.pixels.length);
}

/** Mean shift from the fullest grid cell, snapped to the nearest of the points. */
export function densest(points, indices) {
  const { x, y } = points;
  const cells = [...Map.groupBy(indices, (i) => cellAt(x[i], y[i])).values()];
  let nearby = cells.reduce((a, b) => (b.length > a.length ? b : a));
  let center = null;
  for (let step = 0; step < MEAN_SHIFT_STEPS; step++) {
    const mean = (values) => nearby.reduce((sum, i) => sum + values[i], 0) / nearby.length;
    center = { x: mean(x), y: mean(y) };
    nearby = near(points, indices, center, BANDWIDTH);
  }
  const best = nearby.reduce((a, b) =>
    distance(points, b, center) < distance(points, a, center) ? b : a,
  );
  const pixels = nearby.map((index) => points.pixelAt(index));
  return { x: x[best], y: y[best], row: points.row[best], pixels };
}

const cellAt = (x, y) => Math.floor(x / BANDWIDTH) * 4096 + Math.floor(y / BANDWIDTH);

/** The members of the grid cells within PURITY_RADIUS of a pixel. */
function around(cells, { x, y }) {
  const steps = [-PURITY_RADIUS, PURITY_RADIUS];
  const keys = new Set(steps.flatMap((dx) => steps.map((dy) => cellAt(x + dx, y + dy))));
  return [...keys].flatMap((key) => cells.get(key) ?? []);
}

const distance = ({ x, y }, i, to) => Math.sqrt((x[i] - to.x) ** 2 + (y[i] - to.y) ** 2);

const near = (points, indices, center, radius) =>
  indices.filter((index) => distance(points, index, center) <= radius);
