// The fit screen.

import { cancel, newKey } from "./api.js";
import {
  amendDocument,
  canStep,
  closeDocument,
  documentOf,
  documentsOf,
  isChanging,
  now,
  openDocument,
  openId,
  shownText,
  type,
} from "./documents.js";
import { byId, fill, form, make, offer, repaint, setText, showError } from "./dom.js";
import { tomlEditor } from "./editor.js";
import { showDownloads } from "./files.js";
import { currentFit, edit, fitAgain, fitInProgress, release, shownView } from "./fits.js";
import { entriesOf } from "./format.js";
import { running } from "./jobs.js";
import { setUpModel, showModel } from "./model.js";
import { mapPanel, showPanels } from "./panels.js";
import { PatternPlot } from "./pattern-plot.js";
import { showCommand, showHeadline, showModels, showValues, showWarnings } from "./results.js";
import { answer, state } from "./store.js";

const open = () => openId("fit");
const plot = new PatternPlot(byId("fit-plot"), edit);
const editor = tomlEditor(byId("fit-editor"), "The config, as TOML", (text) => (release(open()), type(open(), text)));
const optionsOf = (id) => ({ budget: true, ...documentOf(id).options });
const showOptions = form(byId("fit-options"), (changes) =>
  amendDocument(open(), { options: { ...optionsOf(open()), ...changes } }),
);

const hasBudget = ({ result }) => Object.values(entriesOf(result)).some(({ budget }) => "model" in (budget ?? {}));
const keep = (options) =>
  edit({ job: newKey(), name: "run", values: { options }, about: { label: `Keeping ${documentOf(open()).title}` } });

// What has been worked out already stays.
const addStudy = (name, view) => () => keep({ ...view.options, budget: hasBudget(view), [name]: true });

function showBar(id, one, fit) {
  const { run, revision } = now(one);
  const titles = documentsOf("fit").map(([key, { title }], i, listed) => {
    const earlier = listed.slice(0, i).filter(([, other]) => other.title === title).length;
    return [key, earlier ? `${title} (${earlier + 1})` : title];
  });
  offer(byId("fit-title"), titles, id);
  [byId("undo").disabled, byId("redo").disabled] = [!canStep(one, -1), !canStep(one, 1)];
  const kept = !isChanging(one) && !one.drag && run;
  const isKeeping =
    running((job) => job.name === "run" && job.document === id && job.revision === revision) && !isChanging(one);
  setText(
    byId("fit-kept"),
    isKeeping ? "Keeping…" : kept ? `Kept as run ${Number(run.split("/").at(-1))}` : "Not yet a run",
  );
  byId("keep").disabled = isKeeping || Boolean(fit?.error && !fit.error.cancelled);
  showDownloads(byId("fit-downloads"), kept);
  showOptions(optionsOf(id));
}

function showTrouble(one, view, fit, isCurrent) {
  const waits = one.blocked.length ? " Your other changes wait until this is mended." : "";
  const error = fit?.error?.cancelled ? "The fit was cancelled." : fit?.error && fit.error.message + waits;
  showError(byId("fit-refusal"), state.errors.fit);
  byId("fit-error").hidden = !error;
  setText(byId("fit-error").firstElementChild, error);
  const [note, asked] = [byId("fit-note"), fitInProgress()];
  const doing = error ? "" : `${asked?.progress ?? "Fitting"}… `;
  note.hidden = isCurrent || Boolean(error && !view);
  setText(note.firstElementChild, doing + (view ? "The results below are from before your last change." : ""));
  note.lastElementChild.hidden = !asked;
}

