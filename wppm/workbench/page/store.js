// The one store. Screens read it when they render, and keep nothing of their own.
//
// `saved` is what the user did, as JSON by key. It is never changed in place, and saving.js takes it to the server:
//   "document ID"   a config, with its history and the edits that wait (documents.js)
//   "job ID"        work that the server has been asked for, until its outcome is taken (jobs.js)
//   "choices FILE"  the Start screen's entries for one pattern
//   any other       a form
// The rest can be worked out again.

import { task } from "./api.js";

export const state = {
  saved: new Map(),
  screen: null,
  folder: { files: [], folders: [], uploadBytes: Infinity, visits: 0 },
  // By document and revision (fits.js), by job (jobs.js), and by screen.
  fits: new Map(),
  jobs: {},
  errors: {},
  notices: [],
  waits: [],
  unsaved: null,
};

const [renderers, watchers, answers] = [[], [], new Map()];
const MOST_ANSWERS = 40;
let isDue = false;

export const onRender = (renderer) => renderers.push(renderer);
export const onPut = (watcher) => watchers.push(watcher);

// However many changes an event makes, the page is rendered once, before the next event.
export function render() {
  if (isDue) return;
  isDue = true;
  queueMicrotask(() => {
    isDue = false;
    if (state.screen) for (const renderer of renderers) renderer();
  });
}

export const get = (key) => state.saved.get(key);
export const all = (kind) =>
  [...state.saved]
    .filter(([key]) => key.startsWith(`${kind} `))
    .map(([key, value]) => [key.slice(kind.length + 1), value]);

// null removes the entry.
export function put(key, value) {
  if (value === null) state.saved.delete(key);
  else state.saved.set(key, value);
  for (const watcher of watchers) watcher(key);
  render();
}

export const amend = (key, changes) => put(key, { ...get(key), ...changes });

export function show(changes) {
  Object.assign(state, changes);
  render();
}

export const fail = (screen, error) =>
  show({ errors: { ...state.errors, [screen]: error?.cancelled ? null : error?.message } });

// A line under the header.
export const notify = (text) => show({ notices: [...state.notices, { text }] });

// An event handler whose failure shows on its screen.
export function guarded(screen, work) {
  return async (...values) => {
    fail(screen, null);
    try {
      await work(...values);
    } catch (error) {
      fail(screen, error);
    }
  };
}

// The server's answer to exactly this question: {value}, {error}, or {} until it comes. A screen that shows only
// such answers cannot show one that belongs to other inputs. A new `edition` asks again, and shows the old meanwhile.
export function answer(name, values, edition = 0, ask = task) {
  const key = JSON.stringify([name, values]);
  const known = answers.get(key) ?? { reply: {} };
  answers.delete(key);
  answers.set(key, known);
  if (answers.size > MOST_ANSWERS) answers.delete(answers.keys().next().value);
  if (known.edition !== edition && !known.asked) {
    const settle = (reply) => (Object.assign(known, { reply, edition, asked: null }), render(), reply);
    known.asked = ask(name, values).then(
      (value) => settle({ value }),
      (error) => settle({ error: error.message }),
    );
  }
  return known.reply;
}

// The same, waited for.
export async function answered(name, values, edition) {
  const reply = answer(name, values, edition);
  const { value, error } = (await answers.get(JSON.stringify([name, values])).asked) ?? reply;
  if (error) throw new Error(error);
  return value;
}
