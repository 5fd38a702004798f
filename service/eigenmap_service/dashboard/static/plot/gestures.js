// Mouse, touch and keyboard input on the map.

import { byId } from "../dom.js";
import { clamp } from "../numbers.js";
import { deselect, pause, state, togglePause, update, watch } from "../state.js";
import { is3d } from "./projection.js";

const [ZOOM_STEP, KEY_STEP] = [1.5, 40];
// How near a pointer must come to a row, in CSS pixels.
const PICK_RADIUS = { mouse: 12, touch: 24 };
// A press that moves less than this many pixels is a click.
const CLICK_SLOP = 5;
const RADIANS_PER_PIXEL = 0.008;

export function mountGestures(plot) {
  const actions = actionsOn(plot);
  followPointers(plot, actions);
  followKeys(plot, actions);
  byId("zoom-in").onclick = () => actions.zoom(ZOOM_STEP);
  byId("zoom-out").onclick = () => actions.zoom(1 / ZOOM_STEP);
  byId("fit").onclick = plot.canvas.ondblclick = actions.fit;
  byId("lasso").onclick = () => armLasso(!lassoArmed());

  // The camera position and the lasso's outline are meaningless on other axes.
  let axes = null;
  watch(["view"], () => {
    const now = String([state.view?.kind, state.view?.x, state.view?.y]);
    if (now !== axes) actions.fit();
    axes = now;
    if (state.selection) update({ selection: { ...state.selection, outline: [] } });
  });
}

const lassoArmed = () => byId("lasso").ariaPressed === "true";
const armLasso = (armed) => byId("lasso").setAttribute("aria-pressed", armed);

function actionsOn(plot) {
  const { camera } = plot;
  const moving =
    (change) =>
    (...values) => {
      change(...values);
      plot.repaint();
    };
  const pan = moving((dx, dy) => camera.pan(dx, dy));
  return {
    pan,
    zoom: moving((...values) => camera.zoomBy(...values)),
    fit: moving(() => camera.reset()),
    drag(dx, dy) {
      const { model, view } = state;
      if (!is3d(model, view)) return pan(dx, dy);
      const turn = RADIANS_PER_PIXEL / Math.max(camera.zoom, 1);
      const pitch = clamp(view.pitch + turn * dy, -Math.PI / 2, Math.PI / 2);
      update({ view: { ...view, yaw: view.yaw + turn * dx, pitch } });
    },
    select(polygon) {
      const outline = polygon.map((point) => camera.fromScreen(...point));
      update({ selection: { outline, points: plot.live.inside(polygon) } });
    },
  };
}

function followPointers(plot, actions) {
  const { canvas } = plot;
  const down = new Map();
  const pixelOf = (event) => [event.offsetX, event.offsetY];
  const pick = (event) =>
    plot.pick(...pixelOf(event), PICK_RADIUS[event.pointerType] ?? PICK_RADIUS.mouse);
  /** While a press can still become a click: where it began, and the point that was there. */
  let click = null;

  canvas.onpointerdown = (event) => {
    if (event.button > 0) return;
    canvas.setPointerCapture(event.pointerId);
    down.set(event.pointerId, pixelOf(event));
    const isLasso = event.shiftKey || lassoArmed();
    click = isLasso || down.size > 1 ? null : { pixel: pixelOf(event), point: pick(event) };
    if (!isLasso) return;
    pause({ temporary: true });
    plot.lasso = [pixelOf(event)];
  };
  canvas.onpointermove = (event) => {
    const [from, to] = [down.get(event.pointerId), pixelOf(event)];
    if (!from) return plot.inspect(pick(event));
    if (click && Math.hypot(to[0] - click.pixel[0], to[1] - click.pixel[1]) < CLICK_SLOP) return;
    click = null;
    down.set(event.pointerId, to);
    plot.inspect(null);
    const other = [...down.values()].find((pixel) => pixel !== to);
    if (plot.lasso) plot.lasso.push(to);
    else if (other) pinch(from, to, other, actions);
    else actions.drag(to[0] - from[0], to[1] - from[1]);
  };
  canvas.onpointerup = canvas.onpointercancel = (event) => {
    down.delete(event.pointerId);
    if (click && event.type === "pointerup") {
      plot.inspect(null);
      update({ explained: click.point });
    }
    click = null;
    if (plot.lasso?.length > 2) actions.select(plot.lasso);
    else if (plot.lasso) deselect();
    plot.lasso = null;
    armLasso(false);
    plot.redraw();
  };
  canvas.onpointerleave = (event) => {
    if (event.pointerType === "mouse") plot.inspect(null);
  };
  const wheel = (event) => {
    event.preventDefault();
    const pixels = event.deltaMode ? 30 * event.deltaY : event.deltaY;
    // A pinch on a touchpad comes as a wheel with Ctrl, in much smaller steps.
    const rate = event.ctrlKey ? 0.01 : 0.002;
    actions.zoom(Math.exp(clamp(-rate * pixels, -0.7, 0.7)), ...pixelOf(event));
  };
  canvas.addEventListener("wheel", wheel, { passive: false });
}

function pinch(from, to, other, actions) {
  const apart = ([x, y]) => Math.max(Math.hypot(x - other[0], y - other[1]), 1);
  actions.pan((to[0] - from[0]) / 2, (to[1] - from[1]) / 2);
  actions.zoom(apart(to) / apart(from), (to[0] + other[0]) / 2, (to[1] + other[1]) / 2);
}

function followKeys(plot, actions) {
  const step = (older) => {
    pause({ temporary: true });
    const points = plot.live.size ? plot.live : plot.training;
    const index = plot.inspected ? points.indexOf(plot.inspected) : -1;
    plot.inspect(points.at(index < 0 ? 0 : clamp(index + older, 0, points.size - 1)));
  };
  const selectAll = () => {
    const { width, height } = plot.camera;
    pause({ temporary: true });
    actions.select([0, 1, 2, 3].map((corner) => [corner % 3 ? width : 0, corner > 1 ? height : 0]));
  };
  const keys = {
    arrowleft: () => actions.drag(KEY_STEP, 0),
    arrowright: () => actions.drag(-KEY_STEP, 0),
    arrowup: () => actions.drag(0, KEY_STEP),
    arrowdown: () => actions.drag(0, -KEY_STEP),
    "+": () => actions.zoom(ZOOM_STEP),
    "=": () => actions.zoom(ZOOM_STEP),
    "-": () => actions.zoom(1 / ZOOM_STEP),
    0: actions.fit,
    "[": () => step(1),
    "]": () => step(-1),
    enter: () => update({ explained: plot.inspected }),
    a: selectAll,
    " ": togglePause,
    escape: () => {
      plot.inspect(null);
      update({ explained: null, finding: null });
      deselect();
    },
  };
  plot.canvas.onkeydown = (event) => {
    const action = keys[event.key.toLowerCase()];
    // Many keyboards need AltGr for brackets, which arrives as Ctrl with Alt.
    const shortcut = event.metaKey || (event.ctrlKey && !event.altKey);
    if (!action || shortcut) return;
    event.preventDefault();
    action();
  };
}
