// A pattern with its model, phases, background, ticks and difference.

import { axisOf } from "./axes.js";
import { fill, make, offer, repaint, segments, setText, setValue, whenResized } from "./dom.js";
import { typed } from "./format.js";

export const COLOURS = {
  data: "#46525f",
  model: "#d6362b",
  background: "#6f7c8a",
  difference: "#2f6fb5",
  unused: "#c2cad3",
};
export const PALETTE = ["#1f77c4", "#1b9e77", "#d98200", "#8e5bc4", "#c2478f", "#6b8e23", "#8c6d4f", "#17a2b8"];
const SCALE_OPTIONS = [
  ["linear", "Linear"],
  ["root", "√", "Square root: shows the tails"],
  ["log", "Log"],
];
const TOOLS = [
  ["zoom", "Zoom", "Drag, or click and scroll, to zoom; double-click to see all. Keys: + − 0"],
  ["pan", "Pan", "Drag to move sideways; also Shift and drag. Keys: ← →"],
  ["range", "Set range", "Drag over the part to fit. Enter takes what is in view."],
  ["exclude", "Exclude", "Drag over a region to leave out. Enter takes what is in view."],
];
const TICK_ROW = 25;

const sorted = (pair) => [...pair].sort((a, b) => a - b);
const hklText = (hkl = []) => hkl.join(hkl.every((index) => index >= 0 && index < 10) ? "" : " ").replaceAll("-", "−");

export function legendKey(text, colour) {
  const mark = make("i");
  mark.style.background = colour;
  return make("span.key", {}, mark, text);
}

export class PatternPlot {
  // With `change`, which gets intents, the range and the exclusions can be set.
  constructor(box, change) {
    Object.assign(this, { change, patterns: [], index: 0, scale: "root", kind: "own", tool: "zoom", view: {} });
    const options = { view: this.view, redraw: () => this.draw(), left: 68, wheel: true };
    Object.assign(options, { select: (range) => this.select(range), hover: (px) => this.hover(px) });
    const canvases = ["plot-main", "plot-ticks", "plot-difference"].map((name) => make(`canvas.${name}`));
    this.charts = [this.main, this.ticks, this.difference] = canvases.map((canvas) => new Chart(canvas, options));
    canvases[0].setAttribute("aria-label", "The pattern. Arrows pan, + and − zoom, 0 shows all.");
    canvases[0].addEventListener("keydown", ({ key }) => key === "Enter" && this.select(this.main.x));
    canvases[1].tabIndex = canvases[2].tabIndex = -1;

    const choose = (key) => (value) => {
      const zoom = this.view.zoom?.map(this.axis.from);
      this[key] = value;
      this.prepare();
      this.view.zoom = zoom && key !== "index" ? sorted(zoom.map(this.axis.to)) : null;
      this.draw();
    };
    this.tools = segments("Dragging", TOOLS.slice(0, change ? 4 : 2), "zoom", (tool) => this.use(tool));
    this.kinds = segments(
      "Axis",
      [
        ["own", "2θ"],
        ["q", "Q"],
        ["d", "d"],
      ],
      "own",
      choose("kind"),
    );
    this.which = make("select", { "aria-label": "Pattern", onchange: () => choose("index")(this.which.selectedIndex) });
    this.all = make("button", { onclick: () => this.main.show(null) }, "Show all");
    [this.legend, this.readout, this.limits] = [make("span"), make("span.number"), make("div.plot-range.chips")];
    const scales = segments("Scale", SCALE_OPTIONS, this.scale, choose("scale"));
    const bar = make("div.plot-tools", {}, this.tools, this.which, this.all, make("span.grow"), scales, this.kinds);
    fill(box, bar, make("div.plot-legend", {}, this.legend, this.readout), canvases, change && this.limits);
    if (change) this.makeLimits();
    whenResized(canvases[0], () => this.draw());
  }

  use(tool) {
    this.tool = tool;
    this.tools.choose(tool);
    for (const chart of this.charts) {
      chart.pans = tool === "pan";
      chart.canvas.style.cursor = { zoom: "", pan: "grab" }[tool] ?? "col-resize";
    }
    this.hover();
  }

