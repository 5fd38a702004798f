// The banner that counts and downloads the rows inside a lasso.

import { isNovel } from "../data/batch.js";
import { downloadOutputs } from "../data/csv.js";
import { byId } from "../dom.js";
import { counted, whole } from "../numbers.js";
import { deselect, state, watch } from "../state.js";

export function mountSelection() {
  byId("selection-close").onclick = deselect;
  byId("selection-download").onclick = () => {
    const { selection, model, view } = state;
    downloadOutputs(selection.points, model, view.t, `${model.name}-selection.csv`);
  };
  watch(["selection"], () => {
    const points = state.selection?.points;
    byId("selection").hidden = !points;
    if (!points) return;
    byId("selection-download").hidden = !points.length;
    byId("selection-text").textContent = points.length ? countRows(points) : "No placed rows there";
  });
}

export function countRows(points) {
  const novel = points.filter(({ batch, row }) => isNovel(batch, row)).length;
  return `${counted(points.length, "row")}, ${whole(novel)} novel`;
}
