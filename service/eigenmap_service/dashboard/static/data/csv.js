// Download rows as CSV, with the column names of `eigenmap embed`.

import { valuesOf } from "./batch.js";

const FORMULA = /^\s*[=+\-@]|^[\t\r]/;
const SIGNED_NUMBER = /^[+-]\d+(\.\d+)?$/;

/** `rows` are { batch, row }. `diffusion` is written for `t` steps. */
export function download(rows, model, t, fileName) {
  const columns = [
    column("id", (batch, row) => text(batch.ids[row])),
    column("given_label", (batch, row) => text(batch.given?.[row])),
    column("time", ({ times }, row) => (times ? new Date(1000 * times[row]).toISOString() : "")),
    ...Object.entries(model.description.outputs).map(([name, output]) =>
      outputColumns(name, output, model, t),
    ),
  ];
  const lines = rows.map(({ batch, row }) => columns.flatMap((c) => c.cells(batch, row)));
  const content = [columns.flatMap((c) => c.names), ...lines].map((line) => `${line.join()}\n`);
  const href = URL.createObjectURL(new Blob(content, { type: "text/csv" }));
  Object.assign(document.createElement("a"), { href, download: fileName }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

const column = (name, cells) => ({ names: [name], cells });

function outputColumns(name, { shape, dtype }, model, t) {
  const numbered = (names, length) =>
    names.flatMap((stem) => Array.from({ length }, (_, index) => `${stem}_${index + 1}`));
  const write = { str: text, bool: (value) => value === 1 }[dtype] ?? shortest;
  const values = (batch, row) =>
    name === "diffusion"
      ? valuesOf(batch, row, "spectral", model).map((u, mode) => u * model.decay(mode, t))
      : valuesOf(batch, row, name, model);
  return { names: shape.reduce(numbered, [name]), cells: (b, row) => values(b, row).map(write) };
}

/** Quotes a cell, and prefixes ' if a spreadsheet would evaluate it as a formula. */
function text(value) {
  if (value == null) return "";
  const cell = String(value);
  const guard = FORMULA.test(cell) && !SIGNED_NUMBER.test(cell) ? "'" : "";
  return `"${guard}${cell.replaceAll('"', '""')}"`;
}

/** Rounds to the fewest digits, from 7 to 9, that read back as the same float32. */
function shortest(value) {
  const rounded = (digits) => Number(value.toPrecision(digits));
  return rounded([7, 8].find((digits) => Math.fround(rounded(digits)) === Math.fround(value)) ?? 9);
}
