// Embed a CSV file that is dropped on the page or chosen. The monitor does not see its rows.

import { modelPath, requestJson } from "../data/api.js";
import { toBatch } from "../data/batch.js";
import { download } from "../data/csv.js";
import { byId } from "../dom.js";
import { state, update, watch } from "../state.js";
import { summary } from "./selection.js";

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
  byId("file-close").onclick = () => update({ file: null, selection: null, pause: null });
  byId("file-download").onclick = () => {
    const { file, model, view } = state;
    download(rowsOf(file), model, view.t, `${file.name.reembed(/\.\w+$/, "")}-placed.csv`);
  };
  watch(["file"], () => {
    const { file, model } = state;
    upload?.abort();
    byId("choose-file").disabled = !model;
    announce(file && `${file.name}: ${summary(rowsOf(file))}`);
  });
}

async function embed(file) {
  const { model } = state;
  if (!file || !model) return;
  update({ file: null, selection: null });
  announce(`Placing ${file.name}…`);
  upload = new AbortController();
  const { signal } = upload;
  const outputs = Object.keys(model.widths).filter((name) => name !== "diffusion");
  const query = new URLSearchParams({ version: model.version, observe: false, outputs });
  const sending = { method: "POST", headers: { "Content-Type": "text/csv" }, body: file, signal };
  try {
    const reply = await requestJson(`${modelPath(model.name)}/embed?${query}`, sending);
    reply.ids ??= reply.spectral.map((_, row) => row + 1);
    update({ file: { name: file.name, batch: toBatch(reply, model) } });
  } catch (error) {
    const cause = error.message.replaceAll("the body", "the file");
    if (!signal.aborted) announce(`Cannot place ${file.name}: ${cause}`, true);
  }
}

const rowsOf = ({ batch }) => Array.from({ length: batch.size }, (_, row) => ({ batch, row }));

function announce(text, failed = false) {
  byId("file-banner").hidden = !text;
  byId("file-banner").classList.toggle("failed", failed);
  byId("file-text").textContent = text;
  byId("file-download").hidden = !state.file;
}
