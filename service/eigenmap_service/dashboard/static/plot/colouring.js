// What colour each row gets, and the legend that says so.

import { brief, clamp, quantile } from "../numbers.js";
import { mix } from "./raster.js";

export const inOrder = new Intl.Collator("en", { numeric: true }).compare;
const latest = { inputs: [], colouring: null };

/**
 * `placed(batch, row, age)`, `novel(batch, row)` and `training(row)` give colours. The legend is
 * `swatches`, a map from label to colour, or a `ramp` of colours with the words for its `ends`.
 */
export function colouringOf({ model, colour, theme }) {
  const inputs = [model, colour, theme];
  if (inputs.some((input, index) => input !== latest.inputs[index])) {
    const plain = { training: () => theme.neutral, novel: () => theme.alarm };
    Object.assign(latest, { inputs, colouring: { ...plain, ...SCHEMES[colour](model, theme) } });
  }
  return latest.colouring;
}

const SCHEMES = {
  label(model, theme) {
    const palette = theme.labels;
    const known = model.labels.toSorted(inOrder);
    const swatches = new Map(known.map((label, index) => [label, palette[index % palette.length]]));
    const colourOf = (label, otherwise) => {
      // A label that the training rows lack gets a colour of its own, while any are left.
      if (label !== null && !swatches.has(label) && swatches.size < palette.length) {
        swatches.set(label, palette[swatches.size]);
      }
      return swatches.get(label) ?? otherwise;
    };
    const unlabelled = known.length ? theme.ink : theme.accent;
    return {
      swatches,
      placed: remembered((batch, row) => colourOf(batch.labels[row], unlabelled)),
      training: (row) => colourOf(model.training.labels[row], theme.neutral),
    };
  },

  age(_, { ramp }) {
    return { ramp, ends: ["older", "newest"], placed: (_batch, _row, age) => along(ramp, 1 - age) };
  },

  novelty(_, { ramp, alarm, ink }) {
    const of = (batch, row) => batch.outputs.novelty?.[row] ?? 0;
    const beyond = ramp.map((_, index) => along([alarm, ink], index / (ramp.length - 1)));
    return {
      ramp: [...ramp, ...beyond],
      ends: ["0", "4; novel from 1"],
      placed: (batch, row) => along(ramp, of(batch, row)),
      novel: (batch, row) => along(beyond, Math.log2(of(batch, row)) / 2),
    };
  },

  fiedler({ training, widths }, { diverging }) {
    const first = (batch, row) => batch.outputs.spectral[row * widths.spectral];
    const values = Array.from({ length: training.size }, (_, row) => first(training, row));
    // The sign is what cuts the graph in two, so each side gets half of the colours.
    const low = Math.min(quantile(values, 0.02), -1e-6);
    const high = Math.max(quantile(values, 0.98), 1e-6);
    const colourOf = (value) => along(diverging, 0.5 + value / (value < 0 ? -2 * low : 2 * high));
    return {
      ramp: diverging,
      ends: [brief(low), brief(high)],
      placed: (batch, row) => colourOf(first(batch, row)),
      training: (row) => colourOf(values[row]),
    };
  },
};

function along(stops, share) {
  const position = clamp(share, 0, 0.999) * (stops.length - 1);
  const index = position | 0;
  return mix(stops[index], stops[index + 1], (256 * (position - index)) | 0);
}

function remembered(colourOf) {
  const known = new WeakMap();
  let [lastBatch, colours] = [null, null];
  return (batch, row) => {
    if (batch !== lastBatch) {
      const all = () => Int32Array.from({ length: batch.size }, (_, i) => colourOf(batch, i));
      [lastBatch, colours] = [batch, known.get(batch) ?? all()];
      known.set(batch, colours);
    }
    return colours[row];
  };
}
