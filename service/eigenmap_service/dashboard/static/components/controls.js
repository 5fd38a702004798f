// The controls for the view, its axes and sliders, and the colouring.

import { byId } from "../dom.js";
import { clamp, counted, whole } from "../numbers.js";
import { is3d } from "../plot/projection.js";
import { state, update, watch } from "../state.js";

const CAPTION = "Click a row to explain it.";

const form = byId("controls");
const fields = form.elements;
/** The values of t that the slider stops at. */
let steps = [];

export function mountControls() {
  form.onsubmit = (event) => event.preventDefault();
  form.oninput = ({ target: { name, value } }) => {
    const { model, view } = state;
    if (name === "color") update({ color: value });
    else if (name === "kind") update({ view: model.viewLike({ ...view, kind: value }) });
    else update({ view: { ...view, [name]: name === "t" ? steps[value] : Number(value) } });
  };
  watch(["model"], () => state.model && configure(state.model));
  watch(["view"], () => state.model && show(state));
}

function configure(model) {
  for (const radio of fields.kind) radio.parentElement.hidden = !model.kinds.includes(radio.value);
  steps = diffusionSteps(model.eigenvalues);
  fields.t.max = steps.length - 1;
  fields.stage.max = model.stages - 1;
  const hasClusters = model.clusterNames.size > 0;
  fields.color.querySelector("[value=cluster]").disabled = !hasClusters;
  if (["label", "cluster"].includes(state.color)) {
    update({ color: hasClusters && !model.labels.length ? "cluster" : "label" });
  }
  fields.color.value = state.color;
}

function show({ model, view }) {
  const [onMap, width] = [view.kind === "map", model.widths[view.kind]];
  fields.kind.value = view.kind;
  const plain = onMap && model.stages < 2 && width <= 3;
  const caption = is3d(model, view) ? "Drag to rotate the map." : CAPTION;
  byId("caption").textContent = plain ? caption : "";
  for (const axis of ["x", "y"]) {
    const option = (_, index) => new Option(`${onMap ? "axis" : "mode"} ${index + 1}`, index);
    fields[axis].replaceChildren(...Array.from({ length: width }, option));
    fields[axis].value = view[axis];
    byId(`${axis}-control`).hidden = width <= (onMap ? 3 : 1);
  }

  byId("t-control").hidden = view.kind !== "diffusion";
  fields.t.value = steps.findLastIndex((t) => t <= view.t);
  fields.t.ariaValueText = byId("t-value").value = `t = ${whole(view.t)}`;

  byId("stage-control").hidden = !onMap || model.stages < 2;
  const stage = Math.round(view.stage);
  const modes = model.details.stage_modes?.[stage];
  const text = `stage ${stage + 1} of ${model.stages}${modes ? `, ${counted(modes, "mode")}` : ""}`;
  fields.stage.value = view.stage;
  fields.stage.ariaValueText = byId("stage-value").value = text;
}

/** 0, 1, 2, ... in growing steps, until the slowest decaying mode is down to about 5%. */
function diffusionSteps(eigenvalues) {
  const last = clamp(3 / (eigenvalues.find((value) => value > 1e-9) ?? 1), 10, 10_000);
  const found = [0];
  while (found.at(-1) < last) {
    const t = found.at(-1);
    found.push(Math.max(t + 1, Number((1.2 * t).toPrecision(2)) | 0));
  }
  return found;
}
