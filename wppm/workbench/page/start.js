// The first screen: a pattern or a series, its phases and an instrument.

import { task } from "./api.js";
import { showArchive } from "./archive.js";
import { OWN_AXES } from "./axes.js";
import {
  archiveFor,
  archiveName,
  beamOf,
  choicesOf,
  choose,
  choosePattern,
  chosenPattern,
  filled,
  isFolder,
  isSeries,
  offered,
  readingOf,
} from "./choices.js";
import { addDocument, amendDocument, openDocument } from "./documents.js";
import { byId, fill, form, make, offer, repaint, segments, setText, showError } from "./dom.js";
import {
  browses,
  filePicker,
  filesOf,
  logs,
  refreshFolder,
  showingUpload,
  showingWait,
  stampOf,
  takesDrops,
  upload,
  uploadAll,
  uploadsDone,
} from "./files.js";
import { takeRun } from "./fits.js";
import { tubes, typed } from "./format.js";
import { onOutcome, running, startJob } from "./jobs.js";
import { PatternPlot } from "./pattern-plot.js";
import { showWarnings } from "./results.js";
import { amend, answer, answered, guarded, put, state } from "./store.js";

const MODES = [
  ["standard", "Calibrate on a standard"],
  ["file", "Instrument file"],
  ["none", "None"],
];
const plot = new PatternPlot(byId("preview-plot"));
const showFields = form(byId("start-form"), choose);
const modes = segments("Instrument", MODES, "standard", (mode) => choose({ mode }));
const patternNames = () => filesOf("pattern", "hdf5", "structure");
// The views of this visit's calibrations, by their instrument files.
const calibrations = new Map();

const picker = (key, label, names, more) =>
  filePicker(byId(`start-${key}`), {
    label,
    names,
    screen: "start",
    choose: (name) => choose({ [key]: name }),
    ...more,
  });
const pickers = {
  pattern: picker("pattern", "a pattern", () => [...patternNames(), ...state.folder.folders], {
    multiple: true,
    choose: choosePattern,
    begin: () => choosePattern(""),
    store: (files) => (files.length > 1 ? uploadAll(files, "series") : upload(files[0])),
  }),
  standard: picker("standard", "the standard's pattern", patternNames),
  instrument: picker("instrument", "an instrument file", () => filesOf("instrument")),
  library: picker("library", "a library", () => ["built-in", "minerals", ...state.folder.folders], {
    none: "None; or drop many CIFs here",
    multiple: true,
    store: (files) => uploadAll(files, "library"),
  }),
  blank: picker("blank", "a blank", patternNames),
  poni: picker("poni", "a .poni file", () => filesOf("geometry")),
  mask: picker("mask", "a mask", patternNames),
  log: picker("log", "a log", logs),
  config: picker("config", "a config", () => filesOf("config"), { choose: openConfig }),
};

async function openConfig(path) {
  if (!path) return;
  await uploadsDone();
  const pattern = isSeries() ? "" : chosenPattern();
  openDocument(addDocument("fit", await task("read_config", { path, pattern })));
}

const stampOfInputs = (pattern, { instrument, poni, mask }) => stampOf(pattern, instrument, poni, mask);

// The one question about banks or scans, for the pattern and the instrument together.
const partsQuestion = (pattern, choices) => [
  "parts",
  { ...readingOf(pattern, choices), ...(choices.mode === "file" && filled(choices, "instrument")) },
  stampOfInputs(pattern, choices),
];

function partOf({ options }, { part }) {
  const { scan, bank } = options.find(({ label }) => label === part || options.length === 1) ?? {};
  return { ...(scan && { scan }), ...(bank !== undefined && { bank }) };
}

function showParts(pattern, choices, parts) {
  const options = parts?.options.map(({ label }) => [label, label]) ?? [];
  const every = isFolder(pattern) ? "Each of them" : "All of them, as a series";
  byId("part-field").hidden = !options.length;
  setText(byId("part-field").firstElementChild, `Which ${parts?.what}`);
  const asks = options.length > 1;
  offer(
    byId("part"),
    [...(asks ? [["", "Choose…"]] : []), ...options, ...(asks && parts.options[0].scan ? [["all", every]] : [])],
    choices.part,
  );
}

