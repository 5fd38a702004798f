// One version of a model: its outputs, clusters, training sample and available views.

import { modelPath, requestJson } from "./api.js";
import { toBatch } from "./batch.js";

export function describe(name, version, signal) {
  return requestJson(`${modelPath(name)}?version=${version}`, { signal });
}

export async function loadModel(description, signal) {
  const path = `${modelPath(description.name)}/reference?version=${description.version}`;
  return new Model(description, await requestJson(path, { signal }));
}

class Model {
  constructor(description, reference) {
    const { name, version, outputs, eigenvalues, settings, details } = description;
    Object.assign(this, { description, name, version, eigenvalues, details: details ?? {} });
    this.widths = {};
    for (const [output, { shape }] of Object.entries(outputs)) {
      this.widths[output] = shape.reduce((a, b) => a * b, 1);
    }
    this.kinds = ["map", "spectral", "diffusion"].filter((kind) => kind in outputs);
    this.surface = settings.output_metric;
    this.training = toBatch(reference, this);
    this.stages = this.training.outputs.stages ? outputs.stages.shape[0] : 0;
    this.labels = [...new Set(this.training.labels)].filter((label) => label !== null);
    this.clusterNames = new Map(description.clusters?.map(({ id, name }) => [id, name]));
  }

  /** The address of one of this version's routes. */
  path(route, query = {}) {
    const parameters = new URLSearchParams({ version: this.version, ...query });
    return `${modelPath(this.name)}/${route}?${parameters}`;
  }

  /** After a restart on another folder, the same name and version can be another model. */
  isDescribedBy(other) {
    const identity = (d) => JSON.stringify([d.name, d.version, d.eigenvalues, d.settings]);
    return identity(other) === identity(this.description);
  }

  /** The initial view, which keeps as much of `earlier` as this model supports. */
  viewLike(earlier) {
    const view = { kind: this.kinds[0], x: 0, y: 1, t: 1, yaw: 0.5, pitch: 0.4, ...earlier };
    if (!this.kinds.includes(view.kind)) view.kind = this.kinds[0];
    // A one-column view ignores y, but the next view inherits it.
    if (Math.max(view.x, view.y) >= this.widths[view.kind]) Object.assign(view, { x: 0, y: 1 });
    return { ...view, stage: Math.max(this.stages - 1, 0) };
  }

  /** The factor from `spectral` to `diffusion` after t steps. */
  decay(mode, t) {
    return (1 - this.eigenvalues[mode]) ** t;
  }

  /** The unnamed columns of a text embedding mean nothing to a reader. */
  hasReadableColumns(rowsHaveTexts) {
    return this.description.named_columns || !(rowsHaveTexts || this.training.texts);
  }
}
