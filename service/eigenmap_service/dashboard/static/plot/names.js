// Greedy label placement for the names of findings and clusters, as HTML over the canvas.
// A name is left out if it has no position at its rows that is inside the canvas and clear
// of other names, of the buttons and of the marked rows. Zooming in makes room for more.

import { byId, html, setText } from "../dom.js";
import { clamp } from "../numbers.js";

// Sizes in CSS pixels. The font and the padding must agree with .name in map.css.
const STYLES = {
  cluster: { font: "600 11.5px", height: 16, padding: 4, maxWidth: 180 },
  finding: { font: "600 13px", height: 24, padding: 10, maxWidth: 240 },
};
// The free space around a name. More of it gives fewer names and shows more of the map.
const [GAP_X, GAP_Y] = [12, 10];
// The space kept free around a marked row: the radius of the largest diamond.
const MARK_RADIUS = 9;
// How many of a cluster's rows its name is tried on, after the anchor.
const MAX_ROWS_TRIED = 10;
// The distances from its rows at which a finding's name is tried. A line joins the two.
const CALLOUT_DISTANCES = [22, 44, 70, 100];
const CALLOUT_DIRECTIONS = 8;
// The side of a cell of the occupancy grid.
const CELL = 4;

export class NameLayer {
  #layer = byId("names");
  #measure = new OffscreenCanvas(1, 1).getContext("2d");
  #widths = new Map();
  /** By id: { element, choice }. A name keeps its last choice of position while that is free. */
  #shown = new Map();

  /**
   * `names` are { id, kind, text, color, x, y, pixels } in order of priority. `obstacles` are
   * [x, y] pixels to leave uncovered. Returns the names that were placed, each with its `box`.
   */
  place(names, obstacles, { width, height }, fontFamily) {
    const grid = new OccupancyGrid(width, height);
    for (const [x, y] of obstacles)
      grid.fill({ x, y, width: 0, height: 0 }, MARK_RADIUS, MARK_RADIUS);
    for (const box of this.#overlays()) grid.fill(box, 2, 2);
    const isCovered = names.map(({ x, y }) => !grid.isFree({ x, y, width: 1, height: 1 }));
    const [placed, shown] = [[], new Map()];
    for (const [index, name] of names.entries()) {
      const size = this.#sizeOf(name, fontFamily);
      const boxes = candidates({ ...name, isCovered: isCovered[index] }, size, width, height);
      const isFree = (box) => box && grid.isFree(box);
      const last = this.#shown.get(name.id);
      const choice = isFree(boxes[last?.choice]) ? last.choice : boxes.findIndex(isFree);
      if (choice < 0) continue;
      grid.fill(boxes[choice], GAP_X, GAP_Y);
      shown.set(name.id, { choice, element: this.#render(last?.element, name, boxes[choice]) });
      placed.push({ ...name, box: boxes[choice] });
    }
    for (const [id, { element }] of this.#shown) if (!shown.has(id)) element.remove();
    this.#shown = shown;
    return placed;
  }

  /** Forget the positions, so that every name gets its best one again. */
  reset() {
    for (const entry of this.#shown.values()) entry.choice = null;
  }

  #sizeOf({ kind, text }, fontFamily) {
    const { font, height, padding, maxWidth } = STYLES[kind];
    const key = `${kind} ${text}`;
    if (!this.#widths.has(key)) {
      if (this.#widths.size > 10_000) this.#widths.clear();
      this.#measure.font = `${font} ${fontFamily}`;
      this.#widths.set(key, Math.ceil(this.#measure.measureText(text).width) + 1);
    }
    return { width: Math.min(this.#widths.get(key) + 2 * padding, maxWidth), height };
  }

  #overlays() {
    const origin = this.#layer.getBoundingClientRect();
    return [...document.querySelectorAll("#tools, .banner:not([hidden])")].map((element) => {
      const { x, y, width, height } = element.getBoundingClientRect();
      return { x: x - origin.x, y: y - origin.y, width, height };
    });
  }

  #render(existing, { kind, text, color = "" }, { x, y, width }) {
    const element =
      existing ?? this.#layer.appendChild(html("span", { class: `name ${kind}-name` }));
    setText(element, text);
    Object.assign(element.style, { translate: `${x}px ${y}px`, width: `${width}px`, color });
    return element;
  }
}

/** The boxes that a name may take, best first, each moved inside the canvas. */
function candidates(name, { width, height }, canvasWidth, canvasHeight) {
  const centers = (name.kind === "finding" ? aroundRows : onRows)(name, width, height);
  return centers.map(([x, y]) => ({
    x: Math.round(clamp(x - width / 2, 2, canvasWidth - width - 2)),
    y: Math.round(clamp(y - height / 2, 2, canvasHeight - height - 2)),
    width,
    height,
  }));
}

/** Centred on one of the rows, or directly above or below it. A name to one side is ambiguous. */
function onRows({ x, y, pixels, isCovered }, _width, height) {
  const stride = Math.ceil(pixels.length / MAX_ROWS_TRIED);
  const rows = [[x, y], ...pixels.filter((_, index) => index % stride === 0)];
  const shifts = [0, -1, 1].map((side) => side * (height / 2 + 2));
  const centers = rows.flatMap(([rowX, rowY]) => shifts.map((shift) => [rowX, rowY + shift]));
  if (!isCovered) return centers;
  // Marked rows lie on this cluster, so its name may also go just beyond them.
  const heights = pixels.map((pixel) => pixel[1]);
  const clearance = height / 2 + MARK_RADIUS + CELL;
  return [...centers, [x, Math.max(...heights) + clearance], [x, Math.min(...heights) - clearance]];
}

function aroundRows({ x, y }, width, height) {
  return CALLOUT_DISTANCES.flatMap((distance) =>
    Array.from({ length: CALLOUT_DIRECTIONS }, (_, index) => {
      const angle = (2 * Math.PI * index) / CALLOUT_DIRECTIONS;
      const [dx, dy] = [Math.sin(angle), -Math.cos(angle)];
      return [x + dx * (width / 2 + distance), y + dy * (height / 2 + distance)];
    }),
  );
}

class OccupancyGrid {
  constructor(width, height) {
    this.columns = Math.ceil(width / CELL) + 1;
    this.lines = Math.ceil(height / CELL) + 1;
    this.cells = new Uint8Array(this.columns * this.lines);
  }

  fill(box, marginX, marginY) {
    const [left, right, top, bottom] = this.#cover(box, marginX, marginY);
    for (let line = top; line < bottom; line++) {
      this.cells.fill(1, line * this.columns + left, line * this.columns + right);
    }
  }

  isFree(box) {
    const [left, right, top, bottom] = this.#cover(box, 0, 0);
    for (let line = top; line < bottom; line++) {
      for (let column = left; column < right; column++) {
        if (this.cells[line * this.columns + column]) return false;
      }
    }
    return true;
  }

  #cover({ x, y, width, height }, marginX, marginY) {
    return [
      Math.max(Math.floor((x - marginX) / CELL), 0),
      Math.min(Math.ceil((x + width + marginX) / CELL), this.columns),
      Math.max(Math.floor((y - marginY) / CELL), 0),
      Math.min(Math.ceil((y + height + marginY) / CELL), this.lines),
    ];
  }
}
