// The page's panels. Text from the archive goes only into textContent and onto canvases.

const COLOURS = { converged: "#1f66ad", "not-converged": "#e08600", failed: "#b3261e" };
const PHASES = ["#2e7d32", "#7b3fa0", "#00838f", "#8d6e00", "#ad1457"];
const AXES = { two_theta: "2θ (°)", q_per_angstrom: "Q (1/Å)", q_per_nm: "Q (1/nm)", d_angstrom: "d (Å)" };
const SHADES = {
  data: [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]],
  residual: [[24, 80, 160], [140, 185, 220], [255, 255, 255], [240, 160, 130], [170, 20, 40]],
};
const PROBLEM_ROWS = 100;

let campaign, statuses, sources, trend, frame;
let selected = 0;
const images = {};

function tableRow(cells, tag = "td") {
  const row = document.createElement("tr");
  for (const text of cells) row.appendChild(document.createElement(tag)).textContent = text;
  return row;
}

function offer(select, label, names) {
  if (!names.length) return;
  const group = Object.assign(document.createElement("optgroup"), { label });
  for (const name of names) group.append(new Option(name, name));
  select.append(group);
}

const labelled = (name, unit) => (unit ? `${name} (${unit})` : name);
const logAxis = (on) => (on ? { text: (y) => plain(10 ** y, 3) } : {});

// Whether one of a fit's warnings, each CODE:NAME, says that this value means nothing.
function undermines(warnings, name) {
  return warnings.split(" ").some((warning) => {
    const [code, subject] = warning.split(":");
    return /^(undetermined|at-bound|phase-absent|phase-doubtful|.*runaway)$/.test(code) && `${name}.`.startsWith(`${subject}.`);
  });
}

// The phases' own values first, and the held ones last.
function ranked(names) {
  const rank = (name) =>
    campaign.held.includes(name) ? 3 : /(^|\.)background\./.test(name) ? 2 : +/\.reflections\.|instrument\./.test(name);
  return [...names].sort((a, b) => rank(a) - rank(b));
}

const trendPlot = new Plot("trend", {}, drawTrend, (px, py) => {
  let [best, least] = [selected, Infinity];
  trend.y.forEach((y, i) => {
    const down = Number.isFinite(y) ? trendPlot.py(y) : trendPlot.py(trendPlot.y[0]) - 4;
    const distance = Math.hypot(trendPlot.px(trend.x[i]) - px, down - py);
    if (distance < least) [best, least] = [i, distance];
  });
  select(best);
});

async function loadTrend() {
  const [name, against] = [element("trend-y").value, element("trend-x").value];
  const log = element("trend-log").checked;
  const wanted = ["", ".esd", ".low", ".high"].map((suffix) => campaign.column(name + suffix));
  const [values, esds, lows, highs] = await Promise.all(wanted);
  const along = against === "index" ? { x: statuses.map((_, i) => i) } : positionsOf(await campaign.column(against));
  const scaled = (y) => (log ? Math.log10(Math.max(y, 0)) : y);
  // Where the fit gives an interval, that is the error bar; an open end runs off the plot.
  const ends = (bounds, sign) =>
    values.map((value, i) => {
      if (Number.isFinite(lows?.[i]) || Number.isFinite(highs?.[i])) {
        return scaled(Number.isFinite(bounds[i]) ? bounds[i] : sign * Infinity);
      }
      return scaled(value + sign * (esds?.[i] ?? NaN));
    });
  const warnings = await campaign.column("warnings");
  const refined = Boolean(esds) && !campaign.held.includes(name);
  const doubtful = Array.from(warnings, (text, i) => refined && (!(esds[i] >= 0) || undermines(text, name)));
  trend = { ...along, name, against, log, doubtful, y: values.map(scaled), low: ends(lows, -1), high: ends(highs, 1) };
  element("trend-note").textContent =
    (esds ? "Bars: one esd, or the 95 % interval where the fit gives one. Grey: undetermined, at a bound or of a phase that is absent or doubtful. " : "") +
    "Orange: not converged. Red marks: failed.";
  drawTrend();
}

