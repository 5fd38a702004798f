// The model menu and the connection status.

import { choose } from "../data/connection.js";
import { byId, setText } from "../dom.js";
import { counted } from "../numbers.js";
import { state, watch } from "../state.js";

const CONNECTION_TEXT = {
  connecting: "Connecting",
  locked: "Locked",
  live: "Live",
  lost: "Reconnecting",
};

export function mountHeader() {
  const select = byId("model");
  select.onchange = () => choose(select.value);
  watch(["modelNames", "model"], () => {
    const { modelNames: names, model } = state;
    select.replaceChildren(...(names ?? []).map((name) => new Option(name, name)));
    Object.assign(select, {
      hidden: !names?.length || state.connection === "locked",
      value: model?.name,
    });
    document.body.classList.toggle("has-model", Boolean(model));
    byId("version").textContent = model ? `version ${model.version}` : "";
  });
  watch(["connection", "pause", "history"], () => {
    const { connection, pause, history } = state;
    const paused = pause && connection === "live";
    byId("connection").dataset.connection = paused ? "paused" : connection;
    setText(
      byId("connection"),
      paused ? "Paused" : CONNECTION_TEXT[connection] + missedText(history ?? {}),
    );
  });
}

function missedText({ missed, hasGap }) {
  if (missed) return `, ${hasGap ? "at least " : ""}${counted(missed, "row")} missed`;
  return hasGap ? ", may have missed rows" : "";
}
