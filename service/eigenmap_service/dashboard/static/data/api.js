// Calls to the server. Every address is relative to the page, so any path prefix works.

/** Server clock minus browser clock. Timestamps arrive late, so the largest estimate is kept. */
let clockOffset = null;
// A timestamp this far behind means that a clock was reset, not that the reply was slow.
const CLOCK_JUMP_SECONDS = 5;

export const serverTime = () => Date.now() / 1000 + (clockOffset ?? 0);

export function noteServerTime(seconds) {
  clockOffset = Math.max(clockOffset ?? -Infinity, seconds - Date.now() / 1000);
}

export const modelPath = (name) => `v1/models/${encodeURIComponent(name)}`;

/** Throws the server's error message if the request fails. */
export async function request(path, options) {
  const reply = await fetch(path, { cache: "no-store", ...options });
  const sent = Date.parse(reply.headers.get("Date")) / 1000;
  if (sent < serverTime() - CLOCK_JUMP_SECONDS) clockOffset = null;
  if (sent) noteServerTime(sent);
  if (reply.ok) return reply;
  const problem = await reply.json().catch(() => ({}));
  throw new Error(problem.detail ?? `the server answered ${reply.status}.`);
}

export async function requestJson(path, options) {
  return parse(await (await request(path, options)).text());
}

/** An id may have 64 bits and a JavaScript number holds 53, so larger ids become strings. */
export function parse(text) {
  const value = JSON.parse(text);
  const tooLong = (id) => Number.isInteger(id) && !Number.isSafeInteger(id);
  if (value.ids?.some(tooLong)) {
    const keep = (_, item, context) => (tooLong(item) ? (context?.source ?? item) : item);
    value.ids = JSON.parse(text, keep).ids;
  }
  return value;
}

/** Server-sent events. Unlike EventSource, this can resume after a proxy's error page. */
export async function* events(path, lastId, signal) {
  const headers = lastId ? { "Last-Event-ID": lastId } : {};
  const reply = await request(path, { headers, signal });
  const reader = reply.body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let read = await reader.read(); !read.done; read = await reader.read()) {
    const blocks = (rest + read.value).split("\n\n");
    rest = blocks.pop();
    for (const block of blocks) yield Object.fromEntries(block.split("\n").map(field));
  }
}

function field(line) {
  const colon = line.indexOf(":");
  return [line.slice(0, colon), line.slice(colon + 2)];
}
