// Follows the system's light or dark theme until the user picks one. Colours come from theme.css.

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
  const colors = (key) => style.getPropertyValue(`--${key}`).trim().split(/\s+/).map(packed);
  const theme = { font: style.fontFamily };
  for (const key of ["surface", "ink", "muted", "accent", "alarm", "neutral"]) {
    [theme[key]] = colors(key);
  }
  for (const key of ["labels", "ramp", "diverging"]) theme[key] = colors(key);
  update({ theme });
}

/** Browsers may deny access to localStorage, for example in a cross-site frame. */
function storage() {
  try {
    return localStorage;
  } catch {
    return null;
  }
}
