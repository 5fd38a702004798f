// The map's canvas and its render loop.

import { pointsOf } from "../data/batch.js";
import { FADE_SECONDS } from "../data/history.js";
import { byId } from "../dom.js";
import { counted } from "../numbers.js";
import { displayed, state, watch } from "../state.js";
import { densest, trainingNames } from "./anchors.js";
import * as annotations from "./annotations.js";
import { Camera } from "./camera.js";
import { coloringOf } from "./coloring.js";
import { paintDensity } from "./density.js";
import { paintFindings, paintMarks, paintMatches } from "./marks.js";
import { NameLayer } from "./names.js";
import { eachOf, ScreenPoints } from "./points.js";
import { Projection } from "./projection.js";
import { Raster } from "./raster.js";
import { showTooltip } from "./tooltip.js";

// Without input, redraw at most every 30 ms, and for at most a third of the time.
const [MIN_FRAME_MS, IDLE_FACTOR] = [30, 3];
const ZOOM_MS = 350;
// The opacity of the other rows while a finding is chosen.
const DIMMED = 0.2;
const reducedMotion = matchMedia("(prefers-reduced-motion: reduce)");

export class Plot {
  canvas = byId("plot");
  camera = new Camera();
  /** The rows in view: the new ones, the findings', and the training sample. */
  live = new ScreenPoints();
  highlighted = new ScreenPoints();
  training = new ScreenPoints();
  /** The point that has the tooltip, and the polygon of a lasso that is being drawn. */
  inspected = null;
  lasso = null;
  #scratch = new ScreenPoints();
  #names = new NameLayer();
  #context = this.canvas.getContext("2d", { alpha: false });
  #raster = null;
  #background = null;
  #projection = null;
  #animation = null;
  #isDirty = false;
  #hasNewRows = false;
  #idleUntil = 0;

  constructor() {
    watch(["model"], () => this.camera.reset());
    watch(["view"], () => {
      this.#projection = null;
      this.repaint();
    });
    watch(["color", "theme", "filter"], () => this.repaint());
    watch(["pause", "file", "selection", "finding", "neighbors"], () => this.redraw());
    watch(["history"], () => {
      this.#hasNewRows = true;
    });
    new ResizeObserver(() => {
      this.#raster = null;
      this.repaint();
    }).observe(this.canvas);
    requestAnimationFrame(this.#frame);
  }

  /** Draw at the next frame. */
  redraw() {
    this.#isDirty = true;
  }

  /** Draw the background again too, as any change to the camera requires. */
  repaint() {
    this.#background = null;
    this.redraw();
  }

  inspect(point) {
    this.inspected = point;
    this.redraw();
  }

  /** The point under a pixel. A finding's rows go before other new rows, and those before the rest. */
  pick(x, y, radius) {
    const layers = [this.highlighted, this.live, this.training];
    return layers.reduce((found, layer) => found ?? layer.nearest(x, y, radius), null);
  }

  /**
   * Zoom to the points, apart from the share `trim` at each end of each axis. The default `maxZoom`
   * keeps the surrounding clusters in view.
   */
  zoomTo(points, { trim = 0.1, maxZoom = 3 } = {}) {
    if (!points.length || !this.#projection) return;
    this.#animateTo(this.camera.focusOn(this.#projection.boxAround(points, trim), maxZoom));
  }

  zoomOut() {
    this.#animateTo({ zoom: 1, offset: [0, 0] });
  }

  #animateTo(to) {
    const { zoom, offset } = this.camera;
    this.#animation = { from: { zoom, offset }, to, start: performance.now() };
  }

  #animate(now) {
    const { from, to, start } = this.#animation;
    const progress = reducedMotion.matches ? 1 : Math.min((now - start) / ZOOM_MS, 1);
    const eased = 1 - (1 - progress) ** 2;
    const between = (a, b) => (1 - eased) * a + eased * b;
    this.camera.zoom = 1 / between(1 / from.zoom, 1 / to.zoom);
    this.camera.offset = from.offset.map((value, axis) => between(value, to.offset[axis]));
    if (progress === 1) this.#animation = null;
    this.repaint();
  }