function drawTrend() {
  const { x, y, low, high } = trend;
  const range = trendPlot.view.zoom ?? padded(extent([x]), 0.02);
  const inView = (i) => x[i] >= range[0] && x[i] <= range[1];
  // Values that the data do not fix, and the longest bars, must not flatten the rest.
  const sound = (i) => inView(i) && Number.isFinite(y[i]) && statuses[i] === "converged" && !trend.doubtful[i];
  const counted = y.some((_, i) => sound(i)) ? sound : inView;
  const [least, most] = extent([y], counted);
  const bars = y.map((value, i) => high[i] - value).filter((bar, i) => Number.isFinite(bar) && counted(i));
  const bar = bars.sort()[Math.floor(0.75 * bars.length)] ?? 0;
  const whole = trend.against === "index" || Boolean(trend.names);
  const text = trend.names && ((rank) => (trend.names[rank] ?? "").slice(0, 20));
  trendPlot.begin(
    { range, whole, text, label: labelled(trend.against, trend.unit) },
    {
      range: padded([least - bar, most + bar]),
      label: labelled(trend.name, campaign.units.get(trend.name)),
      ...logAxis(trend.log),
    },
  );
  const crowded = y.filter((_, i) => inView(i)).length > 600;
  const held = (value) => Math.max(trendPlot.y[0], Math.min(trendPlot.y[1], value));
  y.forEach((_, i) => {
    trendPlot.bar(x[i], low[i], high[i], trend.doubtful[i] ? "#dde1e4" : crowded ? "#c3d6e8" : "#7fa6cc");
  });
  y.forEach((value, i) => {
    const usual = statuses[i] === "converged";
    const colour = usual && trend.doubtful[i] ? "#9aa3ab" : COLOURS[statuses[i]];
    trendPlot.dot(x[i], held(value), crowded && usual ? 0.8 : 2.2, colour);
    if (statuses[i] === "failed") trendPlot.bar(x[i], -Infinity, trendPlot.yAt(trendPlot.py(trendPlot.y[0]) - 9), colour);
  });
  trendPlot.bar(x[selected], -Infinity, Infinity, "#0005");
  trendPlot.dot(x[selected], held(y[selected]), 3.5, "#111");
}

const waterfallView = {};
const waterfallPlots = Object.keys(SHADES).map((kind) => {
  const plot = new Plot(`waterfall-${kind}`, waterfallView, drawWaterfalls, (_, py) => select(Math.round(plot.yAt(py))));
  return [kind, plot];
});

async function loadWaterfalls() {
  element("waterfalls").hidden = !campaign.waterfall;
  if (!campaign.waterfall) return;
  const { rows, columns, data, residual } = campaign.waterfall;
  const levels = await bytesOf("waterfall-levels");
  Object.entries(SHADES).forEach(([kind, shades], which) => {
    const palette = Array.from({ length: 256 }, (_, level) => {
      if (!level) return [205, 208, 212, 255];
      const place = ((level - 1) / 254.001) * (shades.length - 1);
      const [from, to] = shades.slice(Math.floor(place));
      return [...from.map((part, c) => part + (to[c] - part) * (place % 1)), 255];
    });
    const image = new ImageData(columns, rows);
    for (let i = 0; i < rows * columns; i++) {
      const flipped = (rows - 1 - Math.floor(i / columns)) * columns + (i % columns);
      image.data.set(palette[levels[which * rows * columns + i]], 4 * flipped);
    }
    images[kind] = Object.assign(document.createElement("canvas"), { width: columns, height: rows });
    images[kind].getContext("2d").putImageData(image, 0, 0);
  });
  element("waterfall-note").textContent =
    `Data: square-root scale from ${plain(data[0], 3)} (purple) to ${plain(data[1], 3)} (yellow). ` +
    `Residuals: ${plain(residual[0], 2)} (blue) to +${plain(residual[1], 2)} (red). Grey: not fitted.` +
    (rows < campaign.count ? ` A line shows the extremes of up to ${Math.ceil(campaign.count / rows)} patterns.` : "");
}