  // A new `subject` shows all.
  show(patterns, subject) {
    if (patterns === this.patterns) return;
    if (subject !== this.subject) [this.view.zoom, this.index] = [null, 0];
    this.patterns = patterns;
    [this.subject, this.index] = [subject, Math.min(this.index, patterns.length - 1)];
    offer(
      this.which,
      patterns.map(({ name }, i) => [String(i), name ?? ""]),
      String(this.index),
    ).hidden = patterns.length < 2;
    this.prepare();
    this.draw();
  }

  // Whatever does not depend on the zoom.
  prepare() {
    const pattern = (this.pattern = this.patterns[this.index]);
    if (!pattern) return;
    const { observed, calculated, background, sigma, phases = [] } = pattern;
    const axis = (this.axis = axisOf(pattern, this.kind));
    this.x = axis.all(pattern.x);
    this.wholeX = pattern.whole?.x.length > pattern.x.length ? axis.all(pattern.whole.x) : null;
    this.view.limits = padded(extent([this.wholeX ?? this.x]), 0.005);
    this.residual = calculated && observed.map((value, i) => (value - calculated[i]) / sigma[i]);
    this.phases = phases.map((phase, n) => ({
      ...phase,
      colour: PALETTE[n % PALETTE.length],
      at: axis.all(phase.ticks),
      curve: phases.length > 1 && phase.curve?.map((value, i) => value + background[i]),
    }));
    this.kinds.hidden = !pattern.spacings;
    this.kinds.firstChild.textContent = axisOf(pattern, "own").short;
    this.ticks.canvas.hidden = this.difference.canvas.hidden = !calculated;
    this.ticks.canvas.style.height = `${8 + TICK_ROW * phases.length}px`;
    const keys = calculated ? ["data", "model", "background"].map((name) => [name, COLOURS[name]]) : [];
    keys.push(...this.phases.map(({ name, colour }) => [name, colour]));
    repaint(this.legend, [String(keys)], (box) =>
      fill(
        box,
        keys.map((key) => [legendKey(...key), " "]),
      ),
    );
    if (this.change) this.listLimits();
  }

  // Its fields are made once, so a fit that arrives does not disturb typing.
  makeLimits() {
    const intend = (intent) => this.change({ ...intent, table: this.pattern.table });
    const onchange = (end) => () => intend({ end, range: this.ends.map((input) => typed(input.value)) });
    this.ends = [0, 1].map((end) => make("input", { inputMode: "decimal", onchange: onchange(end) }));
    this.whole = make(
      "button.link",
      { onclick: () => intend({ set: { [`${this.pattern.table}range`]: null } }) },
      "(fit all)",
    );
    [this.words, this.regions] = [[make("span"), make("span")], make("span.chips")];
    fill(this.limits, this.words[0], this.ends[0], "to", this.ends[1], this.words[1], this.whole, this.regions);
  }

  listLimits() {
    const { table, range, exclude, x } = this.pattern;
    const { short, unit } = axisOf(this.pattern, "own");
    const ends = range ?? [x[0], x.at(-1)].map((end) => Number(end.toPrecision(6)));
    [`${short} fitted from`, unit].forEach((text, i) => setText(this.words[i], text));
    this.ends.forEach((input, i) => {
      input.ariaLabel = `Fit ${["from", "to"][i]} (${unit})`;
      setValue(input, ends[i]);
    });
    this.whole.hidden = !range;
    const chip = (region) =>
      make(
        "button.chip",
        {
          title: "Fit this region again",
          onclick: () => (this.change({ include: region, table }), this.main.canvas.focus()),
        },
        `${region.join("–")}${unit === "°" ? "" : " "}${unit}`,
      );
    repaint(this.regions, [JSON.stringify([table, exclude])], (box) =>
      fill(box, exclude.length > 0 && "except", exclude.map(chip)),
    );
  }

  select(shown) {
    if (this.tool !== "range" && this.tool !== "exclude") return false;
    const { table, x, whole } = this.pattern;
    const [least, most] = extent([whole?.x ?? x]);
    const ends = sorted(shown.map(this.axis.from)).map((end) => Math.max(least, Math.min(most, end)));
    const decimals = Math.max(0, Math.min(6, 2 - Math.floor(Math.log10(ends[1] - ends[0]))));
    const region = ends.map((end) => Number(end.toFixed(decimals)));
    this.change(this.tool === "range" ? { set: { [`${table}range`]: region } } : { exclude: region, table });
    this.use("zoom");
    return true;
  }

