// Paints the new rows: a disc that fades with age, or on top of those a diamond if it is novel.

import { clamp } from "../numbers.js";

// A row appears enlarged and shrinks to its size over this time, in this many steps.
const [ENTRY_SECONDS, ENTRY_STEPS] = [0.7, 6];
// Only the newest rows are animated, because more would flicker.
const MAX_ANIMATED = 300;

/** Smoothstep from opacity 0.1 at `life` 0 to 1 at `life` 1. */
const fade = (life) => 0.1 + 0.9 * life * life * (3 - 2 * life);

/** `time` is the present, or null for no animation. `strength` scales every opacity. */
export function paintMarks(raster, points, { coloring, camera, theme, time, strength = 1 }) {
  const radiusAmong = (count) =>
    camera.markSize * clamp(2.7 * (1200 / (count + 1)) ** 0.25, 1.1, 3.4);
  const entry = (index) =>
    time === null || index >= MAX_ANIMATED
      ? 0
      : Math.max(0, 1 - (time - points.batch[index].times[points.row[index]]) / ENTRY_SECONDS);
  const animated = (shape, radius) => {
    const grown = (_, step) => raster.mark(shape, radius * (1 + (step / ENTRY_STEPS) ** 2 * 0.8));
    const marks = Array.from({ length: ENTRY_STEPS + 1 }, grown);
    return (index) => marks[Math.round(ENTRY_STEPS * entry(index))];
  };
  const opacityOf = (i) => strength * fade(1 - points.age[i]) * (points.behind[i] ? 0.25 : 1);

  const disc = animated("disc", radiusAmong(points.size));
  const novel = [];
  for (let index = points.size - 1; index >= 0; index--) {
    if (points.novel[index]) novel.push(index);
    else {
      const color = coloring.live(points.batch[index], points.row[index], points.age[index]);
      raster.stamp(disc(index), points.x[index], points.y[index], color, opacityOf(index));
    }
  }

  const radius = 1.6 * radiusAmong(3 * novel.length);
  const [diamond, halo] = [animated("diamond", radius), animated("diamond", 1.3 * radius)];
  for (const index of novel) {
    const [x, y, opacity] = [points.x[index], points.y[index], opacityOf(index)];
    const color = coloring.novel(points.batch[index], points.row[index]);
    raster.stamp(halo(index), x, y, theme.surface, opacity);
    raster.stamp(diamond(index), x, y, color, opacity);
  }
}

/** The rows of findings in the alarm's colour. */
export function paintFindings(raster, points, style) {
  const coloring = { ...style.coloring, live: () => style.theme.alarm };
  paintMarks(raster, points, { ...style, coloring });
}

/** Training rows that match the search, as small solid dots. */
export function paintMatches(raster, points, { coloring, camera }) {
  const dot = raster.mark("disc", 1.9 * camera.markSize);
  for (let index = 0; index < points.size; index++) {
    raster.stamp(dot, points.x[index], points.y[index], coloring.training(points.row[index]), 1);
  }
}
