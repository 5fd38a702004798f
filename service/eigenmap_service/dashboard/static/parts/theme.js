// Light or dark: the system's choice, until the viewer makes one. The colours are theme.css's.

import { byId } from "../dom.js";
import { packed } from "../plot/raster.js";
import { update } from "../state.js";

const STORED = "eigenmap-theme";
const system = matchMedia("(prefers-color-scheme: dark)");
const root = document.documentElement;

export function mountTheme() {
  const follow = () => apply(storage()?.getItem(STORED) ?? (system.matches ? "dark" : "light"));
  system.onchange = follow;
  byId("theme").onclick = () => {
    apply(root.dataset.theme === "dark" ? "light" : "dark");
    storage()?.setItem(STORED, root.dataset.theme);
  };
  follow();
}

function apply(name) {
  root.dataset.theme = name;
  const style = getComputedStyle(document.body);
  const colours = (key) => style.getPropertyValue(`--${key}`).trim().split(/\s+/).map(packed);
  const theme = { font: style.fontFamily };
  for (const key of ["surface", "ink", "quiet", "accent", "alarm", "neutral"]) {
    [theme[key]] = colours(key);
  }
  for (const key of ["labels", "ramp", "diverging"]) theme[key] = colours(key);
  update({ theme });
}

/** A browser may forbid it, as in a frame on another site. */
function storage() {
  try {
    return localStorage;
  } catch {
    return null;
  }
}
