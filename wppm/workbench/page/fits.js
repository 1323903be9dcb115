// The results of documents. Each is filed under its document and revision, so a late one can displace nothing.

import { cancel, newKey, task } from "./api.js";
import { amendDocument, documentOf, intend, isChanging, isTyping, markRun, now, openId } from "./documents.js";
import { onOutcome } from "./jobs.js";
import { onRender, render, state } from "./store.js";

const MOST_FITS = 16;
const NUMBERS_EVERY = 150;
// What was on screen last, by document. It stays, marked as out of date, until the next is ready.
const latest = new Map();
// One request at a time: {key, job, isLive}.
let asked = null;

const keyOf = (id, revision = now(documentOf(id)).revision) => `${id} ${revision}`;

// {view}, {error} or, on the way to either, {tables}. Nothing while edits wait.
export const currentFit = (id) => (isChanging(documentOf(id)) ? undefined : state.fits.get(keyOf(id)));

// In a drag, the fit of the current revision with the dragged value.
export function shownView(id) {
  const view = !documentOf(id).drag && currentFit(id)?.view;
  if (view) latest.set(id, view);
  return latest.get(id);
}

export function file(id, revision, fit) {
  const key = keyOf(id, revision);
  state.fits.delete(key);
  state.fits.set(key, fit.view ? { tables: fit.view.tables, view: { ...fit.view, revision } } : fit);
  if (state.fits.size > MOST_FITS) state.fits.delete(state.fits.keys().next().value);
  render();
}

export function fitAgain(id) {
  state.fits.delete(keyOf(id));
  render();
}

const knownOf = (id) =>
  Object.fromEntries(Object.entries(latest.get(id)?.result.parameters ?? {}).map(([name, { value }]) => [name, value]));

export function release(id) {
  const { drag } = documentOf(id) ?? {};
  if (!drag) return;
  amendDocument(id, { drag: null });
  intend(id, { hold: drag.hold, value: drag.value, known: drag.known });
}

// An intent of the open fit.
export function edit(intent, id = openId("fit")) {
  release(id);
  intend(id, intent.step || intent.job ? intent : { ...intent, known: knownOf(id) });
}

// Until it is released, a drag changes the curve and not the text.
export function drag(hold, value, id = openId("fit")) {
  if (documentOf(id).drag?.hold !== hold) release(id);
  amendDocument(id, { drag: { key: newKey(), known: knownOf(id), ...documentOf(id).drag, hold, value } });
}

// The last step of a drag that was asked for, and when numbers last came.
let [followed, countedAt] = [null, 0];

// The curve has the right of way. The numbers follow when the hand rests, and now and then while it moves.
async function followDrag(id, one) {
  const { key, hold, value } = one.drag;
  const { text, revision } = now(one);
  const ask = (numbers) =>
    task("follow", { drag: key, path: one.path, text, hold, value, known: knownOf(id), numbers });
  const update = (changes) => {
    if (documentOf(id)?.drag?.key !== key || !latest.has(id)) return;
    latest.set(id, { ...latest.get(id), ...changes, revision, dragged: value });
    render();
  };
  followed = one.drag;
  try {
    const { patterns } = await ask(false);
    update({ patterns: patterns.map((curves, i) => ({ ...latest.get(id)?.patterns[i], ...curves })) });
    const hasMoved = () => documentOf(id)?.drag !== one.drag;
    if (!hasMoved()) await new Promise((painted) => requestAnimationFrame(() => setTimeout(painted, 10)));
    if (hasMoved() && performance.now() - countedAt < NUMBERS_EVERY) return;
    update(await ask(true));
    countedAt = performance.now();
  } catch {
    // A value outside the model has no curve. If the drag ends there, its fit says why.
  }
}

async function fit(id, one, job) {
  const { text, revision, run } = now(one);
  const earlier = () => state.fits.get(keyOf(id, revision));
  // A run's result, with its studies, may have come meanwhile.
  const offer = (outcome) => earlier()?.view || file(id, revision, { ...earlier(), ...outcome });
  const progress = (text) => ((asked.progress = text), render());
  try {
    const view = await (run
      ? task("reopen", { run }, { job })
      : task("refit", { path: one.path, text }, { job, progress, partial: ({ tables }) => offer({ tables }) }));
    // The files have changed since that run.
    if (view.path !== one.path) markRun(id, revision, null);
    else offer({ view });
  } catch (error) {
    if (run && !error.cancelled && !error.lost) markRun(id, revision, null);
    else if (!asked.isOvertaken) offer({ error });
  }
}

export const fitInProgress = () => (asked && !asked.isLive && !asked.isOvertaken ? asked : null);

function keepUp() {
  const id = state.screen === "fit" && openId("fit");
  const one = documentOf(id);
  const isReady = one && !isChanging(one) && !isTyping(id);
  const { view, error } = (isReady && currentFit(id)) || {};
  const key = isReady && (one.drag ? one.drag !== followed && one.drag : !view && !error && keyOf(id));
  if (fitInProgress() && state.screen === "fit" && asked.key !== key) {
    asked.isOvertaken = true;
    cancel(asked.job);
  }
  if (asked || !key) return;
  asked = { key, job: newKey(), isLive: Boolean(one.drag) };
  (one.drag ? followDrag(id, one) : fit(id, one, asked.job)).finally(() => ((asked = null), render()));
}

export function takeRun(view, { document: id, revision }) {
  file(id, revision, { view });
  if (view.run) markRun(id, revision, view.run);
}

onOutcome("run", takeRun);
onOutcome("mwp", takeRun);
onRender(keepUp);
