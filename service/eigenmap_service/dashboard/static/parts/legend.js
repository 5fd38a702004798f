// What the marks and colours mean.

import { byId, html } from "../dom.js";
import { counted } from "../numbers.js";
import { colouringOf, inOrder } from "../plot/colouring.js";
import { css } from "../plot/raster.js";
import { state, watch } from "../state.js";

let drawn = {};

export function mountLegend() {
  watch(["model", "file", "colour", "theme"], draw);
  // A new label gets its colour when a row that has it is first painted.
  setInterval(draw, 500);
}

function draw() {
  const { model, file } = state;
  if (!model) return;
  const colouring = colouringOf(state);
  const now = { colouring, file, labels: colouring.swatches?.size };
  if (Object.keys(now).every((key) => now[key] === drawn[key])) return;
  drawn = now;
  byId("legend-training").textContent = counted(model.description.training_rows, "training row");
  byId("legend-new").textContent = file ? "The file's rows" : "New rows, fading with age";
  byId("legend-colours").replaceChildren(...(colouring.ramp ? ramp : swatches)(colouring));
}

function ramp({ ramp: colours, ends }) {
  const background = `linear-gradient(90deg, ${colours.map(css)})`;
  const [low, high] = ends.map((text) => html("span", {}, text));
  return [low, html("i", { class: "ramp", style: { background } }), high];
}

/** With more labels than colours, a colour names none of them: the map's own labels do. */
function swatches({ swatches: colours }) {
  if (colours.size > state.theme.labels.length) return [];
  return [...colours.keys()]
    .sort(inOrder)
    .map((label) =>
      html(
        "span",
        { class: "swatch" },
        html("i", { style: { background: css(colours.get(label)) } }),
        label,
      ),
    );
}
