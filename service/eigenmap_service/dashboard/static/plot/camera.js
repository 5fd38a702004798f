// Converts between a view's coordinates and the canvas's CSS pixels. Both axes share one scale.

import { clamp } from "../numbers.js";

// The share of the canvas left free on each side, for contours and names.
const MARGIN = 0.07;
const [MIN_ZOOM, MAX_ZOOM] = [0.1, 2000];
// The share of the canvas that a box fills after zooming to it.
const FOCUS_FILL = 0.6;

export class Camera {
  zoom = 1;
  /** The offset of the canvas's centre from the map's, in the view's coordinates. */
  offset = [0, 0];
  #center = [0, 0];

  get isMoved() {
    return this.zoom !== 1 || this.offset.some(Boolean);
  }

  /** Marks grow a little with the canvas and with the zoom. */
  get markSize() {
    const room = clamp(Math.min(this.width, this.height) / 650, 0.7, 1.2);
    return room * clamp(this.zoom, 1, 16) ** 0.2;
  }

  get scale() {
    return this.zoom * this.baseScale;
  }

  get left() {
    return this.width / 2 - this.scale * (this.#center[0] + this.offset[0]);
  }

  get top() {
    return this.height / 2 + this.scale * (this.#center[1] + this.offset[1]);
  }

  /** Set the canvas's size, and the box that fills it at zoom 1. */
  frame(box, width, height) {
    Object.assign(this, { width, height });
    const scale = (1 - 2 * MARGIN) * this.#scaleToFit(box);
    this.baseScale = Number.isFinite(scale) ? scale : 1;
    this.#center = centerOf(box);
  }

  /** The { zoom, offset } at which a box is in the middle of the canvas. */
  focusOn(box, maxZoom) {
    const zoom = (FOCUS_FILL * this.#scaleToFit(box)) / this.baseScale;
    const offset = centerOf(box).map((value, axis) => value - this.#center[axis]);
    return { zoom: clamp(zoom, MIN_ZOOM, maxZoom), offset };
  }

  toScreen(x, y) {
    return [this.left + this.scale * x, this.top - this.scale * y];
  }

  fromScreen(x, y) {
    return [(x - this.left) / this.scale, (this.top - y) / this.scale];
  }

  pan(dx, dy) {
    this.offset = [this.offset[0] - dx / this.scale, this.offset[1] + dy / this.scale];
  }

  /** Zoom about the pixel (x, y). */
  zoomBy(factor, x = this.width / 2, y = this.height / 2) {
    const fixed = this.fromScreen(x, y);
    this.zoom = clamp(this.zoom * factor, MIN_ZOOM, MAX_ZOOM);
    const [movedX, movedY] = this.toScreen(...fixed);
    this.pan(x - movedX, y - movedY);
  }

  reset() {
    Object.assign(this, { zoom: 1, offset: [0, 0] });
  }

  #scaleToFit([[left, right], [bottom, top]]) {
    return Math.min(this.width / (right - left), this.height / (top - bottom));
  }
}

const centerOf = (box) => box.map(([low, high]) => (low + high) / 2);
