// Number formatting, and arithmetic that several modules use.

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

export const whole = (value) => Math.round(value).toLocaleString("en");

export const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;

export const percent = (share) => `${(100 * share).toFixed(share < 0.0995 ? 1 : 0)}%`;

function rounded(value, digits) {
  const isExtreme = value !== 0 && (Math.abs(value) < 1e-4 || Math.abs(value) >= 1e9);
  return isExtreme ? value.toExponential(digits - 1) : String(Number(value.toPrecision(digits)));
}

export const brief = (value) => rounded(value, 3);

/** Two numbers as text, with enough digits to show their difference. Null is "missing". */
export function distinguishable(a, b) {
  const ratio = a === null || b === null ? 1 : Math.max(Math.abs(a), Math.abs(b)) / Math.abs(a - b);
  const digits = Number.isFinite(ratio) ? clamp(Math.floor(Math.log10(ratio)) + 2, 3, 7) : 3;
  return [a, b].map((value) => (value === null ? "missing" : rounded(value, digits)));
}

export const naturalOrder = new Intl.Collator("en", { numeric: true }).compare;

export const clockTime = (seconds) => new Date(1000 * seconds).toLocaleTimeString("en-GB");

export function duration(seconds) {
  if (seconds < 90) return `${Math.round(seconds)} s`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

export function quantile(values, share) {
  return Float64Array.from(values).sort()[Math.round(share * (values.length - 1))];
}
