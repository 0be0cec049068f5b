// One chart: a line with its gaps, over an expected band and the shade of night.

import { timeMarks, valueAxis } from "./axes.js";
import { html, show, svg } from "./dom.js";
import { clamp, stamp } from "./format.js";

const MARGIN = { top: 8, right: 10, bottom: 22 };
const DIGIT_WIDTH = 6.8;
const TIME_LABEL_WIDTH = 62;
// With steps longer than this, nights blur into a grey that says nothing.
const COARSEST_NIGHT_STEP_S = 3 * 3600;
// A larger jump between neighbours is an offset wrapping through the second, not a slope.
const WRAP_S = 0.5;
// Thresholds that differ by more than this factor lie on either side of the end of learning.
const MOST_HOP = 4;
// The sizes above hold at this font size. On a large screen everything grows with the text.
const BASE_FONT_SIZE = 14;

let charts = 0;

const known = (values) => values.filter((value) => value !== null);

const zoomOf = (element) => parseFloat(getComputedStyle(element).fontSize) / BASE_FONT_SIZE;

/** How much of the band the scale makes room for. That of the days of learning would flatten the line. */
function bandReach(values, threshold, learning) {
  if (learning) return 2 * (Math.max(...known(values)) - Math.min(...known(values)));
  return 2 * Math.min(...known(threshold));
}

/** A running mean. A threshold follows each spell's reception, and would make the band ragged. */
function smoothed(threshold, reach) {
  return threshold.map((value, index) => {
    if (!value) return value;
    const near = threshold.slice(Math.max(index - reach, 0), index + reach + 1);
    const alike = near.filter((other) => other < MOST_HOP * value && value < MOST_HOP * other);
    return alike.reduce((sum, other) => sum + other) / alike.length;
  });
}

/** The unbroken stretches of a series, as lists of indexes. */
function stretches(values) {
  const found = [];
  values.forEach((value, index) => {
    if (value === null) return;
    const before = values[index - 1] ?? null;
    if (before === null || Math.abs(value - before) > WRAP_S) found.push([]);
    found.at(-1).push(index);
  });
  return found;
}

