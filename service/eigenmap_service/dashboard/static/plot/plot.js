// The canvas. It redraws what has changed, and never more often than leaves the page responsive.

import { TRAIL_SECONDS } from "../data/history.js";
import { byId } from "../dom.js";
import { brief, counted } from "../numbers.js";
import { displayed, state, watch } from "../state.js";
import * as annotations from "./annotations.js";
import { paintArrivals } from "./arrivals.js";
import { paintDensity } from "./backdrop.js";
import { Camera } from "./camera.js";
import { coloringOf } from "./coloring.js";
import { Dots } from "./points.js";
import { drawLabels, placeLabels } from "./labels.js";
import { Projection } from "./projection.js";
import { Raster } from "./raster.js";
import { showTooltip } from "./tooltip.js";

// Fading needs no more than 30 frames a second, nor more than a third of the time.
const [FRAME_MS, REST_SHARE] = [30, 3];
const stillness = matchMedia("(prefers-reduced-motion: reduce)");

export class Plot {
  canvas = byId("plot");
  camera = new Camera();
  placed = new Dots();
  training = new Dots();
  /** The row that the tooltip is about, and a lasso that is being drawn. */
  inspected = null;
  lasso = null;
  #context = this.canvas.getContext("2d", { alpha: false });
  #raster = null;
  #backdrop = null;
  #projection = null;
  #urgent = false;
  #news = false;
  #restUntil = 0;

  constructor() {
    watch(["model"], () => this.camera.reset());
    watch(["view"], () => {
      this.#projection = null;
      this.moved();
    });
    watch(["color", "theme"], () => this.moved());
    watch(["pause", "file", "selection"], () => this.redraw());
    watch(["history"], () => {
      this.#news = true;
    });
    new ResizeObserver(() => {
      this.#raster = null;
      this.moved();
    }).observe(this.canvas);
    requestAnimationFrame(this.#frame);
  }

  redraw() {
    this.#urgent = true;
  }

  /** After any change to the camera. */
  moved() {
    this.#backdrop = null;
    this.redraw();
  }

  inspect(row) {
    this.inspected = row;
    this.redraw();
  }

  #frame = () => {
    requestAnimationFrame(this.#frame);
    if (!state.model) return;
    const started = performance.now();
    const { history, time } = displayed();
    const fading = time - history.newest < TRAIL_SECONDS + 1;
    const live = !state.pause && !state.file && (this.#news || fading);
    if (!this.#urgent && !(live && started >= this.#restUntil)) return;
    this.#urgent = this.#news = false;
    this.#draw(history, time);
    this.#restUntil = started + Math.max(FRAME_MS, REST_SHARE * (performance.now() - started));
  };

  #draw(history, time) {
    const { theme, file, selection } = state;
    const [context, camera, coloring] = [this.#context, this.camera, coloringOf(state)];
    this.#raster ??= this.#sizedRaster();
    this.#projection ??= new Projection(state.model, state.view);
    this.#backdrop ??= this.#paintedBackdrop(coloring);

    const shown = file ? allOf(file.batch) : (visit) => history.eachShown(time, visit);
    const still = file || state.pause || stillness.matches;
    this.placed.gather(shown, this.#projection, camera);
    this.#raster.pixels.set(this.#backdrop.pixels);
    paintArrivals(this.#raster, this.placed, coloring, camera, theme, still ? null : time);
    context.putImageData(this.#raster.image, 0, 0);

    if (this.#projection.surface) {
      annotations.drawSurface(context, this.#projection, state.model.training, camera, theme);
    }
    if (state.view.kind !== "map") annotations.drawAxes(context, axisNames(state), camera, theme);
    drawLabels(context, this.#backdrop.labels, theme);
    const outline = this.lasso ?? selection?.outline.map((point) => camera.toScreen(...point));
    if (outline) annotations.drawOutline(context, outline, theme);
    this.#drawInspected();
    this.canvas.ariaLabel = `${counted(this.placed.size, "placed row")} on the training map`;
  }

  #drawInspected() {
    const points = this.inspected?.batch === state.model.training ? this.training : this.placed;
    const index = this.inspected ? points.indexOf(this.inspected) : -1;
    if (index < 0) return showTooltip(null);
    annotations.drawRing(this.#context, points.x[index], points.y[index], state.theme);
    showTooltip(this.inspected, [points.x[index], points.y[index]], this.camera);
  }

  #sizedRaster() {
    const { clientWidth, clientHeight } = this.canvas;
    const raster = new Raster(clientWidth, clientHeight, Math.min(devicePixelRatio, 2));
    Object.assign(this.canvas, { width: raster.width, height: raster.height });
    this.#context.scale(raster.ratio, raster.ratio);
    return raster;
  }

  #paintedBackdrop(coloring) {
    const { model, theme } = state;
    const { clientWidth, clientHeight } = this.canvas;
    this.camera.frame(this.#projection.bounds(model.training), clientWidth, clientHeight);
    this.training.gather(allOf(model.training), this.#projection, this.camera);
    paintDensity(this.#raster, this.training, coloring.training, this.camera, theme);
    const labels = placeLabels(this.#context, this.training, model, theme);
    return { pixels: this.#raster.pixels.slice(), labels };
  }
}

const allOf = (batch) => (visit) => {
  for (let row = batch.size - 1; row >= 0; row--) visit(batch, row, 0);
};

function axisNames({ model, view }) {
  const name = (mode) =>
    view.kind === "diffusion"
      ? `mode ${mode + 1} × ${brief(model.decay(mode, view.t))}`
      : `mode ${mode + 1}, eigenvalue ${brief(model.eigenvalues[mode])}`;
  return model.widths.spectral > 1 ? [name(view.x), name(view.y)] : [name(0)];
}
