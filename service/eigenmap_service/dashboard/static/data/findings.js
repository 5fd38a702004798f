// Turns a report of the monitor into a list of findings, most specific first.
//
// A finding has a `key` that is stable between reports, a `kind`, a `title`, a `detail` line and
// its `points`. It may have `examples`, `columns` (as in an explanation) and `trainingPoints`.

import { clockTime, counted, distinguishable, duration, percent, whole } from "../numbers.js";
import { isNovel, pointsOf } from "./batch.js";

// A group is called by its rows' label if at least this share of them have it.
const MIN_LABEL_SHARE = 0.6;
// A general finding is left out if specific ones already have more than this share of its rows.
const MAX_OVERLAP = 0.5;
const MAX_EXAMPLES = 3;
const MAX_REGIONS = 2;

export function findingsOf(report, history, model) {
  if (!report) return [];
  const inWindow = (test) => history.select(report.time, test, report.rows);
  const specific = [
    ...(report.series_score > 1 ? [seriesFinding(report, history)] : []),
    ...(report.groups ?? []).map((group) => groupFinding(group, inWindow, model)),
  ];
  const general = [
    ...(report.novel_score > 1 ? [novelFinding(report, inWindow)] : []),
    ...(report.mix_score > 1 ? regionFindings(report, inWindow, model) : []),
  ];
  const numberOf = ({ batch, row }) => batch.numbers?.[row];
  const covered = new Set(specific.flatMap(({ points }) => points.map(numberOf)));
  const isRedundant = ({ points }) =>
    points.filter((point) => covered.has(numberOf(point))).length > MAX_OVERLAP * points.length;
  const findings = [...specific, ...general.filter((finding) => !isRedundant(finding))];
  return findings.map((finding) => withEvidence(finding, model));
}

/** An alarm that has ended. Only a series alarm has rows of its own: those during it. */
export function alarmFinding(alarm, history, time) {
  return {
    key: `alarm ${alarm.start_row} ${alarm.start}`,
    kind: "Earlier alarm",
    title: alarm.summary,
    detail: `${clockTime(alarm.start)}, for ${duration(alarm.end - alarm.start)} and ${counted(alarm.end_row - alarm.start_row, "row")}`,
    alarm,
    get points() {
      return alarm.cause === "series" ? pointsDuring(alarm, history, time) : [];
    },
  };
}

function seriesFinding(report, history) {
  const alarm = report.alarms.at(-1);
  const [column] = report.columns;
  return {
    key: `series ${alarm.start_row}`,
    kind: "Series",
    title: column ? columnSentence(column) : "The latest rows are unusual",
    detail: `Since ${clockTime(alarm.start)}, row ${whole(alarm.start_row)}`,
    columns: report.columns,
    points: pointsDuring(alarm, history, report.time),
  };
}

function groupFinding(group, inWindow, model) {
  const members = new Set(group.rows);
  const points = inWindow((batch, row) => members.has(batch.numbers?.[row]));
  const label = commonestLabel(points, MIN_LABEL_SHARE);
  const [column] = model.hasReadableColumns(group.examples.length > 0) ? group.columns : [];
  const title =
    group.keywords.slice(0, 3).join(", ") ||
    (label !== null && `Rows labelled “${label}”`) ||
    (column && columnSentence(column)) ||
    "Similar new rows";
  const nearest = group.nearest === null ? "" : ` · nearest cluster: ${group.nearest}`;
  return {
    key: `group ${group.id}`,
    kind: "New group",
    isGroup: true,
    title,
    detail: counted(group.size, "row") + nearest,
    examples: group.examples,
    columns: group.columns,
    points,
  };
}

function novelFinding(report, inWindow) {
  return {
    key: "novel",
    kind: "Novel rows",
    title: `${percent(report.novel_share)} of the last ${whole(report.rows)} rows are novel`,
    detail: "Each is far from every training row",
    columns: report.columns,
    points: inWindow(isNovel),
  };
}

function regionFindings({ grew, shrank }, inWindow, { training }) {
  const changes = [...grew.slice(0, MAX_REGIONS), ...shrank.slice(0, MAX_REGIONS)];
  return changes.map(({ regions, name, label, share, training_share: before }) => {
    const inRegions = (batch, row) => regions.includes(batch.regions[row]);
    const trainingPoints = pointsOf(training).filter(({ row }) => inRegions(training, row));
    const nearest = name ?? label ?? commonestLabel(trainingPoints, 0);
    const where = nearest === null ? "in one part of the map" : `around “${nearest}”`;
    return {
      key: `regions ${Math.min(...regions)}`,
      kind: "Changed mix",
      title: `${share > before ? "More" : "Fewer"} rows ${where}`,
      detail: `${percent(share)} of the window, ${percent(before)} in training`,
      points: inWindow(inRegions),
      trainingPoints,
    };
  });
}

/** Fill in examples from the rows' texts, and drop columns that would mean nothing. */
function withEvidence(finding, model) {
  const texts = finding.points.map(({ batch, row }) => batch.texts?.[row]).filter(Boolean);
  const examples = finding.examples ?? [...new Set(texts)].slice(-MAX_EXAMPLES);
  const columns = model.hasReadableColumns(examples.length > 0) ? finding.columns : [];
  return { ...finding, examples, columns };
}

function pointsDuring({ start_row: start, end_row: end }, history, time) {
  const isDuring = ({ numbers }, row) =>
    numbers?.[row] >= start && numbers[row] < (end ?? Infinity);
  return history.select(time, isDuring);
}

function columnSentence({ name, value, expected }) {
  const [seen, usual] = distinguishable(value, expected);
  return `${name} is ${seen}, expected ${usual}`;
}

/** The commonest label of the points, or null if fewer than `minShare` of them have it. */
function commonestLabel(points, minShare) {
  const counts = new Map();
  for (const { batch, row } of points) {
    const label = batch.given[row];
    if (label !== null) counts.set(label, (counts.get(label) ?? 0) + 1);
  }
  const [label, count] = [...counts].sort((a, b) => b[1] - a[1])[0] ?? [null, 0];
  return count >= minShare * points.length ? label : null;
}
