// The recent past of one model version: its rows, their count each second, and its verdicts.

import { clamp } from "../numbers.js";
import { isNovel } from "./batch.js";

/** A row fades over this long, but not before it has also left the drift window. */
export const TRAIL_SECONDS = 25;
const SHORTEST_SPAN_SECONDS = 30;
const KEPT_SECONDS = 300;
// Some 15 MB with ten modes.
const KEPT_ROWS = 150_000;

export class RowHistory {
  batches = [];
  size = 0;
  reports = [];
  /** By whole second: { rows, novel }. Where the feed is a sample, they count what it stands for. */
  traffic = new Map();
  missed = 0;
  /** Whether it may lack rows that `missed` does not count, as after a restart of the server. */
  hasGap = false;
  #completeSince = -Infinity;

  get window() {
    return this.reports.at(-1)?.window ?? 1000;
  }

  get newest() {
    return this.batches.at(-1)?.times.at(-1) ?? -Infinity;
  }

  add(batch, arrived) {
    const weight = arrived / batch.size;
    for (let row = 0; row < batch.size; row++) {
      const second = Math.floor(batch.times[row]);
      if (!this.traffic.has(second)) this.traffic.set(second, { rows: 0, novel: 0 });
      const counts = this.traffic.get(second);
      counts.rows += weight;
      if (isNovel(batch, row)) counts.novel += weight;
    }
    this.batches.push(batch);
    this.size += batch.size;
    this.#forget(this.newest - KEPT_SECONDS);
  }

  /** `count` is null where the server cannot tell. */
  miss(count) {
    if (count === null) this.hasGap = true;
    else this.missed += count;
  }

  /** A report on no rows has no time of its own, and counts from `now`. */
  judge(report, now) {
    this.reports.push({ ...report, time: report.time ?? now });
  }

  reportAt(time) {
    return this.reports.findLast((report) => report.time <= time);
  }

  /** How many seconds before `end` the charts and the scrubber reach. */
  span(end) {
    const oldest = Math.max(this.batches[0]?.times[0] ?? end, this.#completeSince);
    return Math.ceil(clamp(end - oldest, SHORTEST_SPAN_SECONDS, KEPT_SECONDS));
  }

  /** Calls `visit(batch, row, age)` for each row on show at `time`, newest first. Age runs to 1. */
  eachShown(time, visit) {
    const window = this.window;
    let rank = 0;
    for (let index = this.batches.length - 1; index >= 0; index--) {
      const batch = this.batches[index];
      for (let row = batch.size - 1; row >= 0; row--) {
        const seconds = time - batch.times[row];
        if (seconds < 0) continue;
        const age = Math.min(seconds / TRAIL_SECONDS, rank++ / window);
        if (age >= 1) return;
        visit(batch, row, age);
      }
    }
  }

  /** One that later rows leave alone. */
  copy() {
    const copy = Object.assign(new RowHistory(), this);
    copy.#completeSince = this.#completeSince;
    copy.batches = [...this.batches];
    copy.reports = [...this.reports];
    copy.traffic = structuredClone(this.traffic);
    return copy;
  }

  #forget(before) {
    const spare = (batch) =>
      this.size - batch.size >= this.window &&
      (this.size > KEPT_ROWS || batch.times.at(-1) < before - TRAIL_SECONDS);
    while (spare(this.batches[0])) {
      const batch = this.batches.shift();
      this.size -= batch.size;
      this.#completeSince = batch.times.at(-1);
    }
    while (this.reports[1]?.time < before) this.reports.shift();
    for (const second of this.traffic.keys()) {
      if (second >= before) break;
      this.traffic.delete(second);
    }
  }
}
