// The pause button, and a scrubber over a histogram of the recent traffic.

import { byId, setText } from "../dom.js";
import { clockTime } from "../numbers.js";
import { displayed, pause, state, togglePause, update, watch } from "../state.js";

const ICONS = { pause: "M4.5 3.5h1.5v9H4.5zM10 3.5h1.5v9H10z", play: "M5 3.5v9L12.5 8z" };
const MAX_BARS = 100;

export function mountTimeline() {
  const scrub = byId("scrub");
  byId("pause").onclick = togglePause;
  scrub.oninput = () => {
    const back = Number(scrub.value);
    pause();
    const time = state.pause.end + back;
    update({ pause: { ...state.pause, time, temporary: false }, selection: null });
  };
  watch(["pause"], draw);
  setInterval(draw, 500);
}

function draw() {
  if (!state.model) return;
  const { history, end, time } = displayed();
  const [span, paused] = [history.span(end), Boolean(state.pause)];
  byId("pause").ariaPressed = paused;
  byId("pause-icon").setAttribute("d", paused ? ICONS.play : ICONS.pause);
  Object.assign(byId("scrub"), { min: -span, value: Math.round(time - end) });
  setText(byId("moment"), paused ? clockTime(time) : "now");

  const seconds = Math.ceil(span / MAX_BARS);
  const bars = new Map();
  for (const [second, { rows, novel }] of history.traffic) {
    const start = second - (second % seconds);
    const sum = bars.get(start) ?? { rows: 0, novel: 0 };
    if (start >= end - span) bars.set(start, { rows: sum.rows + rows, novel: sum.novel + novel });
  }
  const tallest = Math.max(...[...bars.values()].map((bar) => bar.rows));
  for (const kind of ["rows", "novel"]) {
    const shapes = [...bars].map(([start, bar]) => {
      const [left, width] = [1000 * (1 - (end - start) / span), (720 * seconds) / span];
      return `M${left} 100v${(-85 * bar[kind]) / tallest}h${width}V100z`;
    });
    byId(`track-${kind}`).setAttribute("d", shapes.join(""));
  }
}
