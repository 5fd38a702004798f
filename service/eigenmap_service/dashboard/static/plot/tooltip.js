// The tooltip of the hovered point.

import { pointFacts, pointTitle } from "../components/point.js";
import { valuesOf } from "../data/batch.js";
import { byId } from "../dom.js";
import { brief, clamp } from "../numbers.js";
import { state } from "../state.js";
import { petals } from "./petals.js";

const GAP = 16;
let shown = { point: null, view: null };

/** Show it beside `pixel`, on whichever side has room. A null `point` hides it. */
export function showTooltip(point, pixel, frame) {
  const tooltip = byId("tooltip");
  tooltip.hidden = !point;
  if (!point) return;
  if (point !== shown.point || state.view !== shown.view) {
    tooltip.replaceChildren(...contents(point));
  }
  shown = { point, view: state.view };
  const [[x, y], { offsetWidth: width, offsetHeight: height }] = [pixel, tooltip];
  const left = x + GAP + width < frame.width ? x + GAP : Math.max(x - GAP - width, 0);
  tooltip.style.left = `${left}px`;
  tooltip.style.top = `${clamp(y - height / 2, 0, Math.max(frame.height - height, 0))}px`;
}

function contents(point) {
  const { model, view } = state;
  const values = (name) => valuesOf(point.batch, point.row, name, model);
  const spectral = values("spectral");
  const decayed = (mode) =>
    spectral[mode] * (view.kind === "diffusion" ? model.decay(mode, view.t) : 1);
  const modes = [view.x, view.y].slice(0, spectral.length);
  const position = view.kind === "map" ? values("map") : modes.map(decayed);
  const coordinates = { [view.kind]: position.map(brief).join(", "), Fiedler: brief(spectral[0]) };
  const response = model.details.spectral_response;
  return [
    pointTitle(point, model),
    ...pointFacts(point, model, coordinates),
    ...(response ? petals(spectral, response) : []),
  ];
}
