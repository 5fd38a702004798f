// The background: a contour plot of the training rows' density, with a faint dot for each row.

import { clamp, quantile } from "../numbers.js";
import { mix } from "./raster.js";

// The side of a cell of the density grid, in CSS pixels.
const CELL = 3;
const BANDS = 4;
// Each band is this many times denser than the one around it.
const BAND_STEP = 2.3;
// Opacities, out of 256.
const [BAND_ALPHA, LINE_ALPHA] = [10, 70];

export function paintDensity(raster, points, colorOf, camera, theme) {
  raster.clear(theme.surface);
  const front = points.where((index) => !points.behind[index]);
  if (front.length) paintBands(raster, estimateDensity(points, front, colorOf, camera));
  const dot = raster.mark("disc", 1.1 * camera.markSize);
  for (let index = 0; index < points.size; index++) {
    const opacity = points.behind[index] ? 0.08 : 0.33;
    raster.stamp(dot, points.x[index], points.y[index], colorOf(points.row[index]), opacity);
  }
}

/** A kernel density estimate on a grid. Contours lie at whole values of `level`. */
function estimateDensity(points, chosen, colorOf, { width, height, zoom }) {
  const [columns, lines] = [Math.ceil(width / CELL) + 2, Math.ceil(height / CELL) + 2];
  const [count, ...channels] = Array.from({ length: 4 }, () => new Float32Array(columns * lines));
  const cellOf = (i) => Math.round(points.y[i] / CELL) * columns + Math.round(points.x[i] / CELL);
  for (const index of chosen) {
    const [cell, color] = [cellOf(index), colorOf(points.row[index])];
    count[cell] += 1;
    for (let c = 0; c < 3; c++) channels[c][cell] += (color >> (8 * c)) & 255;
  }
  const radius = Math.round(clamp((0.014 * Math.min(width, height) * zoom ** 0.6) / CELL, 2, 16));
  for (const grid of [count, ...channels]) blur(grid, columns, lines, radius);

  // Keep the lowest contour above the peak density of a single row.
  const singleRow = 1 / (2 * Math.PI * radius * (radius + 1));
  const typical = quantile(
    chosen.map((index) => count[cellOf(index)]),
    0.4,
  );
  const lowest = Math.max(1.3 * singleRow, typical / BAND_STEP ** (BANDS - 0.8));
  const level = count.map((density) =>
    density < lowest / BAND_STEP ? 0 : 1 + Math.log(density / lowest) / Math.log(BAND_STEP),
  );
  const colorAt = (cell) =>
    channels.reduce((sum, grid, c) => sum | (Math.round(grid[cell] / count[cell]) << (8 * c)), 0);
  return { columns, lines, level, colorAt };
}

/** Three box blurs along each axis approximate a Gaussian blur. */
function blur(grid, columns, lines, radius) {
  const buffer = new Float32Array(grid.length);
  for (let pass = 0; pass < 3; pass++) {
    boxBlur(grid, buffer, columns, lines, radius);
    boxBlur(buffer, grid, lines, columns, radius);
  }
}

/** A running mean along each line of `from`, written to `to` transposed. */
function boxBlur(from, to, length, lines, radius) {
  const share = 1 / (2 * radius + 1);
  for (let line = 0; line < lines; line++) {
    const start = line * length;
    let sum = 0;
    for (let at = -radius; at < length; at++) {
      if (at + radius < length) sum += from[start + at + radius];
      if (at > radius) sum -= from[start + at - radius - 1];
      if (at >= 0) to[at * lines + line] = sum * share;
    }
  }
}

function paintBands(raster, { columns, lines, level, colorAt }) {
  for (let line = 0; line < lines - 1; line++) {
    for (let column = 0; column < columns - 1; column++) {
      const cell = line * columns + column;
      const below = cell + columns;
      if (Math.max(level[cell], level[cell + 1], level[below], level[below + 1]) < 0.7) continue;
      const corners = [level[cell], level[cell + 1], level[below], level[below + 1]];
      paintCell(raster, column, line, corners, colorAt(cell));
    }
  }
}

function paintCell({ pixels, width, height, ratio }, column, line, [a, b, c, d], color) {
  const side = CELL * ratio;
  // The gradient in levels per CSS pixel converts a level difference into a distance.
  const slope = Math.hypot(b - a + d - c, c - a + d - b) / (2 * CELL) + 1e-6;
  const [right, bottom] = [
    Math.min((column + 1) * side, width),
    Math.min((line + 1) * side, height),
  ];
  for (let y = Math.ceil(line * side); y < bottom; y++) {
    const down = y / side - line;
    const [west, east] = [a + (c - a) * down, b + (d - b) * down];
    for (let x = Math.ceil(column * side); x < right; x++) {
      const level = west + (east - west) * (x / side - column);
      const contour = clamp(Math.round(level), 1, BANDS);
      const onLine = clamp(0.5 + ratio * (0.4 - Math.abs(level - contour) / slope), 0, 1);
      const alpha = BAND_ALPHA * Math.min(level | 0, BANDS) + LINE_ALPHA * onLine;
      pixels[y * width + x] = mix(pixels[y * width + x], color, alpha | 0);
    }
  }
}