  hover(px) {
    const hint = { range: "Drag over the part to fit", exclude: "Drag over the region to leave out" }[this.tool];
    if (px === undefined || hint) return fill(this.readout, hint);
    const ticks = this.phases.flatMap(({ name, at, hkl }) =>
      [...at].map((x, i) => [Math.abs(this.main.px(x) - px), name, hkl[i]]),
    );
    const [distance, name, hkl] = ticks.reduce((best, tick) => (tick[0] < best[0] ? tick : best), [Infinity]);
    const { short, unit } = this.axis;
    fill(
      this.readout,
      distance < 12 && make("b", {}, `${name} ${hklText(hkl)} · `),
      `${short} = ${plain(this.main.xAt(px), 5)} ${unit}`,
    );
  }

  draw() {
    const { pattern, main, x, scale, wholeX } = this;
    if (!pattern || !main.canvas.clientWidth) return;
    const { observed, calculated, background, whole } = pattern;
    const range = this.view.zoom ?? this.view.limits;
    const [from, to] = range;
    this.all.hidden = !this.view.zoom;
    const inView = (i) => x[i] >= from && x[i] <= to;
    const heights = (positions, values) =>
      extent([values], (i) => positions[i] >= from && positions[i] <= to && (scale !== "log" || values[i] > 0));
    const isFitted = x.some((_, i) => inView(i));
    const [low, high] = isFitted || !wholeX ? heights(x, observed) : heights(wholeX, whole.observed);
    const tall = padded([scale === "log" ? low || 0.1 : low, high], 0.04, scale);
    const xAxis = { range, label: this.axis.label };
    main.begin({ ...xAxis, bare: Boolean(calculated) }, { range: tall, scale, label: "Intensity" });
    // Long numbers widen its margin, and the reflections must stay under their peaks.
    this.ticks.left = this.difference.left = main.box.left;
    if (wholeX) {
      main.points(wholeX, whole.observed, 1, COLOURS.unused);
      const [first, last] = extent([x]);
      const unused = [
        [-Infinity, first],
        [last, Infinity],
        ...pattern.exclude.map((region) => sorted(region.map(this.axis.to))),
      ];
      for (const region of unused) main.band(...region, "#8d98a426");
    }
    const isSparse = ((to - from) / (this.view.limits[1] - this.view.limits[0])) * x.length < main.box.width / 2;
    if (!calculated) return main.line(x, observed, COLOURS.data);
    main.points(x, observed, isSparse ? 1.6 : 1, COLOURS.data);
    main.line(x, background, COLOURS.background, { dash: [5, 3] });
    for (const { curve, colour } of this.phases) if (curve) main.line(x, curve, colour);
    main.line(x, calculated, COLOURS.model, { width: 1.4 });
    this.drawTicks(xAxis);
    const reach = Math.max(3.5, ...extent([this.residual], inView).map(Math.abs));
    const decade = 10 ** Math.floor(Math.log10(reach));
    const mark = decade * [5, 3, 2, 1].find((factor) => factor * decade <= reach);
    this.difference.begin(xAxis, { range: padded([-reach, reach]), label: "Diff. / σ", ticks: [-mark, 0, mark] });
    this.difference.line(x, this.residual, COLOURS.difference);
    this.difference.line(range, [0, 0], "#1b253080");
  }

  // Each is named where there is room; the pointer names the rest.
  drawTicks(xAxis) {
    const { ticks } = this;
    ticks.begin({ ...xAxis, bare: true }, { range: [this.phases.length, 0], bare: true });
    ticks.pen.font = "10.5px system-ui, sans-serif";
    this.phases.forEach(({ at, hkl, colour }, row) => {
      let free = ticks.box.left;
      for (const i of [...at.keys()].sort((a, b) => at[a] - at[b])) {
        if (!(at[i] >= xAxis.range[0] && at[i] <= xAxis.range[1])) continue;
        ticks.bar(at[i], row + 0.42, row + 0.06, colour);
        const [px, text] = [ticks.px(at[i]), hklText(hkl[i])];
        const half = ticks.pen.measureText(text).width / 2 + 1;
        if (px - half < free || px + half > ticks.box.left + ticks.box.width) continue;
        ticks.text(text, px, ticks.py(row + 0.72), colour);
        free = px + half;
      }
    });
  }
}
