// Keeping the store's `saved` in the served folder (drafts.py). What has not got there yet is held by the browser.

import { getJson, newKey } from "./api.js";
import { get, notify, onPut, put, render, show, state } from "./store.js";

const [PAUSE, RETRY] = [150, 2000];
const visit = newKey();
const [versions, unsaved] = [new Map(), new Set()];
export const server = { boot: null, root: "" };
let [timer, isSending] = [null, false];

const includes = (later = {}, earlier = {}) => Object.entries(earlier).every(([who, count]) => later[who] >= count);
const entriesOf = (keys) =>
  Object.fromEntries([...keys].map((key) => [key, { version: versions.get(key), value: get(key) ?? null }]));

function take(key, { version, value }) {
  versions.set(key, version);
  if (value === null) state.saved.delete(key);
  else state.saved.set(key, value);
  render();
}

function touch(key) {
  const version = versions.get(key) ?? {};
  versions.set(key, { ...version, [visit]: (version[visit] ?? 0) + 1 });
  unsaved.add(key);
  timer ??= setTimeout(send, PAUSE);
}

// Two tabs have changed one entry. This one's stands, and the other's document is kept beside it.
function settle(key, theirs) {
  const mine = versions.get(key);
  if (includes(mine, theirs.version)) return;
  const counts = Object.entries(theirs.version).map(([who, count]) => [who, Math.max(count, mine[who] ?? 0)]);
  versions.set(key, { ...mine, ...Object.fromEntries(counts) });
  touch(key);
  const texts = (one) => JSON.stringify([one?.history?.map(({ text }) => text), one?.pending]);
  if (!key.startsWith("document ") || !theirs.value || texts(theirs.value) === texts(get(key))) return;
  put(`document ${newKey()}`, { ...theirs.value, title: `${theirs.value.title}, from another tab` });
  notify(`${theirs.value.title} was also edited in another tab. Both are in the list of open fits.`);
}

const heldAs = (who) => `wppm ${server.root} ${who}`;

function hold() {
  try {
    if (unsaved.size) localStorage.setItem(heldAs(visit), JSON.stringify(entriesOf(unsaved)));
    else localStorage.removeItem(heldAs(visit));
    return true;
  } catch {
    return false;
  }
}

function takeHeld() {
  for (const name of Object.keys(localStorage).filter((one) => one.slice(0, -visit.length) === heldAs(""))) {
    for (const [key, entry] of Object.entries(JSON.parse(localStorage.getItem(name)))) {
      const kept = { version: versions.get(key), value: get(key) };
      if (includes(kept.version, entry.version)) continue;
      take(key, entry);
      touch(key);
      settle(key, kept);
    }
    if (hold()) localStorage.removeItem(name);
  }
}

async function send() {
  timer = null;
  hold();
  if (isSending) return;
  isSending = true;
  let trouble = null;
  try {
    // One by one, since a long history takes much of what a request may hold.
    for (const key of [...unsaved]) {
      const sent = versions.get(key);
      const rival = (await getJson("save", {}, JSON.stringify(entriesOf([key]))))[key];
      if (rival) settle(key, rival);
      if (versions.get(key) === sent) unsaved.delete(key);
    }
  } catch (error) {
    trouble = error.lost ? error.message : `Your edits are kept only in this browser. ${error.message}`;
  }
  isSending = false;
  hold();
  if (trouble !== state.unsaved) show({ unsaved: trouble });
  if (unsaved.size) timer ??= setTimeout(send, trouble ? RETRY : PAUSE);
}

// What other tabs have done meanwhile, but for which document they show.
async function catchUp() {
  const { entries } = await getJson("saved").catch(() => ({ entries: {} }));
  for (const [key, entry] of Object.entries(entries)) {
    if (key !== "open" && !unsaved.has(key) && !includes(versions.get(key), entry.version)) take(key, entry);
  }
}

export async function restore() {
  const { entries, ...identity } = await getJson("saved");
  Object.assign(server, identity);
  for (const [key, entry] of Object.entries(entries)) take(key, entry);
  try {
    takeHeld();
  } catch {
    // The browser refuses its storage, or that is damaged: the server's copy is all that there is.
  }
  onPut(touch);
  addEventListener("focus", catchUp);
  addEventListener("pagehide", hold);
  addEventListener("beforeunload", (event) => (state.unsaved || !hold()) && unsaved.size && event.preventDefault());
}