function showPreview(pattern, choices, parts) {
  const { calibration } = choices;
  const isCalibrated = choices.mode === "standard" && calibration?.given === JSON.stringify(standardOf(choices));
  const { scan } = parts.value ? partOf(parts.value, choices) : {};
  const read = parts.value
    ? answer("preview", { ...readingOf(pattern, choices), scan }, stampOfInputs(pattern, choices))
    : parts;
  const shown = (isCalibrated && calibrations.get(calibration.file)) || read.value;
  byId("preview-empty").hidden = Boolean(pattern || shown);
  byId("preview-plot").hidden = !shown;
  repaint(byId("preview"), [pattern, shown, read.error, choices.axis], () => {
    const wavelength = shown?.wavelength ? `, at ${plain(shown.wavelength, 7)} Å` : "";
    const bank = shown?.metadata?.bank === undefined ? "" : `Bank ${shown.metadata.bank}: `;
    const [title, facts] = shown?.result
      ? [
          `Calibration on ${choices.standard}`,
          `${shown.result.summary.join(" ")} Saved as ${shown.instrument}, for other specimens too.`,
        ]
      : [
          shown && isFolder(pattern) ? `${shown.source}, the first of the series` : pattern,
          shown
            ? (choices.truth ?? `${bank}${shown.x.length.toLocaleString("en")} points${wavelength}`)
            : pattern && !read.error
              ? "Reading…"
              : "",
        ];
    setText(byId("preview-title"), title);
    setText(byId("preview-facts"), facts);
    if (shown) plot.show(shown.patterns ?? [{ ...shown, axis: shown.axis ?? choices.axis }], `${title} ${scan}`);
    showWarnings(byId("preview-notes"), (shown?.result ?? shown)?.warnings ?? []);
    const rows = Object.entries(shown?.metadata ?? {}).map(([name, value]) =>
      make("tr", {}, make("th", {}, name), make("td", {}, value)),
    );
    fill(byId("preview-metadata"), rows);
    byId("preview-more").hidden = !rows.length;
  });
  return read.error;
}

function showOffer() {
  const { previous, choices } = offered();
  const {
    phases = [],
    mode = "standard",
    standard,
    instrument,
    library,
    internal_standard,
    blank,
    radiation,
    wavelength,
    poni,
  } = choices;
  const beam = radiation === "wavelength" ? `${wavelength} Å` : radiation;
  const listed = [
    ...phases,
    library,
    internal_standard,
    blank,
    poni,
    { standard, file: instrument }[mode],
    beam,
  ].filter(Boolean);
  byId("start-offer").hidden = !listed.length;
  setText(byId("start-offer").firstElementChild, `For ${previous} you chose ${listed.join(", ")}.`);
}

function showPhases({ phases }) {
  const remove = (name) => () => (
    choose({ phases: phases.filter((other) => other !== name) }),
    byId("phase-name").focus()
  );
  repaint(byId("phase-list"), [phases.join("\n")], (list) =>
    fill(
      list,
      phases.map((name) => make("button.chip", { title: `Remove ${name}`, onclick: remove(name) }, name)),
    ),
  );
}

const isBusy = (pattern, ...names) => running((job) => names.includes(job.name) && job.pattern === pattern);

