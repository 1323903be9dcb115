// The entries of the Start screen. Each pattern has its own, so none passes to the next unless the user asks.

import { typed } from "./format.js";
import { amend, fail, get, put, state } from "./store.js";

// These describe one file, and are not offered for another.
const OF_THE_FILE = ["part", "dataset", "like", "archive", "log", "reference", "truth", "calibration"];

export const chosenPattern = () => get("start")?.pattern ?? "";
export const choicesOf = (pattern = chosenPattern()) => ({
  phases: [],
  mode: "standard",
  ...get(`choices ${pattern}`),
});
export const isFolder = (name) => state.folder.folders.includes(name);
export const isSeries = (pattern = chosenPattern()) => isFolder(pattern) || choicesOf(pattern).part === "all";
export const archiveFor = (source) =>
  `${
    source === "."
      ? "series"
      : source
          .split("/")
          .at(-1)
          .replace(/\.\w+$/, "")
  }-results.h5`;
export const archiveName = (given, source) =>
  given?.trim().replace(/(\.h5)?$/, given.trim() ? ".h5" : "") || archiveFor(source);

export function choose(changes) {
  const { standard } = choicesOf();
  // What a standard is was said of that standard.
  const outdated = standard && "standard" in changes && changes.standard !== standard && { standard_phase: "" };
  fail("start", null);
  amend(`choices ${chosenPattern()}`, { ...outdated, ...changes });
}

// What was entered while there was no pattern is meant for the next one.
export function choosePattern(pattern) {
  const before = chosenPattern();
  if (pattern === before) return;
  if (pattern && get("choices ")) amend(`choices ${pattern}`, get("choices "));
  put("choices ", null);
  amend("start", { pattern, ...(get(`choices ${before}`) && { previous: before }) });
}

// The last pattern's entries that this one lacks.
export function offered() {
  const { previous, pattern } = get("start") ?? {};
  const own = get(`choices ${pattern}`) ?? {};
  const isSet = (value) => (Array.isArray(value) ? value.length > 0 : Boolean(value));
  const hasInstrument = own.standard || own.instrument || own.mode === "none";
  const skipped = [...OF_THE_FILE, ...(hasInstrument ? ["mode", "standard", "standard_phase", "instrument"] : [])];
  const entries = Object.entries((pattern && previous !== pattern && get(`choices ${previous}`)) || {});
  const lacking = entries.filter(([key, value]) => isSet(value) && !isSet(own[key]) && !skipped.includes(key));
  return {
    previous,
    choices: own.hasRun || !previous ? {} : Object.fromEntries(lacking.filter(([key]) => key !== "hasRun")),
  };
}

// Those of these fields that are filled in.
export function filled(choices, ...names) {
  const values = names.map((name) => [name, choices[name]?.trim?.() ?? choices[name]]);
  return Object.fromEntries(values.filter(([, value]) => value));
}

// How the pattern's file is read. For a stress, no sector is to be chosen.
export function readingOf(pattern, choices) {
  const image = choices.poni ? filled(choices, "poni", "mask") : {};
  if (choices.poni && choices.polarization) image.polarization = typed(choices.polarization);
  if (choices.poni && choices.sectors && !choices.stress) image.sectors = typed(choices.sectors);
  return {
    file: pattern,
    ...filled(choices, "dataset", "columns"),
    ...(isFolder(pattern) && filled(choices, "like")),
    ...image,
  };
}

export function beamOf({ radiation, wavelength = "" }) {
  return radiation === "wavelength" ? { wavelength: typed(wavelength) } : radiation ? { radiation } : {};
}
