// Line drawings over the points: axes, wireframe, lasso, hover ring and lines to neighbours.

import { css } from "./raster.js";

/** The names of the axes, along the bottom and the left edge. */
export function drawAxes(context, [xName, yName], { width, height }, theme) {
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

export function drawRing(context, x, y, theme) {
  context.beginPath();
  context.arc(x, y, 8, 0, 2 * Math.PI);
  Object.assign(context, { strokeStyle: css(theme.ink), lineWidth: 1.5 }).stroke();
}
