// The open configs. Whatever the user does to one is an intent, which waits in its queue and is applied in order.
//
// A document is {kind, path, title, history, place, revisions, pending, blocked}. Each step of its history is
// {revision, text}, with the `run` that keeps it, if one does. An intent is one of tasks/edits.py, or
//   {typed, over}   the editor's text, and the one that it showed before
//   {step: ±1}      undo or redo
//   {job, name, …}  start this job on the text as it is by then

import { newKey, task } from "./api.js";
import { startJob } from "./jobs.js";
import { all, amend, fail, get, onRender, put, render, show } from "./store.js";

const TYPING_PAUSE = 450;
const [MOST_STEPS, MOST_CHARACTERS] = [500, 1_500_000];
const SCREENS = { fit: "fit", mwp: "profiles" };
// The intent that the server has, and the time of the last key, by document.
const [sent, lastKey] = [new Map(), new Map()];

export const documentOf = (id) => get(`document ${id}`);
export const openId = (kind) => (documentOf(get("open")?.[kind]) ? get("open")[kind] : null);
export const documentsOf = (kind) =>
  all("document")
    .filter(([, one]) => one.kind === kind)
    .sort(([, a], [, b]) => a.made - b.made);
export const now = ({ history, place }) => history[place];
export const shownText = (one) => one.pending.findLast((intent) => "typed" in intent)?.typed ?? now(one).text;
export const isTyping = (id) => performance.now() - (lastKey.get(id) ?? -Infinity) < TYPING_PAUSE;
export const isChanging = (one) => one.pending.some((intent) => !intent.job);
export const amendDocument = (id, changes) => documentOf(id) && amend(`document ${id}`, changes);

export function addDocument(kind, { path, text, title = path, run, options }, id = newKey()) {
  const history = [{ revision: 1, text, run }];
  const fresh = {
    kind,
    path,
    title,
    options,
    history,
    place: 0,
    revisions: 1,
    pending: [],
    blocked: [],
    made: Date.now(),
  };
  if (!documentOf(id)) put(`document ${id}`, fresh);
  return id;
}

export function openDocument(id) {
  const { kind } = documentOf(id);
  amend("open", { [kind]: id });
  if (documentOf(id).isUnseen) amendDocument(id, { isUnseen: false });
  fail(SCREENS[kind], null);
  location.hash = SCREENS[kind];
}

export function closeDocument(id) {
  const { kind } = documentOf(id);
  put(`document ${id}`, null);
  amend("open", { [kind]: documentsOf(kind).at(-1)?.[0] ?? null });
}

// null says that it no longer holds.
export function markRun(id, revision, run) {
  const history = documentOf(id)?.history.map((step) => (step.revision === revision ? { ...step, run } : step));
  amendDocument(id, { history });
}

export function intend(id, intent) {
  const { pending, kind } = documentOf(id);
  if (!intent.job) lastKey.delete(id);
  fail(SCREENS[kind], null);
  amendDocument(id, { pending: [...pending, intent] });
}

export function type(id, typed) {
  const one = documentOf(id);
  const last = one.pending.at(-1);
  const joins = last && "typed" in last && last !== sent.get(id);
  const intent = joins ? { ...last, typed } : { typed, over: shownText(one), goesOn: isTyping(id) };
  intend(id, intent);
  amendDocument(id, { pending: [...one.pending.slice(0, joins ? -1 : undefined), intent] });
  lastKey.set(id, performance.now());
  setTimeout(render, TYPING_PAUSE + 5);
}

export const canStep = (one, way) =>
  one.history[one.place + way] !== undefined || isChanging(one) || (way < 0 && one.blocked.length > 0);

// A burst of typing is one step. A new text lets the intents that were blocked try again.
function withText(one, text, { goesOn }) {
  if (text === now(one).text) return one;
  const history = [
    ...one.history.slice(0, one.place + (goesOn && one.place ? 0 : 1)),
    { revision: one.revisions + 1, text },
  ];
  history.splice(
    0,
    history.length - Math.max(2, Math.min(MOST_STEPS, Math.floor(MOST_CHARACTERS / (text.length + 1)))),
  );
  const pending = [...one.pending, ...one.blocked];
  return { ...one, history, place: history.length - 1, revisions: one.revisions + 1, pending, blocked: [] };
}

function stepped(one, way) {
  if (way < 0 && one.blocked.length) return { ...one, blocked: one.blocked.slice(0, -1) };
  return one.history[one.place + way] ? { ...one, place: one.place + way } : one;
}

async function ask(id, one, intent) {
  const { known, ...meant } = intent;
  sent.set(id, intent);
  const reply = await task("edit", { path: one.path, text: now(one).text, kind: one.kind, intent: meant, known }).catch(
    (error) => ({ error }),
  );
  if (reply.error?.lost)
    return (show({ unsaved: reply.error.message }), setTimeout(() => (sent.delete(id), render()), 2000));
  sent.delete(id);
  render();
  // It may have been closed, or changed in another tab.
  if (documentOf(id)?.pending[0] !== intent) return;
  const rest = { ...documentOf(id), pending: documentOf(id).pending.slice(1) };
  if (reply.blocked) return put(`document ${id}`, { ...rest, blocked: [...rest.blocked, intent] });
  put(`document ${id}`, withText(rest, reply.text ?? intent.typed ?? now(rest).text, intent));
  if (!reply.error) return;
  if (
    intent.switch?.endsWith(".dislocations") &&
    !intent.burgers &&
    reply.error.message.includes("dislocations.burgers")
  )
    amendDocument(id, { needsConstants: meant });
  else fail(SCREENS[one.kind], new Error(`That change was not made. ${reply.error.message}`));
}

function advance(id) {
  for (let one = documentOf(id); one.pending.length && !sent.has(id); one = documentOf(id)) {
    const [intent, ...pending] = one.pending;
    const [rest, { text, revision }] = [{ ...one, pending }, now(one)];
    if (intent.step) put(`document ${id}`, stepped(rest, intent.step));
    else if (intent.over === text) put(`document ${id}`, withText(rest, intent.typed, intent));
    else if (intent.job) {
      const about = { screen: SCREENS[one.kind], document: id, revision, ...intent.about };
      startJob(intent.name, { path: one.path, text, ...intent.values }, about, intent.job);
      put(`document ${id}`, rest);
    } else ask(id, one, intent);
  }
}

onRender(() => all("document").forEach(([id]) => advance(id)));
