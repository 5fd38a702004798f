// The banner that counts and downloads the rows inside a lasso.

import { isNovel } from "../data/batch.js";
import { download } from "../data/csv.js";
import { byId } from "../dom.js";
import { counted, whole } from "../numbers.js";
import { deselect, state, watch } from "../state.js";

export function mountSelection() {
  byId("selection-close").onclick = deselect;
  byId("selection-download").onclick = () => {
    const { selection, model, view } = state;
    download(selection.rows, model, view.t, `${model.name}-selection.csv`);
  };
  watch(["selection"], () => {
    const rows = state.selection?.rows;
    byId("selection").hidden = !rows;
    if (!rows) return;
    byId("selection-download").hidden = !rows.length;
    byId("selection-text").textContent = rows.length ? summary(rows) : "No placed rows there";
  });
}

export function summary(rows) {
  const novel = rows.filter(({ batch, row }) => isNovel(batch, row)).length;
  return `${counted(rows.length, "row")}, ${whole(novel)} novel`;
}
