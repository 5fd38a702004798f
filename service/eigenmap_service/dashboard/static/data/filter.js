// The search text and the filters by novelty, cluster and time, as one test on rows.

import { cachedPerBatch, isNovel, pointsOf } from "./batch.js";

export class RowFilter {
  /** `cluster` is an id or null. `period` is seconds, "alarm", or null for all kept rows. */
  constructor({ query, novelOnly, cluster, period }) {
    const words = query.toLowerCase().split(/\s+/).filter(Boolean);
    this.period = period;
    /** Training rows have no time and are not novel. */
    this.coversTraining = !novelOnly && period === null;
    this.matches = cachedPerBatch(Uint8Array, (batch, row) => {
      if (novelOnly && !isNovel(batch, row)) return false;
      if (cluster !== null && batch.clusters?.[row] !== cluster) return false;
      const fields = [batch.ids?.[row], batch.labels[row], batch.texts?.[row]];
      const text = words.length ? fields.join("\n").toLowerCase() : "";
      return words.every((word) => text.includes(word));
    });
  }

  /** Call `visit(batch, row, 0)` for each matching row of the stream, newest first. */
  eachMatch(history, time, visit) {
    const start = this.#start(history, time);
    history.eachBefore(time, (batch, row) => {
      if (batch.times[row] < start) return false;
      if (this.matches(batch, row)) visit(batch, row, 0);
      return true;
    });
  }

  pointsIn(batch) {
    return pointsOf(batch).filter(({ row }) => this.matches(batch, row));
  }

  #start(history, time) {
    if (this.period === "alarm") return history.reportAt(time)?.alarms?.at(-1)?.start ?? Infinity;
    return time - (this.period ?? Infinity);
  }
}
