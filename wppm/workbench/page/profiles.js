// The screen of `wppm mwp`. Its form and its config each follow the other.

import { newKey, task } from "./api.js";
import {
  addDocument,
  amendDocument,
  documentOf,
  documentsOf,
  intend,
  isChanging,
  now,
  openDocument,
  openId,
  shownText,
  type,
} from "./documents.js";
import { byId, offer, repaint, setText, setValue, showError } from "./dom.js";
import { tomlEditor } from "./editor.js";
import { filePicker, filesOf, showDownloads, upload, uploadAll, uploadsDone } from "./files.js";
import { currentFit } from "./fits.js";
import { tubes, typed } from "./format.js";
import { running } from "./jobs.js";
import { showPanels } from "./panels.js";
import { COLOURS } from "./pattern-plot.js";
import { showCommand, showHeadline, showValues, showWarnings } from "./results.js";
import { amend, answer, guarded, state } from "./store.js";

const controls = [...byId("profiles").querySelectorAll("[data-key]")];
const PROFILE = /^[-\d_m]+(\.fourier)?\.dat$/i;

// Each set of profiles has a document of its own, whose `title` is their name. The first has none yet.
function open() {
  if (!openId("mwp")) amend("open", { mwp: addDocument("mwp", { path: "mwp.toml", text: "", title: "" }) });
  return openId("mwp");
}

const editor = tomlEditor(byId("mwp-editor"), "The config of the profile fit, as TOML", (text) => type(open(), text));
const tablesOf = (one) => (one && !isChanging(one) ? answer("tables", { path: one.path, text: now(one).text }) : {});
const sourceOf = (tables) => String(tables.mwp?.profiles ?? tables.pattern?.file ?? "");

function textOf(written = "") {
  if (Array.isArray(written)) return written.map((hkl) => [hkl].flat().join(" ")).join(", ");
  return written.start ?? written;
}

function changesOf(control) {
  const [key, text] = [control.dataset.key, control.value.trim()];
  if (key.startsWith("instrument."))
    return { "instrument.radiation": null, "instrument.wavelength": null, [key]: typed(text) };
  if (key !== "mwp.reflections" || !text) return { [key]: typed(text) };
  const indices = (hkl) => (hkl.trim().match(/\s/.test(hkl.trim()) ? /-?\d+/g : /-?\d/g) ?? []).map(Number);
  return { [key]: text.split(",").map(indices) };
}

const sourceChanges = (name) =>
  state.folder.folders.includes(name)
    ? { "mwp.profiles": name, pattern: null, reference: null, instrument: null }
    : { "mwp.profiles": null, "pattern.file": name || null };

// As on the Start screen, what was entered for other profiles is only offered.
function chooseProfiles(name) {
  const [previous, { title }] = [open(), documentOf(open())];
  const known = name && documentsOf("mwp").findLast(([, one]) => one.title === name && one.path === "mwp.toml");
  if (known && (title || !shownText(documentOf(previous)))) amend("open", { mwp: known[0] });
  else if (title) amend("open", { mwp: addDocument("mwp", { path: "mwp.toml", text: "", title: name }) });
  if (open() !== known?.[0]) amendDocument(open(), { title: name, ...(title && { previous }) });
  if (name) intend(open(), { set: sourceChanges(name) });
}

function takePrevious() {
  const one = documentOf(open());
  intend(open(), { typed: now(documentOf(one.previous)).text, over: shownText(one) });
  intend(open(), { set: sourceChanges(one.title) });
}

const profiles = filePicker(byId("mwp-profiles"), {
  label: "the profiles",
  screen: "profiles",
  multiple: true,
  names: () => [...state.folder.folders, ...filesOf("pattern").filter((name) => !PROFILE.test(name.split("/").at(-1)))],
  store: (files) => (files.length > 1 || PROFILE.test(files[0].name) ? uploadAll(files, "profiles") : upload(files[0])),
  begin: () => chooseProfiles(""),
  choose: chooseProfiles,
});
const reference = filePicker(byId("mwp-reference"), {
  label: "the standard",
  screen: "profiles",
  names: () => filesOf("pattern"),
  choose: (name) => intend(open(), { set: { reference: name ? { file: name } : null } }),
});

function showForm(tables) {
  const [phase, table] = Object.entries(tables.phases ?? {})[0] ?? [];
  const parts = { PHASE: ["phases", phase], CONTRAST: table?.c === undefined ? "c_h00" : "c_hk0" };
  for (const control of controls) {
    const keys = control.dataset.key.split(".").flatMap((part) => parts[part] ?? part);
    setValue(control, textOf(keys.reduce((inner, key) => inner?.[key], tables)));
  }
  setValue(byId("mwp-material"), phase);
  profiles.show(sourceOf(tables));
  reference.show(String(tables.reference?.file ?? ""));
  byId("mwp-whole").hidden = !tables.pattern?.file;
}