  #frame = () => {
    requestAnimationFrame(this.#frame);
    if (!state.model) return;
    const started = performance.now();
    if (this.#animation) this.#animate(started);
    const { history, time } = displayed();
    const isAging = time - history.newest < FADE_SECONDS + 1 || state.filter?.period;
    const isLive = !state.pause && !state.file && (this.#hasNewRows || isAging);
    if (!this.#isDirty && !(isLive && started >= this.#idleUntil)) return;
    this.#isDirty = this.#hasNewRows = false;
    this.#draw(history, time);
    this.#idleUntil = started + Math.max(MIN_FRAME_MS, IDLE_FACTOR * (performance.now() - started));
  };

  #draw(history, time) {
    const { model, view, theme, file, selection, finding } = state;
    const [context, camera] = [this.#context, this.camera];
    const style = { coloring: coloringOf(state), camera, theme, time: null };
    this.#raster ??= this.#newRaster();
    this.#projection ??= new Projection(model, view);
    this.#background ??= this.#paintBackground(style);

    this.live.gather(eachLiveRow(state, history, time), this.#projection, camera);
    const marked = markedFindings(state).flatMap(({ points }) => points);
    this.highlighted.gather(eachOf(marked), this.#projection, camera, Boolean(finding));
    const isStill = file || state.pause || reducedMotion.matches;
    const strength = finding?.points.length ? DIMMED : 1;
    this.#raster.pixels.set(this.#background.pixels);
    paintMarks(this.#raster, this.live, { ...style, time: isStill ? null : time, strength });
    paintFindings(this.#raster, this.highlighted, style);
    context.putImageData(this.#raster.image, 0, 0);

    if (this.#projection.surface) {
      annotations.drawSurface(context, this.#projection, model.training, camera, theme);
    }
    if (view.kind !== "map") annotations.drawAxes(context, model, view, camera, theme);
    const outline = this.lasso ?? selection?.outline.map((point) => camera.toScreen(...point));
    if (outline) annotations.drawOutline(context, outline, theme);
    const linked = state.explained ? [state.explained, ...state.neighbors] : [];
    const pixels = linked.map((point) => this.#pixelOf(point));
    if (pixels.length) annotations.drawNeighbors(context, pixels, theme);
    this.#drawNames(pixels);
    this.#drawInspected();
    this.canvas.ariaLabel = `${counted(this.live.size, "placed row")} on the training map`;
  }

  #drawNames(linkedPixels) {
    const { live, highlighted, camera } = this;
    const { theme } = state;
    const obstacles = [
      ...live.where((index) => live.novel[index]).map((index) => live.pixelAt(index)),
      ...highlighted.where(() => true).map((index) => highlighted.pixelAt(index)),
      ...linkedPixels,
    ];
    const callouts = [];
    for (const { key, title, points } of markedFindings(state).filter((f) => f.isGroup)) {
      const members = this.#scratch.gather(eachOf(points), this.#projection, camera);
      const front = members.where((index) => !members.behind[index]);
      if (!front.length) continue;
      callouts.push({ id: key, kind: "finding", text: title, ...densest(members, front) });
    }
    const names = [...callouts, ...this.#background.names];
    for (const name of this.#names.place(names, obstacles, camera, theme.font)) {
      if (name.kind === "finding") annotations.drawLeader(this.#context, name, theme);
    }
  }

  #drawInspected() {
    const pixel = this.inspected && this.#visiblePixelOf(this.inspected);
    if (!pixel) return showTooltip(null);
    annotations.drawRing(this.#context, pixel, state.theme);
    showTooltip(this.inspected, pixel, this.camera);
  }

  /** Where a point is drawn, which may be at the edge, or undefined if it is not in view. */
  #visiblePixelOf(point) {
    for (const layer of [this.highlighted, this.live, this.training]) {
      const index = layer.indexOf(point);
      if (index >= 0) return layer.pixelAt(index);
    }
  }

  #pixelOf(point) {
    const position = this.#projection.positionOf(point);
    return this.#visiblePixelOf(point) ?? this.camera.toScreen(...position);
  }

  #newRaster() {
    const { clientWidth, clientHeight } = this.canvas;
    const raster = new Raster(clientWidth, clientHeight, Math.min(devicePixelRatio, 2));
    Object.assign(this.canvas, { width: raster.width, height: raster.height });
    this.#context.scale(raster.ratio, raster.ratio);
    return raster;
  }

  #paintBackground(style) {
    const { model, theme, filter } = state;
    const [{ coloring, camera }, projection] = [style, this.#projection];
    camera.frame(
      projection.bounds(model.training),
      this.canvas.clientWidth,
      this.canvas.clientHeight,
    );
    this.training.gather(eachOf(pointsOf(model.training)), projection, camera);
    paintDensity(
      this.#raster,
      this.training,
      filter ? () => theme.neutral : coloring.training,
      camera,
      theme,
    );
    if (filter?.coversTraining) {
      const matches = eachOf(filter.pointsIn(model.training));
      paintMatches(this.#raster, this.#scratch.gather(matches, projection, camera), style);
    }
    this.#names.reset();
    const names = trainingNames(this.training, state, coloring);
    return { pixels: this.#raster.pixels.slice(), names };
  }
}

/** An `each` over the uploaded file's rows or the stream's, restricted by the filter. */
function eachLiveRow({ file, filter }, history, time) {
  if (file) return eachOf(filter ? filter.pointsIn(file.batch) : pointsOf(file.batch));
  if (filter) return (visit) => filter.eachMatch(history, time, visit);
  return (visit) => history.eachVisible(time, visit);
}

/** The findings whose rows are drawn in the alarm's colour: the chosen one, or else the groups. */
function markedFindings({ finding, findings, file, filter }) {
  if (finding) return [finding];
  return file || filter ? [] : findings.filter(({ isGroup }) => isGroup);
}
