// Embed a CSV file that is dropped on the page or chosen. The monitor does not see its rows.

import { requestJson } from "../data/api.js";
import { pointsOf, toBatch } from "../data/batch.js";
import { downloadOutputs } from "../data/csv.js";
import { byId } from "../dom.js";
import { state, update, watch } from "../state.js";
import { countRows } from "./selection.js";

/** The AbortController of the upload in progress. */
let upload = null;

export function mountUpload() {
  const input = byId("file");
  byId("choose-file").onclick = () => input.click();
  input.onchange = () => {
    embed(input.files[0]);
    input.value = "";
  };
  document.ondragover =
    document.ondragleave =
    document.ondrop =
      (event) => {
        event.preventDefault();
        document.body.classList.toggle("dropping", event.type === "dragover");
        if (event.type === "drop") embed(event.dataTransfer.files[0]);
      };
  byId("file-close").onclick = () =>
    update({ file: null, selection: null, pause: null, explained: null });
  byId("file-download").onclick = () => {
    const { file, model, view } = state;
    downloadOutputs(
      pointsOf(file.batch),
      model,
      view.t,
      `${file.name.replace(/\.\w+$/, "")}-placed.csv`,
    );
  };
  watch(["file"], () => {
    const { file, model } = state;
    upload?.abort();
    byId("choose-file").disabled = !model;
    announce(file && `${file.name}: ${countRows(pointsOf(file.batch))}`);
  });
}

async function embed(file) {
  const { model } = state;
  if (!file || !model) return;
  update({ file: null, selection: null, finding: null, explained: null });
  announce(`Placing ${file.name}…`);
  upload = new AbortController();
  const { signal } = upload;
  const outputs = Object.keys(model.widths).filter((name) => name !== "diffusion");
  const options = { method: "POST", headers: { "Content-Type": "text/csv" }, body: file, signal };
  try {
    const reply = await requestJson(model.path("embed", { observe: false, outputs }), options);
    reply.ids ??= reply.spectral.map((_, row) => row + 1);
    update({ file: { name: file.name, content: file, batch: toBatch(reply, model) } });
  } catch (error) {
    const cause = error.message.replaceAll("the body", "the file");
    if (!signal.aborted) announce(`Cannot place ${file.name}: ${cause}`, true);
  }
}

function announce(text, failed = false) {
  byId("file-banner").hidden = !text;
  byId("file-banner").classList.toggle("failed", failed);
  byId("file-text").textContent = text;
  byId("file-download").hidden = !state.file;
}