function panelOf({ name, x, observed, calculated }, space) {
  const series = [
    { x, y: observed, dots: true, colour: COLOURS.data, label: "data" },
    { x, y: calculated, colour: COLOURS.model, label: "model" },
  ];
  const title = name.replaceAll("_", " ").replaceAll("m", "−");
  if (space === "fourier") return { title: `${title}: Fourier coefficients`, xlabel: "L (nm)", ylabel: "A(L)", series };
  const xlim = extent([x], (i) => calculated[i] > 1e-3);
  return {
    title: `${title}: profile`,
    xlabel: "ΔK (nm⁻¹)",
    ylabel: "Intensity",
    yscale: "log",
    xlim,
    ylim: [5e-4, 1.5],
    series,
  };
}

function showResult(view) {
  const { result, curves, run } = view;
  const kept = run ? ` · kept as run ${Number(run.split("/").at(-1))}` : "";
  byId("mwp-status").textContent = `${result.status} · relative misfit R ${plain(result.r ?? NaN, 3)}${kept}`;
  showHeadline(byId("mwp-headline"), view);
  showWarnings(byId("mwp-warnings"), view.worries);
  showPanels(
    byId("mwp-panels"),
    ["fourier", "intensity"].flatMap((space) => curves[space].map((curve) => panelOf(curve, space))),
  );
  showValues(byId("mwp-values"), view);
  showCommand(byId("mwp-command"), view.command);
}

// The values are those that were kept. The curves are calculated again.
async function reopen(_, { run }) {
  const kept = await task("stored", { run });
  return { ...(await task("mwp", { text: kept.text, path: kept.path, keep: false })), ...kept };
}

export function renderProfiles() {
  const id = openId("mwp");
  const one = documentOf(id);
  offer(byId("mwp-radiation"), [["", "None"], ...tubes(answer("catalogue").value?.radiations ?? [])]);
  editor.text = one ? shownText(one) : "";
  const tables = one ? tablesOf(one) : { value: {} };
  if (tables.value) showForm(tables.value);
  const earlier = tables.value && !tables.value.phases && one?.title && documentOf(one.previous);
  byId("mwp-offer").hidden = !(earlier && tablesOf(earlier).value?.phases);
  setText(byId("mwp-offer").firstElementChild, earlier && `${earlier.title} has a material and options.`);
  const run = one && !isChanging(one) && now(one).run;
  const fitted = one && currentFit(id)?.view;
  const kept = run && !fitted ? answer("reopen profiles", { run }, 0, reopen) : {};
  const view = fitted || kept.value;
  const isBusy = running((job) => job.document === id && job.revision === now(one).revision);
  const hasEarlier = one?.history.some((step) => step.run);
  const nothing = hasEarlier
    ? "The config has changed since its last fit. Fit the profiles again."
    : "The fitted profiles will show here.";
  setText(byId("mwp-empty"), isBusy || (run && !kept.error) ? "Fitting…" : nothing).hidden = Boolean(view);
  byId("mwp-shown").hidden = !view;
  byId("mwp-run").disabled = isBusy;
  if (view) repaint(byId("mwp-shown"), [view], () => showResult(view));
  showDownloads(byId("mwp-downloads"), run);
  showError(byId("mwp-error"), state.errors.profiles ?? tables.error ?? kept.error);
}

async function fit() {
  await uploadsDone();
  const one = documentOf(open());
  const { value: tables } = tablesOf(one);
  if (tables && !sourceOf(tables)) throw new Error("Give the profiles in step 1.");
  if (tables && !tables.phases) throw new Error("Name the material in step 2, or describe the phase in the config.");
  intend(open(), { job: newKey(), name: "mwp", about: { label: `Fitting ${one.title || "the profiles"}` } });
}

export async function openProfiles(kept) {
  const title = sourceOf(await task("tables", { path: kept.path, text: kept.text }));
  openDocument(addDocument("mwp", { ...kept, title }));
}

for (const control of controls) {
  control[control.matches("select") ? "oninput" : "onchange"] = () => intend(open(), { set: changesOf(control) });
}
byId("mwp-material").onchange = () => intend(open(), { material: byId("mwp-material").value.trim() });
byId("mwp-offer").lastElementChild.onclick = takePrevious;
byId("mwp-run").onclick = guarded("profiles", fit);