function showNumbers(view) {
  const { result, panels } = view;
  const entries = entriesOf(result);
  showHeadline(byId("fit-headline"), view, addStudy("budget", view));
  const maps = Object.entries(result.rho_re_maps ?? {}).map(([phase, map]) => mapPanel(phase, map, entries));
  showPanels(byId("fit-panels"), [...panels, ...maps]);
  fill(byId("fit-status"), result.status.replace("-", " ")).classList.toggle("warn", result.status !== "converged");
  fill(byId("fit-quality"), `GoF ${result.gof?.toFixed(3) ?? "–"} · Rwp ${(100 * result.rwp).toFixed(2)} %`);
  if ("dragged" in view) return;
  const count = view.worries.length;
  fill(byId("fit-doubts"), count > 0 && `${count} warning${count > 1 ? "s" : ""}`);
  showWarnings(byId("fit-warnings"), view.worries, (changes) => edit({ set: changes }));
  const isFree = (name) => /\.dislocations\.(rho|re|wilkens_m)$/.test(name) && !result.parameters[name].held;
  byId("fit-map").hidden = Boolean(result.rho_re_maps) || Object.keys(result.parameters).filter(isFree).length < 2;
  byId("fit-map").firstChild.onclick = addStudy("rho_re_map", view);
  const lines = result.summary?.map((line) => make("li", {}, line));
  fill(byId("fit-summary"), lines?.length > 0 && [make("h2", {}, "What the data support"), make("ul", {}, lines)]);
  showValues(byId("fit-values"), view);
  showModels(byId("fit-models"), view);
  showCommand(byId("fit-command"), view.command);
}

// Where the table of materials cannot supply them.
function askForConstants(id, { needsConstants }) {
  const dialog = byId("burgers-dialog");
  if (!needsConstants || dialog.isAsking) return;
  Object.assign(dialog, { returnValue: "", isAsking: true });
  dialog.onclose = () => {
    const [burgers, contrast] = [...dialog.querySelectorAll("input")].map((input) => input.valueAsNumber);
    dialog.isAsking = false;
    amendDocument(id, { needsConstants: null });
    if (dialog.returnValue) edit({ ...needsConstants, burgers, contrast }, id);
  };
  dialog.showModal();
}

export function renderFit() {
  const [screen, id] = [byId("fit"), open()];
  screen.classList.toggle("empty", !id);
  if (!id) return;
  const [one, view, fit] = [documentOf(id), shownView(id), currentFit(id)];
  const isCurrent = Boolean(one.drag ? view?.revision === now(one).revision && !isChanging(one) : fit?.view);
  screen.classList.toggle("stale", !isCurrent);
  screen.classList.toggle("dragging", Boolean(view && "dragged" in view));
  screen.classList.toggle("unfitted", !view);
  screen.ariaBusy = Boolean(one.drag) || !(fit?.view || fit?.error);
  editor.text = shownText(one);
  showBar(id, one, fit);
  showTrouble(one, view, fit, isCurrent);
  const catalogue = answer("catalogue").value;
  repaint(byId("model"), [id, view?.result, fit, one.pending, one.blocked, one.drag?.key, catalogue], () =>
    showModel(id, view, catalogue),
  );
  askForConstants(id, one);
  if (!view) return;
  plot.show(view.patterns, `${id} ${view.title}`);
  repaint(byId("fit-shown"), [view.result], () => showNumbers(view));
}

function close() {
  const one = documentOf(open());
  const isSafe = !isChanging(one) && (now(one).run || one.history.length === 1);
  if (isSafe || confirm(`Close ${one.title}? Its edits are not kept as a run, and will be gone.`))
    closeDocument(open());
}

byId("fit-title").oninput = ({ target }) => openDocument(target.value);
byId("fit-close").onclick = close;
byId("undo").onclick = () => edit({ step: -1 });
byId("redo").onclick = () => edit({ step: 1 });
byId("keep").onclick = () => keep(optionsOf(open()));
byId("fit-error").lastElementChild.onclick = () => fitAgain(open());
byId("fit-note").lastElementChild.onclick = () => cancel(fitInProgress()?.job);
byId("fit-doubts").onclick = () => byId("fit-warnings").focus();
document.addEventListener("keydown", (event) => {
  if (state.screen !== "fit" || !open() || !(event.ctrlKey || event.metaKey)) return;
  const button = { z: event.shiftKey ? "redo" : "undo", y: "redo", s: "keep" }[event.key.toLowerCase()];
  if (!button || (event.target.isEdited && button !== "keep")) return;
  event.preventDefault();
  if (event.target.isEdited) event.target.blur();
  byId(button).click();
});
setUpModel();
