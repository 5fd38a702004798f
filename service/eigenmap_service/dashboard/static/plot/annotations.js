// Line drawings over the points: axes, wireframe, lasso, hover ring and lines to neighbours.

import { brief, clamp } from "../numbers.js";
import { css } from "./raster.js";

/** The names of the axes, along the bottom and the left edge. */
export function drawAxes(context, model, view, { width, height }, theme) {
  const name = (mode) =>
    view.kind === "diffusion"
      ? `mode ${mode + 1} × ${brief(model.decay(mode, view.t))}`
      : `mode ${mode + 1}, eigenvalue ${brief(model.eigenvalues[mode])}`;
  const [xName, yName] = model.widths.spectral > 1 ? [name(view.x), name(view.y)] : [name(0)];
  context.save();
  Object.assign(context, { font: `12px ${theme.font}`, fillStyle: css(theme.muted) });
  Object.assign(context, { textAlign: "center", textBaseline: "middle" });
  context.fillText(`${xName} →`, width / 2, height - 10);
  context.rotate(-Math.PI / 2);
  if (yName) context.fillText(`${yName} →`, -height / 2, 22);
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
    const positions = projection.project(wire);
    line.forEach((_, index) => {
      const hidden = projection.isBehind(wire, index) && (sphere || meridians.includes(line));
      const pixel = camera.toScreen(positions[3 * index], positions[3 * index + 1]);
      context[index && !hidden ? "lineTo" : "moveTo"](...pixel);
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

export function drawRing(context, pixel, theme) {
  context.beginPath();
  context.arc(...pixel, 8, 0, 2 * Math.PI);
  Object.assign(context, { strokeStyle: css(theme.ink), lineWidth: 1.5 }).stroke();
}

/** A ring around the first pixel, and a line from it to a dot at each of the others. */
export function drawNeighbors(context, [origin, ...neighbors], theme) {
  for (const pixel of neighbors) {
    context.beginPath();
    context.moveTo(...origin);
    context.lineTo(...pixel);
    Object.assign(context, { strokeStyle: css(theme.ink), lineWidth: 1.2 }).stroke();
    context.beginPath();
    context.arc(...pixel, 3.5, 0, 2 * Math.PI);
    Object.assign(context, { fillStyle: css(theme.surface) }).fill();
    context.stroke();
  }
  drawRing(context, origin, theme);
}

/** A line from a finding's rows to the nearest point of its name. */
export function drawLeader(context, { x, y, box }, theme) {
  context.beginPath();
  context.moveTo(x, y);
  const inset = box.height / 2;
  context.lineTo(clamp(x, box.x + inset, box.x + box.width - inset), box.y + inset);
  Object.assign(context, { strokeStyle: css(theme.alarm), lineWidth: 1.2 }).stroke();
}
