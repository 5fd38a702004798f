// The training rows as terrain: bands of density in their own colours, with the rows as grain.

import { clamp, quantile } from "../numbers.js";
import { mix } from "./raster.js";

// The side of a cell of the density grid, in CSS pixels.
const CELL = 3;
const BANDS = 4;
// Each band is this many times denser than the one around it.
const BAND_STEP = 2.3;
// Out of 256.
const [BAND_ALPHA, LINE_ALPHA] = [10, 70];

export function paintBackdrop(raster, dots, colourOf, camera, theme) {
  raster.clear(theme.surface);
  const front = dots.where((index) => !dots.behind[index]);
  if (front.length) paintBands(raster, survey(dots, front, colourOf, camera));
  const grain = raster.mark("disc", 1.1 * camera.markSize);
  for (let index = 0; index < dots.size; index++) {
    const opacity = dots.behind[index] ? 0.08 : 0.33;
    raster.stamp(grain, dots.x[index], dots.y[index], colourOf(dots.row[index]), opacity);
  }
}

/** On a grid: the `level`, whose whole numbers are the contours, and the mean colour. */
function survey(dots, chosen, colourOf, { width, height, zoom }) {
  const [columns, lines] = [Math.ceil(width / CELL) + 2, Math.ceil(height / CELL) + 2];
  const [count, ...channels] = Array.from({ length: 4 }, () => new Float32Array(columns * lines));
  const cellOf = (i) => Math.round(dots.y[i] / CELL) * columns + Math.round(dots.x[i] / CELL);
  for (const index of chosen) {
    const [cell, colour] = [cellOf(index), colourOf(dots.row[index])];
    count[cell] += 1;
    for (let c = 0; c < 3; c++) channels[c][cell] += (colour >> (8 * c)) & 255;
  }
  const radius = Math.round(clamp((0.014 * Math.min(width, height) * zoom ** 0.6) / CELL, 2, 16));
  for (const grid of [count, ...channels]) blur(grid, columns, lines, radius);

  // The outermost contour leaves out a row that stands alone.
  const lone = 1 / (2 * Math.PI * radius * (radius + 1));
  const usual = quantile(
    chosen.map((index) => count[cellOf(index)]),
    0.4,
  );
  const lowest = Math.max(1.3 * lone, usual / BAND_STEP ** (BANDS - 0.8));
  const level = count.map((density) =>
    density < lowest / BAND_STEP ? 0 : 1 + Math.log(density / lowest) / Math.log(BAND_STEP),
  );
  const colourAt = (cell) =>
    channels.reduce((sum, grid, c) => sum | (Math.round(grid[cell] / count[cell]) << (8 * c)), 0);
  return { columns, lines, level, colourAt };
}

/** Three running means each way come close to a Gaussian. */
function blur(grid, columns, lines, radius) {
  const spare = new Float32Array(grid.length);
  for (let pass = 0; pass < 3; pass++) {
    meanAcross(grid, spare, columns, lines, radius);
    meanAcross(spare, grid, lines, columns, radius);
  }
}

/** Along each line of `from`, written to `to` transposed. */
function meanAcross(from, to, length, lines, radius) {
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

function paintBands(raster, { columns, lines, level, colourAt }) {
  for (let line = 0; line < lines - 1; line++) {
    for (let column = 0; column < columns - 1; column++) {
      const cell = line * columns + column;
      const below = cell + columns;
      if (Math.max(level[cell], level[cell + 1], level[below], level[below + 1]) < 0.7) continue;
      const corners = [level[cell], level[cell + 1], level[below], level[below + 1]];
      paintCell(raster, column, line, corners, colourAt(cell));
    }
  }
}

function paintCell({ pixels, width, height, ratio }, column, line, [a, b, c, d], colour) {
  const side = CELL * ratio;
  // Levels to a CSS pixel, which turns a difference in level into a distance from the contour.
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
      pixels[y * width + x] = mix(pixels[y * width + x], colour, alpha | 0);
    }
  }
}
