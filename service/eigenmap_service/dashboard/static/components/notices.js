// The prompts for an API key, a first model and a first request.

import { modelPath } from "../data/api.js";
import { signIn } from "../data/connection.js";
import { byId } from "../dom.js";
import { state, watch } from "../state.js";

export function mountNotices() {
  watch(["connection", "model", "history", "file"], () => {
    const { connection, model, history, file } = state;
    byId("sign-in").hidden = connection !== "locked";
    byId("no-model").hidden = connection !== "live" || Boolean(model);
    byId("waiting").hidden = !model || Boolean(file) || !history.reports.length || history.size > 0;
  });
  watch(["model"], () => {
    byId("request").textContent = state.model ? firstRequest(state) : "";
    byId("copy").textContent = "Copy";
    const named = state.awaited ? ` “${state.awaited}”` : "";
    byId("no-model-title").textContent = `No model${named} yet`;
  });
  byId("copy").onclick = copyRequest;
  byId("sign-in").onsubmit = async (event) => {
    event.preventDefault();
    try {
      await signIn(byId("key").value.trim());
      byId("key").value = "";
    } catch {
      byId("sign-in-text").textContent = "The server did not accept that key.";
    }
  };
}

function firstRequest({ model, keyed }) {
  const url = new URL(`${modelPath(model.name)}/embed`, location.href).href;
  const rows = [model.description.columns.map(() => 0)];
  return [
    `curl '${url.replaceAll("'", "%27")}'`,
    ...(keyed ? ['-H "Authorization: Bearer $EIGENMAP_API_KEY"'] : []),
    `-d '${JSON.stringify({ rows })}'`,
  ].join(" \\\n  ");
}

/** The clipboard API needs HTTPS or localhost. Elsewhere, select the text for the user. */
async function copyRequest() {
  try {
    await navigator.clipboard.writeText(byId("request").textContent);
    byId("copy").textContent = "Copied";
  } catch {
    getSelection().selectAllChildren(byId("request"));
  }
}