function drawWaterfalls() {
  if (!images.residual) return;
  const { range, rows } = campaign.waterfall;
  for (const [kind, plot] of waterfallPlots) {
    plot.begin(
      { range: waterfallView.zoom ?? range, label: AXES.two_theta },
      { range: [-0.5, campaign.count - 0.5], label: "index", whole: true },
    );
    const { pen, box } = plot;
    const [left, right] = range.map(plot.px);
    Object.assign(pen, { imageSmoothingEnabled: rows > box.height, imageSmoothingQuality: "high" });
    pen.drawImage(images[kind], left, box.top, right - left, box.height);
    pen.fillStyle = kind === "data" ? "#fffc" : "#000a";
    pen.fillRect(box.left, plot.py(selected) - 0.5, box.width, 1);
  }
}

const fitView = {};
const fitPlot = new Plot("fit", fitView, drawFit);
const residualPlot = new Plot("residual", fitView, drawFit);

function drawFit() {
  const part = frame?.parts[Math.max(0, element("part").selectedIndex)];
  element("plots").hidden = !part?.points;
  if (!part?.points) return;
  const { x, residual } = part;
  const log = element("fit-log").checked;
  const [observed, ...model] = [part.observed, part.calculated, part.background]
    .filter(Boolean)
    .map((y) => (log ? y.map(Math.log10) : y));
  const range = fitView.zoom ?? padded(extent([x]), 0.01);
  const inView = (i) => x[i] >= range[0] && x[i] <= range[1];
  const phases = Object.entries(part.ticks).map(([name, ticks], i) => [name, PHASES[i % PHASES.length], ticks]);
  const [low, high] = padded(extent([observed, ...model.slice(0, 1)], inView));
  const step = 0.035 * (high - low);
  const label = AXES[part.axis] ?? "position";
  fitPlot.begin(
    { range, label: residual ? undefined : label },
    { range: [low - step * phases.length, high], label: "intensity", ...logAxis(log) },
  );
  x.forEach((value, i) => fitPlot.dot(value, observed[i], 1, "#39434d"));
  phases.forEach(([, colour, ticks], i) => {
    for (const tick of ticks) fitPlot.bar(tick, low - step * (i + 0.7), low - step * (i - 0.1), colour);
  });
  element("residual").hidden = !residual;
  element("fit-note").textContent = part.merged > 1 ? `Each point is the mean of ${part.merged} measured ones.` : "";
  if (!residual) return;
  fitPlot.line(x, model[1], "#8a949e");
  fitPlot.line(x, model[0], "#d1342b");
  fitPlot.legend([["observed", "#39434d"], ["calculated", "#d1342b"], ["background", "#77818b"], ...phases]);
  const reach = Math.max(3, ...extent([residual], inView).map(Math.abs));
  residualPlot.begin({ range, label }, { range: padded([-reach, reach]), label: "residual (σ)" });
  residualPlot.line(range, [0, 0], "#c5cbd1");
  residualPlot.line(x, residual, COLOURS.converged);
}

async function valueRows(index) {
  const cell = async (name) => (await campaign.column(name))?.[index];
  const metadata = campaign.metadata.map(async (name) => {
    const value = await cell(name);
    return value === "" || Number.isNaN(value) ? null : [name, value.toPrecision ? plain(value, 15) : value, ""];
  });
  const values = ranked(campaign.units.keys()).map(async (name) => {
    const [value, esd, low, high] = await Promise.all(["", ".esd", ".low", ".high"].map((end) => cell(name + end)));
    const ends = [low, high].map((end) => (Number.isFinite(end) ? plain(end, 3) : "open"));
    const interval = ends.some((end) => end !== "open") ? ` (${ends.join(" to ")})` : "";
    const held = campaign.held.includes(name) ? " (held)" : "";
    return Number.isNaN(value) ? null : [name, withEsd(value, esd) + interval + held, campaign.units.get(name)];
  });
  return (await Promise.all([...metadata, ...values])).filter(Boolean).map((cells) => tableRow(cells));
}

