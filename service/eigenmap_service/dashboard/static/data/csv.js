// CSV downloads that are safe to open in a spreadsheet.

import { requestJson } from "./api.js";
import { valuesOf } from "./batch.js";

// Where a formula could start: at the start of a cell, or after a semicolon, which spreadsheets
// in many locales take as the separator.
const FORMULA_START = /(^|;)(?=[\s"]*[=+\-@])|^(?=[\t\r])/g;
const SIGNED_NUMBER = /^[+-]\d+(\.\d+)?$/;
// Without it, Excel does not read the file as UTF-8.
const BYTE_ORDER_MARK = "\ufeff";

/** Save the points' outputs under the names that `eigenmap embed` uses, `diffusion` at `t`. */
export function downloadOutputs(points, model, t, fileName) {
  const columns = [
    idColumn("id"),
    labelColumn("given_label"),
    column("time", ({ times }, row) => (times ? new Date(1000 * times[row]).toISOString() : "")),
    ...Object.entries(model.description.outputs).map(([name, output]) =>
      outputColumns(name, output, model, t),
    ),
    ...textColumn("text", points),
  ];
  save(points, columns, fileName);
}

/**
 * Save the points' input columns as a table for `eigenmap fit`, and return how many were saved.
 * The server has the inputs only while the rows are in the monitor's window.
 */
export async function downloadInputs(points, model, fileName) {
  const numberOf = ({ batch, row }) => batch.numbers?.[row];
  const numbers = points.map(numberOf).filter((number) => number !== undefined);
  const range = { start_row: numbers[0] ?? 0, end_row: (numbers.at(-1) ?? 0) + 1 };
  const reply = await requestJson(model.path("rows", range));
  if (!reply.values) throw new Error("the server does not keep rows that are this wide.");
  const inputs = new Map(reply.row.map((number, index) => [number, reply.values[index]]));
  const kept = points.filter((point) => inputs.has(numberOf(point)));
  if (!kept.length) throw new Error("the rows have left the monitor's window.");

  const names = model.description.columns;
  const unused = (name) => (names.includes(name) ? unused(`_${name}`) : name);
  const cells = (batch, row) =>
    inputs.get(batch.numbers[row]).map((value) => (value === null ? "" : shortest(value)));
  const columns = [
    idColumn(unused("id")),
    labelColumn(unused("label")),
    ...textColumn(unused("text"), kept),
    { names: names.map(quote), cells },
  ];
  save(kept, columns, fileName);
  return kept.length;
}

function save(points, columns, fileName) {
  const lines = points.map(({ batch, row }) => columns.flatMap((c) => c.cells(batch, row)));
  const content = [columns.flatMap((c) => c.names), ...lines].map((line) => `${line.join()}\n`);
  const href = URL.createObjectURL(new Blob([BYTE_ORDER_MARK, ...content], { type: "text/csv" }));
  Object.assign(document.createElement("a"), { href, download: fileName }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

const column = (name, cells) => ({ names: [name], cells });

const idColumn = (name) => column(name, (b, row) => quote(b.ids?.[row] ?? b.numbers?.[row]));

const labelColumn = (name) => column(name, (batch, row) => quote(batch.given[row]));

/** A list of one column, or of none if no point has a text. */
function textColumn(name, points) {
  const hasTexts = points.some(({ batch, row }) => batch.texts?.[row]);
  return hasTexts ? [column(name, (batch, row) => quote(batch.texts?.[row]))] : [];
}

function outputColumns(name, { shape, dtype }, model, t) {
  const numbered = (names, length) =>
    names.flatMap((stem) => Array.from({ length }, (_, index) => `${stem}_${index + 1}`));
  const write = { str: quote, bool: (value) => value === 1 }[dtype] ?? shortest;
  const values = (batch, row) =>
    name === "diffusion"
      ? valuesOf(batch, row, "spectral", model).map((u, mode) => u * model.decay(mode, t))
      : valuesOf(batch, row, name, model);
  return { names: shape.reduce(numbered, [name]), cells: (b, row) => values(b, row).map(write) };
}

/** Quote a cell, and insert ' wherever a spreadsheet would start a formula. */
function quote(value) {
  if (value == null) return "";
  const cell = String(value);
  const escaped = SIGNED_NUMBER.test(cell) ? cell : cell.replace(FORMULA_START, "$1'");
  return `"${escaped.replaceAll('"', '""')}"`;
}

/** Round to the fewest digits, from 7 to 9, that read back as the same float32. */
function shortest(value) {
  const rounded = (digits) => Number(value.toPrecision(digits));
  return rounded([7, 8].find((digits) => Math.fround(rounded(digits)) === Math.fround(value)) ?? 9);
}
