// The placed rows: discs that fade with age, and on top of them a diamond for each novel one.

import { clamp } from "../numbers.js";

// A row lands larger, and settles within this many seconds.
const LANDING_SECONDS = 0.7;
const LANDING_STEPS = 6;
// More rows than this landing at once would be a flicker, not a signal.
const MOST_LANDING = 300;

// From 1 for a new row to 0.1, lingering at both ends.
const fade = (life) => 0.1 + 0.9 * life * life * (3 - 2 * life);

/** `time` is now, or null for a picture that stands still. */
export function paintArrivals(raster, points, coloring, { markSize }, theme, time) {
  const radiusAmong = (count) => markSize * clamp(2.7 * (1200 / (count + 1)) ** 0.25, 1.1, 3.4);
  const landing = (index) =>
    time === null || index >= MOST_LANDING
      ? 0
      : Math.max(0, 1 - (time - points.batch[index].times[points.row[index]]) / LANDING_SECONDS);
  const sizes = (shape, radius) => {
    const grown = (_, step) => raster.mark(shape, radius * (1 + (step / LANDING_STEPS) ** 2 * 0.8));
    const marks = Array.from({ length: LANDING_STEPS + 1 }, grown);
    return (index) => marks[Math.round(LANDING_STEPS * landing(index))];
  };
  const opacity = (index) => fade(1 - points.age[index]) * (points.behind[index] ? 0.25 : 1);

  const disc = sizes("disc", radiusAmong(points.size));
  const novel = [];
  for (let index = points.size - 1; index >= 0; index--) {
    if (points.novel[index]) novel.push(index);
    else {
      const color = coloring.placed(points.batch[index], points.row[index], points.age[index]);
      raster.stamp(disc(index), points.x[index], points.y[index], color, opacity(index));
    }
  }

  const radius = 1.6 * radiusAmong(3 * novel.length);
  const [diamond, halo] = [sizes("diamond", radius), sizes("diamond", 1.3 * radius)];
  for (const index of novel) {
    const [strength, color] = [
      opacity(index),
      coloring.novel(points.batch[index], points.row[index]),
    ];
    raster.stamp(halo(index), points.x[index], points.y[index], theme.surface, strength);
    raster.stamp(diamond(index), points.x[index], points.y[index], color, strength);
  }
}