export class Chart {
  #id = `night-${charts++}`;
  #title = html("h3");
  #readout = html("p", { class: "readout" });
  #plot = html("div", { class: "plot" });
  #cursor = svg("line", { class: "cursor", visibility: "hidden" });
  #series = null;
  #scale = null;
  element = html("figure", { class: "card" }, html("figcaption", {}, this.#title, this.#readout), this.#plot);

  /** `onPoint` is told the time under the pointer, or null when it leaves. */
  constructor(onPoint) {
    new ResizeObserver(() => this.#draw()).observe(this.#plot);
    const point = (event) => onPoint(this.#scale?.time(event.clientX - this.#plot.getBoundingClientRect().left) ?? null);
    this.#plot.addEventListener("pointermove", point);
    this.#plot.addEventListener("pointerdown", point);
    // A finger has to lift before the value can be read, so its reading stays until the next touch.
    this.#plot.addEventListener("pointerleave", (event) => event.pointerType === "touch" || onPoint(null));
  }

  /**
   * A series has a `title`, a period (`start`, `end`, `step`), a `window`, lists as long as `times` (`values`, and perhaps
   * `expected`, `threshold` and `darkness`), the `alarms` as [from, to], a `state`, whether it is `learning`, its
   * `latest` value, and a function to `format` values.
   */
  update(series) {
    const before = this.#series;
    this.#series = series;
    this.element.dataset.state = series.state;
    // This is called each second, perhaps on a small computer behind a screen on the wall.
    if (series.values !== before?.values || `${series.alarms}` !== `${before.alarms}`) this.#draw();
  }

  /** Reads out the value at a time; with null, the latest one. */
  point(time) {
    const { times, values, step, format, latest } = this.#series;
    const index = time === null ? -1 : times.findIndex((middle) => Math.abs(middle - time) <= step / 2);
    this.#cursor.setAttribute("visibility", index < 0 ? "hidden" : "visible");
    if (index < 0) return show(this.#readout, format(latest));
    show(this.#readout, html("span", { class: "muted" }, `${stamp(times[index]).slice(5)} `), format(values[index]));
    for (const end of ["x1", "x2"]) this.#cursor.setAttribute(end, this.#scale?.x(times[index]) ?? 0);
  }

  #draw() {
    const zoom = zoomOf(this.#plot);
    const [width, height] = [this.#plot.clientWidth / zoom, this.#plot.clientHeight / zoom];
    if (!this.#series || !width) return;
    const { title, start, end, step, values, expected = [], learning } = this.#series;
    const threshold = smoothed(this.#series.threshold ?? [], Math.ceil(this.#series.window / step));
    const edge = (sign, reach = Infinity) =>
      expected.map((at, index) => (at === null || threshold[index] === null ? null : at + sign * Math.min(threshold[index], reach)));
    if (values.every((value) => value === null)) {
      this.#scale = null;
      show(this.#title, title);
      return show(this.#plot, html("p", { class: "muted" }, this.#series.latest === null ? "No estimate in this period" : "Nothing is stored yet"));
    }
    const reach = bandReach(values, threshold, learning);
    const axis = valueAxis(known([...values, ...edge(-1, reach), ...edge(+1, reach)]));
    const left = 14 + DIGIT_WIDTH * Math.max(4, ...axis.marks.map((mark) => mark.label.length));
    const [right, top, bottom] = [width - MARGIN.right, MARGIN.top, height - MARGIN.bottom];
    this.#scale = {
      left, right, top, bottom,
      x: (time) => (left + clamp((time - start) / (end - start), 0, 1) * (right - left)).toFixed(1),
      y: (value) => (bottom - clamp((value - axis.low) / (axis.high - axis.low), 0, 1) * (bottom - top)).toFixed(1),
      time: (x) => start + clamp((x / zoom - left) / (right - left), 0, 1) * (end - start),
    };
    this.#cursor.setAttribute("y1", top);
    this.#cursor.setAttribute("y2", bottom);
    show(this.#title, title, html("span", { class: "muted" }, ` ${axis.unit}`));
    // A band far wider than the chart, as while a station is learning, would only tint it.
    const fitting = (edges) => edges.map((at, index) => (threshold[index] < axis.high - axis.low ? at : null));
    const layers = [
      this.#night(), this.#grid(axis), this.#band(fitting(edge(-1)), edge(+1)), this.#line(expected, "expected"),
      this.#alarms(), this.#line(values, "delay"), this.#cursor,
    ];
    this.#plot.replaceChildren(svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": `${title} over time` }, ...layers));
  }

  #points(values, indexes) {
    return indexes.map((index) => `${this.#scale.x(this.#series.times[index])},${this.#scale.y(values[index])}`);
  }

  #line(values, name) {
    // "h0" makes a lone point a dot.
    const path = stretches(values).map((indexes) => `M${this.#points(values, indexes).join("L")}h0`);
    return svg("path", { class: name, d: path.join("") });
  }

  #band(lower, upper) {
    const outline = (indexes) => [...this.#points(upper, indexes), ...this.#points(lower, indexes).reverse()];
    return svg("path", { class: "band", d: stretches(lower).map((indexes) => `M${outline(indexes).join("L")}Z`).join("") });
  }

  #night() {
    const { times, darkness, start, end, step } = this.#series;
    if (!darkness || step > COARSEST_NIGHT_STEP_S) return [];
    const { left, right, top, bottom } = this.#scale;
    // The latest step may not be stored yet; the night goes on through it.
    const stored = times.slice(0, darkness.findLastIndex((ratio) => ratio !== null) + 1);
    const stops = stored.map((time, index) => svg("stop", { offset: (time - start) / (end - start), "stop-opacity": darkness[index] ?? 0 }));
    const shade = { class: "night", x: left, y: top, width: right - left, height: bottom - top, fill: `url(#${this.#id})` };
    return [svg("linearGradient", { id: this.#id }, stops), svg("rect", shade)];
  }

  #alarms() {
    const { x, bottom } = this.#scale;
    return this.#series.alarms.map(([from, to]) =>
      svg("rect", { class: "alarm", x: x(from), y: bottom - 4, width: Math.max(x(to) - x(from), 2), height: 4 }));
  }

  #grid(axis) {
    const { x, y, left, right, bottom } = this.#scale;
    const across = axis.marks.flatMap(({ at, label }) => [
      svg("line", { x1: left, x2: right, y1: y(at), y2: y(at) }),
      svg("text", { x: left - 6, y: y(at), "text-anchor": "end", "dominant-baseline": "middle" }, label),
    ]);
    const along = timeMarks(this.#series.start, this.#series.end, (right - left) / TIME_LABEL_WIDTH)
      .filter(({ at }) => x(at) < right - 10)
      .flatMap(({ at, label }) => [
        svg("line", { x1: x(at), x2: x(at), y1: bottom, y2: bottom + 4 }),
        svg("text", { x: x(at), y: bottom + 16, "text-anchor": "middle" }, label),
      ]);
    return svg("g", { class: "grid" }, across, along, svg("line", { x1: left, x2: right, y1: bottom, y2: bottom }));
  }
}