export function renderStart() {
  const [pattern, choices, series] = [chosenPattern(), choicesOf(), isSeries()];
  const { radiations = [] } = answer("catalogue").value ?? {};
  offer(byId("radiation"), [
    ["", "From the file, or else guessed"],
    ["wavelength", "One wavelength (synchrotron, neutrons)"],
    ...tubes(radiations),
  ]);
  showFields(choices);
  for (const [key, one] of Object.entries(pickers)) one.show(key === "pattern" ? pattern : choices[key]);
  const parts = pattern ? answer(...partsQuestion(pattern, choices)) : {};
  showParts(pattern, choices, parts.value);
  showPhases(choices);
  showOffer();
  modes.choose(choices.mode);
  for (const [mode] of MODES) byId(`instrument-${mode}`).hidden = mode !== choices.mode;
  byId("beam").hidden = choices.mode === "file";
  byId("wavelength-field").hidden = choices.radiation !== "wavelength";
  byId("series").hidden = !series;
  byId("like-field").hidden = !isFolder(pattern);
  byId("reference-field").hidden = !(series && choices.stress);
  byId("series-archive").placeholder = archiveFor(pattern);
  // No entry counts while it is out of sight.
  for (const fold of byId("start-form").querySelectorAll("details")) {
    const isUsed = Object.keys(filled(choices, ...fold.dataset.holds.split(" "))).length > 0;
    repaint(fold, [pattern, isUsed], () => (fold.open ||= isUsed));
  }
  setText(byId("auto"), series ? "Find the model and fit the series" : "Find the model and fit").disabled = isBusy(
    pattern,
    "auto",
    "series",
  );
  byId("calibrate").disabled = isBusy(pattern, "calibrate");
  const unreadable = showPreview(pattern, choices, parts);
  showError(byId("start-error"), state.errors.start ?? unreadable);
}

const addPhases = (names) => choose({ phases: [...new Set([...choicesOf().phases, ...names])] });

function addTyped() {
  addPhases(
    (choicesOf().phase ?? "")
      .split(",")
      .map((name) => name.trim())
      .filter(Boolean),
  );
  choose({ phase: "" });
}

const addStructures = guarded("start", async (files) => {
  const copying = Promise.all(files.map((file) => upload(file))).then(addPhases);
  await showingUpload(files, copying.then(refreshFolder));
});

function need(value, control, message) {
  if (value) return value;
  control.focus();
  throw new Error(message);
}

const standardOf = (choices) => ({ ...filled(choices, "standard", "standard_phase"), ...beamOf(choices) });

// The options of `wppm.auto`, from what is on the screen as the button is pressed.
async function request() {
  await uploadsDone();
  addTyped();
  const [pattern, choices] = [chosenPattern(), choicesOf()];
  const parts = pattern
    ? await showingWait(`Reading ${pattern}`, answered(...partsQuestion(pattern, choices)))
    : { options: [] };
  const part = partOf(parts, choices);
  const isAnswered =
    parts.options.length < 2 || Object.keys(part).length || (choices.part === "all" && parts.options[0].scan);
  need(isAnswered, byId("part"), `These files have several ${parts.what}s. Choose one in step 1.`);
  if (choices.mode === "standard")
    need(
      choices.standard,
      pickers.standard,
      "Give the standard's pattern in step 3, or choose an instrument file or None.",
    );
  if (choices.mode === "file") need(choices.instrument, pickers.instrument, "Choose an instrument file in step 3.");
  else if (choices.radiation === "wavelength")
    need(beamOf(choices).wavelength, byId("wavelength"), "Give the wavelength in Å.");
  const instrument = { standard: standardOf(choices), file: filled(choices, "instrument"), none: beamOf(choices) }[
    choices.mode
  ];
  return [pattern, choices, { phases: choices.phases, ...part, ...instrument, ...filled(choices, "axis", "probe") }];
}

async function calibrate() {
  const [pattern, choices, { standard_phase: phase = "", bank, ...given }] = await request();
  const about = {
    label: `Calibrating on ${choices.standard}`,
    screen: "start",
    pattern,
    given: JSON.stringify(standardOf(choices)),
  };
  const { file, ...reading } = readingOf(pattern, choices);
  startJob("calibrate", { ...given, ...reading, phase, pattern }, about);
}

