// Number formatting, and arithmetic that several modules use.

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

export const whole = (value) => Math.round(value).toLocaleString("en");

export const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;

export const percent = (share) => `${(100 * share).toFixed(share < 0.0995 ? 1 : 0)}%`;

export function brief(value) {
  const tiny = value !== 0 && Math.abs(value) < 1e-4;
  return tiny ? value.toExponential(1) : String(Number(value.toPrecision(3)));
}

export const clockTime = (seconds) => new Date(1000 * seconds).toLocaleTimeString("en-GB");

export function duration(seconds) {
  if (seconds < 90) return `${Math.round(seconds)} s`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

export function quantile(values, share) {
  return Float64Array.from(values).sort()[Math.round(share * (values.length - 1))];
}
