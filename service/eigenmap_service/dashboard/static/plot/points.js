// The rows in view with their pixel positions, for painting and hit testing.

import { isNovel } from "../data/batch.js";

const COLUMNS = { x: Float32Array, y: Float32Array, age: Float32Array, row: Int32Array };
const FLAGS = { novel: Uint8Array, behind: Uint8Array };
// A pinned row that is out of view is drawn this many pixels inside the edge.
const EDGE = 10;

export class ScreenPoints {
  size = 0;
  batch = [];

  constructor() {
    this.#reserve(4096);
  }

  /**
   * Refill from `each(visit)`. Rows out of view are left out, unless they are pinned to the edge:
   * all of them with `pinAll`, and otherwise the novel ones while the whole map is in view.
   */
  gather(each, projection, camera, pinAll = false) {
    const { left, top, scale, width, height, isMoved } = camera;
    let [current, positions] = [null, null];
    this.size = 0;
    each((batch, row, age) => {
      if (batch !== current) [current, positions] = [batch, projection.project(batch)];
      let x = left + scale * positions[3 * row];
      let y = top - scale * positions[3 * row + 1];
      const novel = isNovel(batch, row);
      if (pinAll || (novel && !isMoved)) {
        x = Math.min(Math.max(x, EDGE), width - EDGE);
        y = Math.min(Math.max(y, EDGE), height - EDGE);
      }
      if (!(x >= 0 && y >= 0 && x < width && y < height)) return;
      if (this.size === this.x.length) this.#reserve(2 * this.size);
      const index = this.size++;
      this.x[index] = x;
      this.y[index] = y;
      this.age[index] = age;
      this.row[index] = row;
      this.batch[index] = batch;
      this.novel[index] = novel ? 1 : 0;
      this.behind[index] = projection.isBehind(batch, row) ? 1 : 0;
    });
    this.batch.length = this.size;
    return this;
  }

  at(index) {
    return { batch: this.batch[index], row: this.row[index] };
  }

  pixelAt(index) {
    return [this.x[index], this.y[index]];
  }

  indexOf({ batch, row }) {
    return this.batch.findIndex((other, index) => other === batch && this.row[index] === row);
  }

  where(test) {
    const found = [];
    for (let index = 0; index < this.size; index++) if (test(index)) found.push(index);
    return found;
  }

  /** The point nearest to a pixel, or null if none is within `radius`. */
  nearest(x, y, radius) {
    let [best, least] = [-1, radius ** 2];
    for (let index = 0; index < this.size; index++) {
      const distance = (this.x[index] - x) ** 2 + (this.y[index] - y) ** 2;
      if (distance < least && !this.behind[index]) [best, least] = [index, distance];
    }
    return best < 0 ? null : this.at(best);
  }

  /** The points inside a polygon of pixels, oldest first. */
  inside(polygon) {
    const isInside = (i) => !this.behind[i] && contains(polygon, this.x[i], this.y[i]);
    return this.where(isInside)
      .reverse()
      .map((index) => this.at(index));
  }

  #reserve(capacity) {
    for (const [name, Type] of Object.entries({ ...COLUMNS, ...FLAGS })) {
      const larger = new Type(capacity);
      larger.set(this[name] ?? []);
      this[name] = larger;
    }
  }
}

/** An `each` for `gather` over a list of points, last first. */
export const eachOf = (points) => (visit) => {
  for (let index = points.length - 1; index >= 0; index--) {
    visit(points[index].batch, points[index].row, 0);
  }
};

/** The even-odd rule. */
function contains(polygon, x, y) {
  let inside = false;
  let from = polygon[polygon.length - 1];
  for (const to of polygon) {
    if (from[1] > y !== to[1] > y) {
      if (x < from[0] + ((to[0] - from[0]) * (y - from[1])) / (to[1] - from[1])) inside = !inside;
    }
    from = to;
  }
  return inside;
}
