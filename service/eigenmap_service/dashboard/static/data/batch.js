// A batch holds rows column by column. Streamed, training and uploaded rows all take this form.

/**
 * Convert a `points` event, the reference sample or a reply of /embed.
 *
 * `outputs` has a flat array for each output: row i starts at i * model.widths[name]. `labels` are
 * the `given` ones as text, or else the predicted ones. `numbers` are the rows' numbers in the
 * stream. `ids`, `texts`, `clusters`, `numbers` and `times` may be absent.
 */
export function toBatch(data, model) {
  const size = data.spectral.length;
  const outputs = {};
  for (const [name, { dtype }] of Object.entries(model.description.outputs)) {
    if (!data[name]) continue;
    if (dtype === "str") outputs[name] = data[name];
    else outputs[name] = flatten(data[name], size * model.widths[name]);
  }
  const given = data.labels ?? new Array(size).fill(null);
  const labels = given.map((label, row) => labelText(label) ?? labelText(data.label?.[row]));
  const times = data.time && Float64Array.from(data.time);
  const { ids, texts, cluster: clusters, region: regions, row: numbers } = data;
  return { size, outputs, ids, texts, given, labels, clusters, regions, numbers, times };
}

export function valuesOf(batch, row, name, model) {
  const width = model.widths[name];
  return Array.from(batch.outputs[name].slice(row * width, (row + 1) * width));
}

export const isNovel = (batch, row) => batch.outputs.novel?.[row] === 1;

export const pointsOf = (batch) => Array.from({ length: batch.size }, (_, row) => ({ batch, row }));

/** Memoize `compute(batch, row)` in one typed array for each batch. */
export function cachedPerBatch(ArrayType, compute) {
  const cache = new WeakMap();
  let [lastBatch, values] = [null, null];
  return (batch, row) => {
    if (batch !== lastBatch) {
      const all = () => ArrayType.from({ length: batch.size }, (_, each) => compute(batch, each));
      [lastBatch, values] = [batch, cache.get(batch) ?? all()];
      cache.set(batch, values);
    }
    return values[row];
  };
}

/** 3, "3" and "3.0" are the same label. */
function labelText(label) {
  return label == null || label === "" ? null : String(label).replace(/^(-?\d+)\.0$/, "$1");
}

function flatten(nested, length) {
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
