// Polls the list of models, follows one model's event stream, and reconnects after failures.

import { state, update } from "../state.js";
import {
  events,
  modelPath,
  noteServerTime,
  parse,
  request,
  requestJson,
  serverTime,
} from "./api.js";
import { toBatch } from "./batch.js";
import { RowHistory } from "./history.js";
import { describe, loadModel } from "./model.js";

const RETRY_MS = 1000;
const LISTING_MS = 5000;
// The server sends a heartbeat at least every 15 seconds.
const SILENCE_MS = 40_000;

let wanted = new URLSearchParams(location.search).get("model") || null;
let lastId = null;
let attempt = null;

export async function connect() {
  setInterval(() => state.connection === "live" && listModels().catch(restart), LISTING_MS);
  for (;;) {
    attempt = new AbortController();
    const { signal } = attempt;
    try {
      await open(signal);
    } catch {
      if (!signal.aborted) update({ connection: "lost" });
    }
    if (signal.aborted) continue;
    attempt.abort();
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
}

export function choose(name) {
  wanted = name;
  history.replaceState(null, "", `?${new URLSearchParams({ model: name })}`);
  restart();
}

export async function signIn(key) {
  await request("session", { method: "POST", headers: { Authorization: `Bearer ${key}` } });
}

function restart() {
  attempt.abort();
}

async function listModels() {
  const { models } = await requestJson("v1/models");
  const names = models.map((model) => model.name);
  if (String(names) !== String(state.modelNames) || !state.modelNames)
    update({ modelNames: names });
}

async function open(signal) {
  const { keyed, admitted } = await requestJson("dashboard/access", { signal });
  if (!admitted) return show(null, { connection: "locked" });
  await listModels();
  const choices = wanted ? [wanted] : [state.model?.name, state.modelNames[0]];
  const name = choices.find((choice) => state.modelNames.includes(choice));
  update({ keyed });
  if (!name) return awaitModel();
  await follow(name, signal);
  update({ connection: "lost" });
}

/** Updates only on a change, because rebuilding the model menu closes it. */
function awaitModel() {
  if (state.model || state.connection !== "live" || state.awaited !== wanted) {
    show(null, { connection: "live", awaited: wanted });
  }
}

async function follow(name, signal) {
  const resumed = name === state.model?.name ? lastId : null;
  let watchdog = setTimeout(restart, SILENCE_MS);
  try {
    for await (const event of events(`${modelPath(name)}/events`, resumed, signal)) {
      clearTimeout(watchdog);
      watchdog = setTimeout(restart, SILENCE_MS);
      if (event.data) await receive(event.event, parse(event.data), signal);
      lastId = event.id ?? lastId;
    }
  } finally {
    clearTimeout(watchdog);
  }
}

async function receive(kind, data, signal) {
  if (kind === "model") {
    const description = await describe(data.model, data.version, signal);
    if (state.model?.isDescribedBy(description)) return update({ connection: "live" });
    return show(await loadModel(description, signal), { connection: "live" });
  }
  if (kind === "points") {
    noteServerTime(data.time.at(-1));
    state.history.add(toBatch(data, state.model), data.arrived);
  } else if (kind === "drift") state.history.addReport(data, serverTime());
  else if (kind === "missed") state.history.addMissed(data.points);
  update({ history: state.history });
}

/** Each version has its own coordinates, so all rows of the previous one are dropped. */
function show(model, changes) {
  lastId = null;
  const view = model?.viewLike(model.name === state.model?.name ? state.view : null);
  const cleared = { pause: null, file: null, selection: null, finding: null, explained: null };
  update({ model, view, history: new RowHistory(), filter: null, ...cleared, ...changes });
}
