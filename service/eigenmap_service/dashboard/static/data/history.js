// The recent rows of one model version, their count per second, and the monitor's reports.

import { clamp } from "../numbers.js";
import { isNovel } from "./batch.js";

/** A row fades out over this time, but stays visible while it is in the monitor's window. */
export const FADE_SECONDS = 25;
const MIN_SPAN_SECONDS = 30;
const KEPT_SECONDS = 300;
// About 15 MB with ten modes and no texts.
const KEPT_ROWS = 150_000;

export class RowHistory {
  batches = [];
  size = 0;
  reports = [];
  /** { rows, novel } for each whole second, scaled up where the server sends only a sample. */
  traffic = new Map();
  missed = 0;
  /** Whether an unknown number of rows is missing, as after a restart of the server. */
  hasGap = false;
  #completeSince = -Infinity;

  get window() {
    return this.reports.at(-1)?.window ?? 1000;
  }

  get newest() {
    return this.batches.at(-1)?.times.at(-1) ?? -Infinity;
  }

  /** `arrived` is the number of rows that the batch was sampled from. */
  add(batch, arrived) {
    const weight = arrived / batch.size;
    for (let row = 0; row < batch.size; row++) {
      const second = Math.floor(batch.times[row]);
      if (!this.traffic.has(second)) this.traffic.set(second, { rows: 0, novel: 0 });
      const counts = this.traffic.get(second);
      counts.rows += weight;
      if (isNovel(batch, row)) counts.novel += weight;
    }
    // A restarted server counts from 0 again, so the earlier numbers now mean other rows.
    if (batch.numbers?.[0] <= this.batches.at(-1)?.numbers?.at(-1)) {
      for (const earlier of this.batches) earlier.numbers = undefined;
    }
    this.batches.push(batch);
    this.size += batch.size;
    this.#evict(this.newest - KEPT_SECONDS);
  }

  /** `count` is null if the server does not know it. */
  addMissed(count) {
    if (count === null) this.hasGap = true;
    else this.missed += count;
  }

  /** A report on an empty window has no time, and is given `now`. */
  addReport(report, now) {
    this.reports.push({ ...report, time: report.time ?? now });
  }

  reportAt(time) {
    return this.reports.findLast((report) => report.time <= time);
  }

  /** How many seconds before `end` the sparklines and the timeline start. */
  span(end) {
    const oldest = Math.max(this.batches[0]?.times[0] ?? end, this.#completeSince);
    return Math.ceil(clamp(end - oldest, MIN_SPAN_SECONDS, KEPT_SECONDS));
  }

  /** Call `visit(batch, row)` for each row up to `time`, newest first, until it returns false. */
  eachBefore(time, visit) {
    for (let index = this.batches.length - 1; index >= 0; index--) {
      const batch = this.batches[index];
      for (let row = batch.size - 1; row >= 0; row--) {
        if (batch.times[row] <= time && visit(batch, row) === false) return;
      }
    }
  }

  /** Call `visit(batch, row, age)` for each row that has not faded out. Age runs from 0 to 1. */
  eachVisible(time, visit) {
    const window = this.window;
    let rank = 0;
    this.eachBefore(time, (batch, row) => {
      const age = Math.min((time - batch.times[row]) / FADE_SECONDS, rank++ / window);
      if (age < 1) visit(batch, row, age);
      return age < 1;
    });
  }

  /** The points that pass `test(batch, row)` among the last `count` up to `time`, oldest first. */
  select(time, test, count = Infinity) {
    const points = [];
    let seen = 0;
    this.eachBefore(time, (batch, row) => {
      if (test(batch, row)) points.push({ batch, row });
      return ++seen < count;
    });
    return points.reverse();
  }

  /** A snapshot that later rows do not change. */
  copy() {
    const copy = Object.assign(new RowHistory(), this);
    copy.#completeSince = this.#completeSince;
    copy.batches = [...this.batches];
    copy.reports = [...this.reports];
    copy.traffic = structuredClone(this.traffic);
    return copy;
  }

  #evict(before) {
    const isEvictable = (batch) =>
      this.size - batch.size >= this.window &&
      (this.size > KEPT_ROWS || batch.times.at(-1) < before - FADE_SECONDS);
    while (isEvictable(this.batches[0])) {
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
