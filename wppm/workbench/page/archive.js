// An archive as it fills: its account, one value against another, and the fit of one pattern.

import { address } from "./api.js";
import { byId, fill, make, offer, repaint, setText, setValue, whenResized } from "./dom.js";
import { filesOf, refreshFolder, stampOf } from "./files.js";
import { onOutcome, running, startJob } from "./jobs.js";
import { COLOURS, PALETTE, PatternPlot, legendKey } from "./pattern-plot.js";
import { showCommand, showHeadline, showWarnings } from "./results.js";
import { amend, answer, get, put } from "./store.js";

// How often an archive is read while it fills, in ms.
const FILLING = 2000;
const plot = new PatternPlot(byId("frame-plot"));
const trend = new Chart(byId("trend"), { redraw: drawTrend, pick });
// What the canvas shows, for when it is zoomed or resized.
let [shown, selected] = [null, 0];

const chosenFile = () => get("archive") ?? "";
const viewOf = (file = chosenFile()) => ({ index: 0, ...get(`view ${file}`) });
const look = (changes) => amend(`view ${chosenFile()}`, changes);

export function showArchive(file) {
  put("archive", file);
  location.hash = "batch";
}

function drawTrend() {
  if (!shown || !trend.canvas.clientWidth) return;
  const { x, y, errors: bars, sides, doubtful, groups, xName, xLabel, yLabel } = shown;
  trend.view.limits = padded(extent([x]), 0.03);
  const range = trend.view.zoom ?? trend.view.limits;
  const inView = (i) => x[i] >= range[0] && x[i] <= range[1];
  // Values that the data hardly fix must not flatten the rest.
  const known = bars.filter(Number.isFinite).sort();
  const usual = known.at(known.length / 2) || 0;
  const [low, high] = extent([y], (i) => inView(i) && !(bars[i] > 20 * usual && usual > 0));
  trend.begin(
    { range, whole: xName === "index", label: xLabel },
    { range: padded([low - usual, high + usual], 0.08), label: yLabel },
  );
  trend.bar(x[selected] ?? NaN, -Infinity, Infinity, "#1b253050");
  y.forEach((value, i) => {
    if (x[i] === null) return;
    const colour = shown.colours.get(groups[i]) ?? COLOURS.difference;
    const mark = (sign, at) => trend.text(sign, trend.px(x[i]), at, value === null ? COLOURS.model : colour);
    if (value === null) return mark("×", trend.box.bottom - 6);
    // A value off the scale is not drawn as if it lay at its end.
    if (value < trend.y[0]) return mark("↓", trend.box.bottom - 8);
    if (value > trend.y[1]) return mark("↑", trend.box.top + 8);
    if (sides[i]) return mark(sides[i] > 0 ? "△" : "▽", trend.py(value));
    if (bars[i]) trend.bar(x[i], value - bars[i], value + bars[i], `${colour}70`);
    trend.dot(x[i], value, y.length > 600 ? 1 : 2.6, colour);
    if (doubtful[i] && y.length <= 600) trend.dot(x[i], value, 1.4, "#fff");
  });
}

function pick(px, py) {
  const distances = shown.x.map((x, i) =>
    Math.hypot(trend.px(x ?? NaN) - px, trend.level(shown.y[i] ?? trend.y[0]) - py),
  );
  look({ index: Math.max(0, distances.indexOf(extent([distances])[0])) });
}

function showTrend(file, next) {
  if (file !== shown?.file || next.xName !== shown.xName) trend.view.zoom = null;
  const colours = new Map([...new Set(next.groups)].map((group, i) => [group, PALETTE[i % PALETTE.length]]));
  shown = { ...next, file, colours };
  fill(
    byId("trend-legend"),
    [...colours].map((key) => legendKey(...key)),
  );
  offer(byId("archive-y"), next.yNames, next.yName);
  offer(byId("archive-x"), next.xNames, next.xName);
  const counts = [...Map.groupBy(next.status, (status) => status)].map(
    ([status, all]) => `${all.length} ${status.replace("-", " ")}`,
  );
  const notes = [
    `${counts.join(", ")}.`,
    next.meaning,
    next.y.includes(null) && "× has no value: the fit failed, or the phase is absent.",
    next.doubtful.some(Boolean) && "A hollow point is doubtful.",
    next.sides.some(Boolean) && "△ is a lower limit, and ▽ an upper one.",
    "Click a point to see its fit.",
    next.incomplete,
  ];
  setText(byId("archive-count"), notes.filter(Boolean).join(" "));
  const lines = next.summary.map((line) => make("li", {}, line));
  fill(byId("archive-summary"), lines.length > 0 && [make("h2", {}, "What the series shows"), make("ul", {}, lines)]);
  byId("frame-index").max = next.y.length - 1;
}

