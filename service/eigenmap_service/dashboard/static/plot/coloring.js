// The colour schemes, each with the data for its legend.

import { brief, clamp, quantile } from "../numbers.js";
import { mix } from "./raster.js";

export const naturalOrder = new Intl.Collator("en", { numeric: true }).compare;
const latest = { inputs: [], coloring: null };

/**
 * `live(batch, row, age)`, `novel(batch, row)` and `training(row)` return colours. The legend is
 * `swatches`, a map from label to colour, or a `ramp` of colours with captions for its `ends`.
 */
export function coloringOf({ model, color, theme }) {
  const inputs = [model, color, theme];
  if (inputs.some((input, index) => input !== latest.inputs[index])) {
    const plain = { training: () => theme.neutral, novel: () => theme.alarm };
    Object.assign(latest, { inputs, coloring: { ...plain, ...SCHEMES[color](model, theme) } });
  }
  return latest.coloring;
}

const SCHEMES = {
  label(model, theme) {
    const palette = theme.labels;
    const known = model.labels.toSorted(naturalOrder);
    const swatches = new Map(known.map((label, index) => [label, palette[index % palette.length]]));
    const colorOf = (label, otherwise) => {
      // A label that is not in the training rows takes a free colour, if there is one.
      if (label !== null && !swatches.has(label) && swatches.size < palette.length) {
        swatches.set(label, palette[swatches.size]);
      }
      return swatches.get(label) ?? otherwise;
    };
    const unlabeled = known.length ? theme.ink : theme.accent;
    return {
      swatches,
      live: cachedPerBatch((batch, row) => colorOf(batch.labels[row], unlabeled)),
      training: (row) => colorOf(model.training.labels[row], theme.neutral),
    };
  },

  age(_, { ramp }) {
    return { ramp, ends: ["older", "newest"], live: (_batch, _row, age) => interpolate(ramp, 1 - age) };
  },

  novelty(_, { ramp, alarm, ink }) {
    const of = (batch, row) => batch.outputs.novelty?.[row] ?? 0;
    const beyond = ramp.map((_, index) => interpolate([alarm, ink], index / (ramp.length - 1)));
    return {
      ramp: [...ramp, ...beyond],
      ends: ["0", "4; novel from 1"],
      live: (batch, row) => interpolate(ramp, of(batch, row)),
      novel: (batch, row) => interpolate(beyond, Math.log2(of(batch, row)) / 2),
    };
  },

  fiedler({ training, widths }, { diverging }) {
    const first = (batch, row) => batch.outputs.spectral[row * widths.spectral];
    const values = Array.from({ length: training.size }, (_, row) => first(training, row));
    // The sign gives the graph's bisection, so zero is at the middle of the ramp.
    const low = Math.min(quantile(values, 0.02), -1e-6);
    const high = Math.max(quantile(values, 0.98), 1e-6);
    const colorOf = (value) => interpolate(diverging, 0.5 + value / (value < 0 ? -2 * low : 2 * high));
    return {
      ramp: diverging,
      ends: [brief(low), brief(high)],
      live: (batch, row) => colorOf(first(batch, row)),
      training: (row) => colorOf(values[row]),
    };
  },
};

function interpolate(stops, share) {
  const position = clamp(share, 0, 0.999) * (stops.length - 1);
  const index = position | 0;
  return mix(stops[index], stops[index + 1], (256 * (position - index)) | 0);
}

function cachedPerBatch(colorOf) {
  const known = new WeakMap();
  let [lastBatch, colors] = [null, null];
  return (batch, row) => {
    if (batch !== lastBatch) {
      const all = () => Int32Array.from({ length: batch.size }, (_, i) => colorOf(batch, i));
      [lastBatch, colors] = [batch, known.get(batch) ?? all()];
      known.set(batch, colors);
    }
    return colors[row];
  };
}
