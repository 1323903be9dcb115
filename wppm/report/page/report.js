// The page's panels. Text from the archive goes only into textContent and onto canvases.

const COLOURS = { converged: "#1f66ad", "not-converged": "#e08600", failed: "#b3261e" };
const AXES = {
  two_theta: "2θ (°)",
  tof: "Time of flight (µs)",
  q_per_angstrom: "Q (1/Å)",
  q_per_nm: "Q (1/nm)",
  d_angstrom: "d (Å)",
};
const SHADES = {
  data: [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]],
  residual: [[24, 80, 160], [140, 185, 220], [255, 255, 255], [240, 160, 130], [170, 20, 40]],
};
const PROBLEM_ROWS = 10;

let campaign, statuses, sources, frame;
let selected = 0;
const images = {};

function tableRow(cells, tag = "td") {
  const row = document.createElement("tr");
  for (const text of cells) row.appendChild(document.createElement(tag)).textContent = text;
  return row;
}

function offer(select, label, names, text = (name) => name) {
  if (!names.length) return;
  const group = Object.assign(document.createElement("optgroup"), { label });
  for (const name of names) group.append(new Option(text(name), name));
  select.append(group);
}

function fillKey(key, entries) {
  const span = ([text, colour]) => Object.assign(document.createElement("span"), { textContent: colour ? `● ${text}` : text, style: `color: ${colour}` });
  key.replaceChildren(...entries.map(span));
}

const labelled = (name, unit) => (unit ? `${name} (${unit})` : name);

// A colour between `shades`, for a share from 0 to 1.
function shade(shades, share) {
  const place = Math.max(0, Math.min(0.9999, share)) * (shades.length - 1);
  const [from, to] = shades.slice(Math.floor(place));
  return from.map((part, c) => part + (to[c] - part) * (place % 1));
}

const waterfallView = {};
const waterfallPlots = Object.keys(SHADES).map((kind) => {
  const pick = (_, py) => select(Math.round(plot.yAt(py)));
  const plot = new Chart(element(`waterfall-${kind}`), { view: waterfallView, redraw: drawWaterfalls, pick });
  return [kind, plot];
});