async function auto() {
  await uploadsDone();
  need(chosenPattern(), pickers.pattern, "Give a pattern in step 1, or try the example.");
  const [pattern, choices, given] = await request();
  need(
    given.phases.length || choices.library,
    byId("phase-name"),
    "Name the phases in step 2, drop their CIFs there, or choose a library.",
  );
  const { file, ...reading } = readingOf(pattern, choices);
  const values = {
    pattern,
    ...reading,
    ...given,
    ...filled(choices, "library", "elements", "internal_standard", "blank", "stress"),
  };
  if (choices.poni && choices.sectors) values.sectors = typed(choices.sectors);
  // A second press, while the files were read.
  if (isBusy(pattern, "auto", "series")) return;
  amend(`choices ${pattern}`, { hasRun: true });
  if (!isSeries(pattern))
    return startJob("auto", values, { label: `Finding the model of ${pattern}`, screen: "start", pattern });
  const archive = archiveName(choices.archive, pattern);
  Object.assign(values, { archive }, filled(choices, "log", "names", ...(choices.stress ? ["reference"] : [])));
  startJob("series", values, { label: `Filling ${archive}`, screen: "batch", pattern, archive });
  showArchive(archive);
}

async function example() {
  const { pattern, choices, truth } = await task("example");
  await refreshFolder();
  choosePattern(pattern);
  put(`choices ${pattern}`, {
    ...choices,
    hasRun: true,
    truth: `${truth} All is filled in: press “Find the model and fit”.`,
  });
  byId("auto").focus();
}

// Dropped anywhere, files go where their names suggest. Several patterns are a series.
async function sortDropped(files) {
  const placeOf = async (file) => {
    const { name } = file;
    if (/\.cif$/i.test(name)) return "phases";
    if (/\.toml$/i.test(name) && /^\s*\[*\s*phases\b/m.test(await file.text())) return "config";
    if (/\.(toml|instprm|prm|irf)$/i.test(name)) return "instrument";
    return /\.poni$/i.test(name) ? "poni" : /standard|lab6|srm/i.test(name) ? "standard" : "pattern";
  };
  const places = await Promise.all(files.map(placeOf));
  const sorted = Object.groupBy(files, (_, i) => places[i]);
  // The pattern goes first, so that the rest is entered for it.
  for (const key of ["pattern", "standard", "instrument", "poni", "config"])
    if (sorted[key]) pickers[key].take(sorted[key]);
  if (sorted.standard || sorted.instrument) choose({ mode: sorted.instrument ? "file" : "standard" });
  if (sorted.phases) addStructures(sorted.phases);
}

onOutcome("calibrate", (view, { pattern, given }) => {
  calibrations.set(view.instrument, view);
  amend(`choices ${pattern}`, { calibration: { given, file: view.instrument }, instrument: view.instrument });
  return refreshFolder();
});

// A finished run adds a document. It comes forward only for a user who is waiting for it.
onOutcome("auto", (view, job, key) => {
  if (!job.hasArrived) {
    addDocument("fit", view, key);
    amend(`job ${key}`, { hasArrived: true });
    if (state.screen === "start" && chosenPattern() === job.pattern) openDocument(key);
    else amendDocument(key, { isUnseen: true });
  }
  takeRun(view, { document: key, revision: 1 });
});

byId("instrument-mode").append(modes);
offer(byId("axis"), [
  ["", "As the file says, or else guessed"],
  ...Object.entries(OWN_AXES).map(([name, { label }]) => [name, label]),
]);
byId("part").oninput = ({ target }) => choose({ part: target.value });
byId("start-offer").lastElementChild.onclick = () => (choose(offered().choices), byId("auto").focus());
byId("phase-add").onclick = addTyped;
byId("phase-name").onkeydown = ({ key }) => key === "Enter" && addTyped();
for (const [id, work] of Object.entries({ auto, calibrate, example, "example-too": example }))
  byId(id).onclick = guarded("start", work);
browses(byId("phase-browse"), addStructures, true);
takesDrops(byId("phase-zone"), addStructures);
takesDrops(byId("start"), sortDropped);
