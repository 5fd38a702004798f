// Between a view's coordinates and the canvas, in CSS pixels. Both axes share one scale.

import { clamp } from "../numbers.js";

// Of the canvas, left free on each side for contours and labels.
const MARGIN = 0.07;
const [LEAST_ZOOM, MOST_ZOOM] = [0.1, 2000];

export class Camera {
  zoom = 1;
  /** In pixels, from where the whole map is centred. */
  #shift = [0, 0];

  get moved() {
    return this.zoom !== 1 || this.#shift.some(Boolean);
  }

  /** Marks grow a little with the canvas and with the zoom. */
  get markSize() {
    const room = clamp(Math.min(this.width, this.height) / 650, 0.7, 1.2);
    return room * clamp(this.zoom, 1, 16) ** 0.2;
  }

  frame([[left, right], [bottom, top]], width, height) {
    const fitting = (1 - 2 * MARGIN) * Math.min(width / (right - left), height / (top - bottom));
    Object.assign(this, { width, height });
    this.scale = this.zoom * (Number.isFinite(fitting) ? fitting : 1);
    this.left = width / 2 + this.#shift[0] - (this.scale * (left + right)) / 2;
    this.top = height / 2 + this.#shift[1] + (this.scale * (bottom + top)) / 2;
  }

  toScreen(x, y) {
    return [this.left + this.scale * x, this.top - this.scale * y];
  }

  fromScreen(x, y) {
    return [(x - this.left) / this.scale, (this.top - y) / this.scale];
  }

  pan(dx, dy) {
    this.#shift = [this.#shift[0] + dx, this.#shift[1] + dy];
  }

  /** The pixel (x, y) stays where it is. */
  zoomBy(factor, x = this.width / 2, y = this.height / 2) {
    const applied = clamp(this.zoom * factor, LEAST_ZOOM, MOST_ZOOM) / this.zoom;
    const fixed = [x - this.width / 2, y - this.height / 2];
    this.#shift = this.#shift.map((shift, axis) => fixed[axis] + applied * (shift - fixed[axis]));
    this.zoom *= applied;
  }

  reset() {
    this.zoom = 1;
    this.#shift = [0, 0];
  }
}