async function select(wanted) {
  const index = (selected = Math.max(0, Math.min(campaign.count - 1, Math.round(wanted) || 0)));
  const columns = ["error", "gof", "rwp"].map((name) => campaign.column(name));
  const [loaded, rows, errors, gof, rwp] = await Promise.all([campaign.frame(index), valueRows(index), ...columns]);
  if (index !== selected) return; // A later click has overtaken this one.
  frame = loaded;
  element("index").value = index;
  element("source").textContent = sources[index];
  const score = (name, value) => (Number.isFinite(value) ? `, ${name} ${plain(value, 4)}` : "");
  const scores = score("GoF", gof[index]) + score("Rwp", rwp[index]);
  Object.assign(element("status"), { textContent: statuses[index].replace("-", " ") + scores, className: statuses[index] });
  element("error").textContent = errors[index];
  element("values").replaceChildren(...rows);
  element("warnings").replaceChildren(
    ...frame.warnings.map(({ code, parameter, message }) =>
      Object.assign(document.createElement("li"), { textContent: `${labelled(code, parameter)}: ${message}` }),
    ),
  );
  element("part").replaceChildren(...frame.parts.map((part) => new Option(part.name)));
  element("part").hidden = frame.parts.length < 2;
  drawAll();
}

async function listProblems() {
  const [errors, warnings] = await Promise.all([campaign.column("error"), campaign.column("warnings")]);
  const kinds = new Map([["failed or not converged", []]]);
  statuses.forEach((status, i) => {
    const codes = warnings[i].split(" ").filter(Boolean).map((code) => `warning: ${code}`);
    for (const kind of status === "converged" ? codes : ["failed or not converged", ...codes]) {
      if (!kinds.has(kind)) kinds.set(kind, []);
      kinds.get(kind).push(i);
    }
  });
  const choice = element("problem-kind");
  for (const [kind, indices] of kinds) choice.append(new Option(`${kind} (${indices.length})`, kind));
  const show = (count) => {
    const indices = kinds.get(choice.value);
    const rows = indices.slice(0, count).map((i) => {
      const row = tableRow([i, sources[i], statuses[i].replace("-", " "), errors[i] || warnings[i]]);
      return Object.assign(row, { onclick: () => select(i) });
    });
    const heading = rows.length ? [tableRow(["Index", "Source", "Status", "Cause"], "th")] : [];
    element("problems").replaceChildren(...heading, ...rows);
    Object.assign(element("more"), { hidden: count >= indices.length, onclick: () => show(count + 5 * PROBLEM_ROWS) });
  };
  (choice.onchange = () => show(PROBLEM_ROWS))();
}

function drawAll() {
  drawTrend();
  drawWaterfalls();
  drawFit();
}

async function start() {
  campaign = new Campaign(await jsonOf("summary"));
  [statuses, sources] = await Promise.all([campaign.column("status"), campaign.column("source")]);
  document.title = element("name").textContent = campaign.name;
  const counts = Object.keys(COLOURS).map((s) => `${statuses.filter((t) => t === s).length} ${s.replace("-", " ")}`);
  element("counts").textContent = `${campaign.count} pattern${campaign.count === 1 ? "" : "s"}: ${counts.join(", ")}.`;
  element("config").textContent = campaign.config;
  element("made").textContent = campaign.made;
  document.querySelector("main").hidden = !campaign.count;
  if (!campaign.count) return;

  const [y, x] = [element("trend-y"), element("trend-x")];
  const names = ranked(campaign.units.keys()).filter((name) => !campaign.held.includes(name));
  offer(y, "Values", names);
  offer(y, "Quality", ["gof", "rwp", "chi2", "iterations", "seconds"]);
  offer(y, "Metadata", campaign.metadata.filter((name) => !campaign.places.get(name)[1]));
  offer(y, "Held", [...campaign.units.keys()].filter((name) => campaign.held.includes(name)));
  offer(x, "Order", ["index"]);
  offer(x, "Metadata", campaign.metadata);
  y.onchange = element("trend-log").onchange = loadTrend;
  x.onchange = () => {
    trendPlot.view.zoom = null;
    loadTrend();
  };
  element("fit-log").onchange = element("part").onchange = drawFit;
  element("index").onchange = (event) => select(event.target.valueAsNumber);
  element("previous").onclick = () => select(selected - 1);
  element("next").onclick = () => select(selected + 1);
  document.onkeydown = (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (step && !event.target.matches("input, select")) select(selected + step);
  };
  await Promise.all([loadTrend(), loadWaterfalls(), listProblems()]);
  await select(Math.max(0, statuses.indexOf("converged")));
  window.onresize = drawAll;
}

start().then(
  () => (document.body.dataset.state = "ready"),
  (error) => (element("name").textContent = document.body.dataset.state = `This report cannot be shown: ${error}`),
);