async function loadWaterfalls() {
  element("waterfalls").hidden = !campaign.waterfall;
  if (!campaign.waterfall) return;
  const { rows, columns, data, residual } = campaign.waterfall;
  const levels = await bytesOf("waterfall-levels");
  Object.entries(SHADES).forEach(([kind, shades], which) => {
    const palette = Array.from({ length: 256 }, (_, level) => [
      ...(level ? shade(shades, (level - 1) / 254) : [205, 208, 212]),
      255,
    ]);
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
    (campaign.stride > 1 ? ` One pattern in ${campaign.stride} is drawn.` : "") +
    (rows * campaign.stride < campaign.count ? " Where several share a line, it shows their extremes." : "");
}

function drawWaterfalls() {
  if (!images.residual) return;
  const { range, rows } = campaign.waterfall;
  for (const [kind, plot] of waterfallPlots) {
    plot.begin(
      { range: waterfallView.zoom ?? range, label: AXES[campaign.waterfall.axis] },
      { range: [-0.5, campaign.count - 0.5], label: "frame", whole: true },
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
const fitPlot = new Chart(element("fit"), { view: fitView, redraw: drawFit });
const residualPlot = new Chart(element("residual"), { view: fitView, redraw: drawFit });

function drawFit() {
  const part = frame?.parts[Math.max(0, element("part").selectedIndex)];
  element("plots").hidden = !part?.points;
  if (!part?.points) return;
  const { x, residual } = part;
  const scale = element("fit-log").checked ? "log" : "linear";
  const { to, from } = SCALES[scale];
  const [observed, ...model] = [part.observed, part.calculated, part.background].filter(Boolean);
  const range = fitView.zoom ?? padded(extent([x]), 0.01);
  const inView = (i) => x[i] >= range[0] && x[i] <= range[1];
  const phases = Object.entries(part.ticks).map(([name, ticks]) => [name, phaseColour(name), ticks]);
  const [low, high] = padded(extent([observed, ...model.slice(0, 1)].map((y) => y.map(to)), inView));
  const step = 0.035 * (high - low);
  const label = AXES[part.axis] ?? "position";
  fitPlot.begin(
    { range, label: residual ? undefined : label },
    { range: [low - step * phases.length, high].map(from), scale, label: "intensity" },
  );
  x.forEach((value, i) => fitPlot.dot(value, observed[i], 1, "#39434d"));
  phases.forEach(([, colour, ticks], i) => {
    for (const tick of ticks) fitPlot.bar(tick, from(low - step * (i + 0.7)), from(low - step * (i - 0.1)), colour);
  });
  const lines = residual ? [["calculated", "#d1342b"], ["background", "#6b7580"]] : [];
  fillKey(element("fit-key"), [["observed", "#39434d"], ...lines, ...phases]);
  element("residual").hidden = !residual;
  element("fit-note").textContent = part.merged > 1 ? `Each point is the mean of ${part.merged} measured ones.` : "";
  if (!residual) return;
  fitPlot.line(x, model[1], "#8a949e");
  fitPlot.line(x, model[0], "#d1342b");
  const reach = Math.max(3, ...extent([residual], inView).map(Math.abs));
  residualPlot.begin({ range, label }, { range: padded([-reach, reach]), label: "residual (σ)" });
  residualPlot.line(range, [0, 0], "#c5cbd1");
  residualPlot.line(x, residual, COLOURS.converged);
}

async function valueRows(index) {
  const cell = async (name) => (await campaign.column(name))?.[index];
  const metadata = campaign.metadata.map(async (name) => {
    const value = await cell(name);
    if (value === "" || Number.isNaN(value)) return null;
    const unit = campaign.metadataUnits.get(name);
    return unit === EPOCH ? [name, dateOf(value), ""] : [name, value.toPrecision ? plain(value, 15) : value, unit];
  });
  const names = ranked(campaign.units.keys());
  const own = names.filter((name) => rankOf(name) < 2).length;
  const values = names.map(async (name) => {
    const [value, error, low, high, least, most] = await Promise.all(COMPANIONS.map((end) => cell(name + end)));
    const ends = [low, high].map((end) => (Number.isFinite(end) ? plain(end, 3) : "open"));
    const interval = ends.some((end) => end !== "open") ? ` (${ends.join(" to ")})` : "";
    const held = campaign.held.includes(name) ? " (held)" : "";
    const limit = Number.isFinite(least) ? `> ${plain(least, 2)}` : Number.isFinite(most) && `< ${plain(most, 2)}`;
    const [systematic, present] = await Promise.all([cell(`${name}.systematic`), cell(presenceOf(name))]);
    const theory = systematic > 0 && value ? `\nand ± ${Math.round(100 * Math.abs(systematic / value))} % systematic` : "";
    const text = present === 0 && limit ? `absent, ${limit}` : limit || withEsd(value, error) + interval + held + theory;
    const label = `${campaign.owners.get(name)}: ${campaign.labels.get(name)}\n${name}`;
    if (present === 0 && !limit) return name.endsWith(".weight_fraction") || name.endsWith(".amount") ? [label, "absent", ""] : null;
    return Number.isNaN(value) && !limit ? null : [label, text, campaign.units.get(name)];
  });
  return (await Promise.all([...values.slice(0, own), ...metadata, ...values.slice(own)])).filter(Boolean).map((cells) => tableRow(cells));
}

async function select(wanted) {
  const index = (selected = Math.max(0, Math.min(campaign.count - 1, Math.round(wanted) || 0)));
  const columns = ["error", "gof", "rwp", "breaks"].map((name) => campaign.column(name));
  const [loaded, rows, errors, gof, rwp, breaks] = await Promise.all([campaign.frame(index), valueRows(index), ...columns]);
  if (index !== selected) return; // A later click has overtaken this one.
  frame = loaded;
  if (breaks?.[index]) {
    const message = `It breaks with its neighbours in ${breaks[index].replaceAll(" ", ", ")}. Look for a clipped peak, a spike or a lost beam.`;
    frame.warnings.unshift({ code: "breaks-series", message });
  }
  element("index").value = index;
  element("source").textContent = sources[index];
  const score = (name, value) => (Number.isFinite(value) ? `, ${name} ${plain(value, 4)}` : "");
  const scores = score("GoF", gof[index]) + score("Rwp", rwp[index]);
  Object.assign(element("status"), { textContent: statuses[index].replace("-", " ") + scores, className: statuses[index] });
  element("error").textContent = errors[index];
  const isLeftOut = !frame.parts.length && index % campaign.stride > 0 && statuses[index] !== "failed";
  Object.assign(element("nearest"), { hidden: !isLeftOut, onclick: () => select(index - (index % campaign.stride)) });
  element("nearest").textContent = `This page has the curves of one pattern in ${campaign.stride}. Show the last before this one`;
  element("values").replaceChildren(...rows);
  element("warnings").replaceChildren(
    ...frame.warnings.filter(({ code }) => code !== "phase-absent").map(({ code, parameter, message }) =>
      Object.assign(document.createElement("li"), { textContent: `${labelled(code, parameter)}: ${message}` }),
    ),
  );
  element("part").replaceChildren(...frame.parts.map((part) => new Option(part.name)));
  element("part").hidden = frame.parts.length < 2;
  drawAll();
}

// `doubts` has the warnings of each converged fit that has any.
function countDoubts(doubts) {
  const counts = new Map();
  for (const warnings of doubts) {
    for (const code of new Set(warnings.map((warning) => warning.split(":")[0]))) counts.set(code, (counts.get(code) ?? 0) + 1);
  }
  const causes = [...counts].sort((p, q) => q[1] - p[1]).map(([code, count]) => `${code} ${count}`);
  const converged = statuses.filter((status) => status === "converged").length;
  // The account of `auto` has already said which of them matter.
  const words = campaign.isJudged ? ["has warnings", "have warnings"] : ["is doubtful", "are doubtful"];
  const verdict = `${doubts.length} of the ${converged} converged ${words[+(doubts.length !== 1)]}`;
  element("doubts").textContent = doubts.length ? `${verdict}: ${causes.join(", ")}.` : converged ? `${verdict}.` : "";
  element("doubts").className = doubts.length ? "not-converged" : "";
}

async function listProblems() {
  const [errors, warnings] = await Promise.all([campaign.column("error"), campaign.column("warnings")]);
  const known = new Map([...new Set(warnings)].map((text) => [text, text.split(" ").filter((code) => code && !campaign.notes.includes(code))]));
  const doubtsOf = (i) => known.get(warnings[i]);
  const doubtful = [...statuses.keys()].filter((i) => statuses[i] === "converged" && doubtsOf(i).length);
  countDoubts(doubtful.map(doubtsOf));
  const kinds = new Map([["failed or not converged", []], ["doubtful", doubtful]]);
  statuses.forEach((status, i) => {
    const codes = warnings[i].split(" ").filter(Boolean).map((code) => `warning: ${code}`);
    for (const kind of status === "converged" ? codes : ["failed or not converged", ...codes]) {
      if (!kinds.has(kind)) kinds.set(kind, []);
      kinds.get(kind).push(i);
    }
  });
  const choice = element("problem-kind");
  for (const [kind, indices] of kinds) choice.append(new Option(`${kind} (${indices.length})`, kind));
  if (doubtful.length && !kinds.get(choice.value).length) choice.value = "doubtful";
  const show = (count) => {
    const indices = kinds.get(choice.value);
    const rows = indices.slice(0, count).map((i) => {
      const row = tableRow([i, sources[i], statuses[i].replace("-", " "), errors[i] || doubtsOf(i).join(" ") || warnings[i]]);
      const open = Object.assign(document.createElement("button"), { textContent: i, ariaLabel: `Show the fit of pattern ${i}` });
      row.firstChild.replaceChildren(open);
      return Object.assign(row, { onclick: () => select(i).then(() => element("source").scrollIntoView({ block: "nearest" })) });
    });
    const heading = rows.length ? [tableRow(["Frame", "Source", "Status", "Cause"], "th")] : [];
    element("problems").replaceChildren(...heading, ...rows);
    Object.assign(element("more"), { textContent: `${indices.length - count} more`, hidden: count >= indices.length, onclick: () => show(10 * count) });
  };
  (choice.onchange = () => show(PROBLEM_ROWS))();
}

function drawAll() {
  drawTrends();
  drawMap();
  drawWaterfalls();
  drawFit();
}

async function start() {
  campaign = new Campaign(await jsonOf("summary"));
  [statuses, sources] = await Promise.all([campaign.column("status"), campaign.column("source")]);
  document.title = element("name").textContent = campaign.name;
  const counts = Object.keys(COLOURS).map((s) => `${statuses.filter((t) => t === s).length} ${s.replace("-", " ")}`);
  element("counts").textContent = `${campaign.count} pattern${campaign.count === 1 ? "" : "s"}: ${counts.join(", ")}.`;
  element("account").replaceChildren(...campaign.account.map((textContent) => Object.assign(document.createElement("li"), { textContent })));
  element("config").textContent = campaign.config;
  element("incomplete").textContent = campaign.incomplete;
  element("made").textContent = campaign.made;
  document.querySelector("main").hidden = !campaign.count;
  if (!campaign.count) return;

  element("fit-log").onchange = element("part").onchange = drawFit;
  element("index").onchange = (event) => select(event.target.valueAsNumber);
  element("previous").onclick = () => select(selected - 1);
  element("next").onclick = () => select(selected + 1);
  document.onkeydown = (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (step && !event.target.matches("input, select, canvas:focus-visible")) select(selected + step);
  };
  const coordinates = await coordinatesOf();
  await Promise.all([startTrends(coordinates), startMap(coordinates), loadWaterfalls(), listProblems()]);
  await select(Math.max(0, statuses.indexOf("converged")));
  window.onresize = matchMedia("print").onchange = drawAll;
}

start().then(
  () => (document.body.dataset.state = "ready"),
  (error) => (element("name").textContent = document.body.dataset.state = `This report cannot be shown: ${error}`),
);