function showFrame(file, frame) {
  byId("frame-title").textContent = frame?.title ?? "Reading…";
  byId("frame-headline").hidden = !frame?.result;
  byId("frame-plot").hidden = !frame?.patterns.length;
  if (frame?.result) showHeadline(byId("frame-headline"), frame);
  if (frame?.patterns.length) plot.show(frame.patterns, file);
  showWarnings(byId("frame-warnings"), [
    ...(frame?.error ? [{ message: frame.error }] : []),
    ...(frame?.worries ?? []),
  ]);
}

// Returns what is wrong, if anything is.
export function renderArchive() {
  const [file, { y, x, index, command, exported }] = [chosenFile(), viewOf()];
  const archives = [...new Set([...filesOf("hdf5"), file])].filter(Boolean);
  offer(
    byId("archive-file"),
    [["", archives.length ? "Choose one" : "None yet"], ...archives.map((name) => [name, name])],
    file,
  );
  const isFilling = running((job) => job.archive === file);
  const edition = isFilling ? `filling ${Math.floor(Date.now() / FILLING)}` : stampOf(file);
  const { value, error } = file ? answer("archive", { file, y, x }, edition) : {};
  const hasRows = value?.y.length > 0;
  // The menus stay while another column is read, so that they keep the focus.
  const isSame = !value && !error && shown?.file === file;
  byId("archive-shown").hidden = !(hasRows || isSame);
  byId("trend").style.visibility = hasRows ? "" : "hidden";
  const waiting = isFilling
    ? "The first fits will show here. Progress is at the top."
    : value || error
      ? "No fits yet."
      : "Reading…";
  setText(byId("archive-empty"), file ? waiting : "Start a series, or choose an archive.").hidden = hasRows || isSame;
  repaint(byId("archive-command"), [command, exported], (box) =>
    showCommand(box, [command, exported].filter(Boolean).join("\n")),
  );
  for (const button of byId("archive-exports").querySelectorAll("button")) button.disabled = !hasRows;
  if (!hasRows) return isFilling ? null : error;
  selected = Math.max(0, Math.min(value.y.length - 1, index));
  repaint(byId("archive-shown"), [value], () => showTrend(file, value));
  repaint(trend.canvas, [value, selected], drawTrend);
  setValue(byId("frame-index"), selected);
  // A row may move as others arrive.
  const frame = answer("frame", { file, index: selected, source: value.source[selected] }, isFilling || stampOf(file));
  repaint(byId("frame"), [frame], () => showFrame(file, frame.value));
  return frame.error;
}

function exportAs({ target }) {
  const { form, y } = target.closest("button")?.dataset ?? {};
  if (!form) return;
  const values = { file: shown.file, form, y: y ?? shown.yName, x: shown.xName };
  startJob("export", values, { label: `Exporting ${shown.file}`, screen: "batch" });
  byId("archive-exports").open = false;
}

onOutcome("export", ({ file, command }, { values }) => {
  amend(`view ${values.file}`, { exported: command });
  make("a", { href: address("download", { file }), download: "" }).click();
});
for (const name of ["batch", "series"]) {
  onOutcome(name, (outcome, { archive }) => (amend(`view ${archive}`, outcome), refreshFolder()));
}
whenResized(trend.canvas, drawTrend);
byId("archive-file").oninput = ({ target }) => put("archive", target.value);
for (const key of ["y", "x"]) byId(`archive-${key}`).oninput = ({ target }) => look({ [key]: target.value });
byId("frame-index").onchange = () => look({ index: Math.round(byId("frame-index").valueAsNumber) || 0 });
byId("archive-exports").lastElementChild.onclick = exportAs;
