// Projects a row's outputs to the coordinates of the chosen view. Every view is linear.

import { quantile } from "../numbers.js";

/** Whether the view is of a 3-D map, which can be rotated. */
export const is3d = (model, view) => view.kind === "map" && model.widths.map === 3;

export class Projection {
  #cache = new WeakMap();

  constructor(model, view) {
    this.is3d = is3d(model, view);
    this.surface = this.is3d && ["sphere", "cylinder"].includes(model.surface) && model.surface;
    const staged = view.kind === "map" && view.stage < model.stages - 1;
    this.source = staged ? "stages" : view.kind === "map" ? "map" : "spectral";
    this.width = model.widths[this.source];
    /** For x, y and depth: the [column, weight] pairs that sum to it. */
    this.axes = this.is3d ? rotated(view) : flat(model, view);
    if (staged) this.axes = this.axes.map((terms) => atStage(terms, view.stage, model.widths.map));
  }

  /** x, y and depth of each row in turn. Depth grows towards the viewer. */
  project(batch) {
    if (!this.#cache.has(batch)) this.#cache.set(batch, this.#apply(batch.outputs[this.source]));
    return this.#cache.get(batch);
  }

  positionOf({ batch, row }) {
    return this.project(batch).subarray(3 * row, 3 * row + 2);
  }

  /** The bounding box of some points, without the share `trim` at each end of each axis. */
  boxAround(points, trim) {
    return [0, 1].map((axis) => {
      const values = points.map((point) => this.positionOf(point)[axis]);
      return [quantile(values, trim), quantile(values, 1 - trim)];
    });
  }

  #apply(values) {
    const size = values.length / this.width;
    const positions = new Float64Array(3 * size);
    this.axes.forEach((terms, axis) => {
      for (const [column, weight] of terms) {
        for (let row = 0; row < size; row++) {
          positions[3 * row + axis] += weight * values[row * this.width + column];
        }
      }
    });
    return positions;
  }

  /** Whether a row lies on the far side of a sphere or a cylinder. */
  isBehind(batch, row) {
    if (!this.surface) return false;
    const [, , towards] = this.axes;
    const normal = this.surface === "cylinder" ? towards.slice(0, 2) : towards;
    return normal.reduce((sum, [c, w]) => sum + w * batch.outputs.map[3 * row + c], 0) < 0;
  }

  /** The bounding box of a batch. For a 3-D map it holds under any rotation. */
  bounds(batch) {
    const positions = this.project(batch);
    const along = (axis) => positions.filter((_, index) => index % 3 === axis);
    const range = (values) => [Math.min(...values), Math.max(...values)];
    if (!this.is3d) return [range(along(0)), range(along(1))];
    const columns = [0, 1, 2].map((axis) => along(axis));
    const mean = (values) => values.reduce((a, b) => a + b) / values.length;
    const center = this.surface ? [0, 0, 0] : columns.map(mean);
    const distance = (_, row) => Math.hypot(...columns.map((c, axis) => c[row] - center[axis]));
    const radius = Math.max(...columns[0].map(distance));
    return [0, 1].map((axis) => [center[axis] - radius, center[axis] + radius]);
  }
}

function flat(model, { kind, x, y, t }) {
  const width = model.widths[kind];
  const term = (column) => [[column, kind === "diffusion" ? model.decay(column, t) : 1]];
  if (width === 1) return [term(0), []];
  return kind === "map" && width === 2 ? [term(0), term(1)] : [term(x), term(y)];
}

/** The third column points up; `yaw` rotates about it, and `pitch` tilts it towards the viewer. */
function rotated({ yaw, pitch }) {
  const [c, s, up, tip] = [Math.cos(yaw), Math.sin(yaw), Math.cos(pitch), Math.sin(pitch)];
  const rows = [
    [c, -s, 0],
    [tip * s, tip * c, up],
    [-up * s, -up * c, tip],
  ];
  return rows.map((weights) => weights.map((weight, column) => [column, weight]));
}

/** Interpolates linearly between two stages. */
function atStage(terms, stage, width) {
  const [before, share] = [Math.floor(stage), stage % 1];
  return terms.flatMap(([column, weight]) => [
    [before * width + column, weight * (1 - share)],
    [(before + 1) * width + column, weight * share],
  ]);
}
