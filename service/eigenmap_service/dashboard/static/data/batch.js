// Rows in columns: the one form that arriving, training and dropped rows all take.

/**
 * From a `points` event, the reference or a reply. `outputs` has a flat array for each output:
 * row i's values start at i * model.widths[name]. `labels` are the `given` ones as text, or
 * else those that the model predicts.
 */
export function toBatch(data, model) {
  const size = data.spectral.length;
  const outputs = {};
  for (const [name, { dtype }] of Object.entries(model.description.outputs)) {
    if (!data[name]) continue;
    if (dtype === "str") outputs[name] = data[name];
    else outputs[name] = flattened(data[name], size * model.widths[name]);
  }
  const given = data.labels ?? new Array(size).fill(null);
  const labels = given.map((label, row) => labelText(label) ?? labelText(data.label?.[row]));
  const times = data.time && Float64Array.from(data.time);
  return { size, outputs, ids: data.ids, given, labels, times };
}

export function valuesOf(batch, row, name, model) {
  const width = model.widths[name];
  return Array.from(batch.outputs[name].slice(row * width, (row + 1) * width));
}

export const isNovel = (batch, row) => batch.outputs.novel?.[row] === 1;

/** 3, "3" and "3.0" are one label, whichever way each table wrote it. */
function labelText(label) {
  return label == null || label === "" ? null : String(label).replace(/^(-?\d+)\.0$/, "$1");
}

function flattened(nested, length) {
  const flat = new Float32Array(length);
  let next = 0;
  const visit = (items) => {
    for (const item of items) {
      if (typeof item === "object" && item) visit(item);
      else flat[next++] = item;
    }
  };
  visit(nested);
  return flat;
}
