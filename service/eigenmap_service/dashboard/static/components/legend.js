// The legend for the marks and colours.

import { byId, html } from "../dom.js";
import { counted, naturalOrder } from "../numbers.js";
import { coloringOf } from "../plot/coloring.js";
import { css } from "../plot/raster.js";
import { state, watch } from "../state.js";

let drawn = {};

export function mountLegend() {
  watch(["model", "file", "color", "theme"], draw);
  // Poll, because a new label gets its colour only when its first row is painted.
  setInterval(draw, 500);
}

function draw() {
  const { model, file } = state;
  if (!model) return;
  const coloring = coloringOf(state);
  const now = { coloring, file, labels: coloring.swatches?.size };
  if (Object.keys(now).every((key) => now[key] === drawn[key])) return;
  drawn = now;
  byId("legend-training").textContent = counted(model.description.training_rows, "training row");
  byId("legend-new").textContent = file ? "The file's rows" : "New rows, fading with age";
  byId("legend-colors").replaceChildren(...(coloring.ramp ? ramp : swatches)(coloring));
}

function ramp({ ramp: colors, ends }) {
  const background = `linear-gradient(90deg, ${colors.map(css)})`;
  const [low, high] = ends.map((text) => html("span", {}, text));
  return [low, html("i", { class: "ramp", style: { background } }), high];
}

/** With more labels than colours, the palette repeats and swatches would be ambiguous. */
function swatches({ swatches: colors }) {
  if (colors.size > state.theme.labels.length) return [];
  return [...colors.keys()]
    .sort(naturalOrder)
    .map((label) =>
      html(
        "span",
        { class: "swatch" },
        html("i", { style: { background: css(colors.get(label)) } }),
        label,
      ),
    );
}
