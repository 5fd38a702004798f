// The colour schemes, each with the data for its legend.

import { cachedPerBatch } from "../data/batch.js";
import { brief, clamp, naturalOrder, quantile } from "../numbers.js";
import { mix } from "./raster.js";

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
    const unlabeled = known.length ? theme.muted : theme.accent;
    return {
      swatches,
      live: cachedPerBatch(Int32Array, (batch, row) => colorOf(batch.labels[row], unlabeled)),
      training: (row) => colorOf(model.training.labels[row], theme.neutral),
    };
  },

  cluster({ clusterNames, training }, { labels: palette }) {
    const colorOf = (id) => palette[id % palette.length];
    return {
      swatches: new Map([...clusterNames].map(([id, name]) => [name, colorOf(id)])),
      live: (batch, row) => colorOf(batch.clusters[row]),
      training: (row) => colorOf(training.clusters[row]),
    };
  },

  age(_, { ramp }) {
    return {
      ramp,
      ends: ["older", "newest"],
      live: (_batch, _row, age) => interpolate(ramp, 1 - age),
    };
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
    const colorOf = (value) =>
      interpolate(diverging, 0.5 + value / (value < 0 ? -2 * low : 2 * high));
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
