// Where a chart's grid lines fall, and what they are called.

import { clamp, fixed, unitFor } from "./format.js";

const DAY = 86400;
const TIME_STEPS = [600, 900, 1800, 3600, 7200, 10800, 21600, 43200, DAY, 2 * DAY, 7 * DAY, 14 * DAY];
const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
// A flat line still needs a scale.
const NARROWEST_RANGE = 1e-9;

function multiples(step, low, high) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step);
}

/** A range that holds all the values, with round grid lines in a unit that suits them. */
export function valueAxis(values) {
  const least = Math.min(...values);
  const most = Math.max(...values);
  const margin = Math.max(most - least, NARROWEST_RANGE) * 0.1;
  const [low, high] = [least - margin, most + margin];
  const rough = (high - low) / 5.5;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].find((factor) => factor * decade >= rough) * decade;
  const [unit, size] = unitFor(Math.min(Math.max(Math.abs(low), Math.abs(high)), 0.9));
  const decimals = clamp(Math.ceil(-Math.log10(step / size) - 1e-6), 0, 9);
  const marks = multiples(step, low, high).map((at) => ({ at, label: fixed(at / size, decimals) }));
  return { low, high, unit, marks };
}

/** At most about `room` marks, on round UTC times. */
export function timeMarks(start, end, room) {
  const rough = (end - start) / room;
  const step = TIME_STEPS.find((step) => step >= rough);
  const marks = multiples(step ?? DAY, start, end).map((at) => ({ at, date: new Date(at * 1000) }));
  if (step) return marks.map(({ at, date }) => ({ at, label: at % DAY ? date.toISOString().slice(11, 16) : dayOf(date) }));
  const months = [1, 2, 3, 4].find((months) => months * 31 * DAY >= rough) ?? 6;
  return marks
    .filter(({ date }) => date.getUTCDate() === 1 && date.getUTCMonth() % months === 0)
    .map(({ at, date }) => ({ at, label: date.getUTCMonth() ? MONTHS[date.getUTCMonth()] : `${date.getUTCFullYear()}` }));
}

const dayOf = (date) => `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]}`;
