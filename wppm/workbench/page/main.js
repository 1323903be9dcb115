// Moving between the screens, and what the page needs at the start.

import { renderBatch } from "./batch.js";
import { documentsOf } from "./documents.js";
import { byId, make } from "./dom.js";
import { refreshFolder } from "./files.js";
import { renderFit } from "./fit.js";
import { release } from "./fits.js";
import { renderHeader } from "./header.js";
import { renderProfiles } from "./profiles.js";
import { renderRuns } from "./runs.js";
import { restore } from "./saving.js";
import { renderStart } from "./start.js";
import { onRender, show, state } from "./store.js";

const SCREENS = { start: renderStart, fit: renderFit, runs: renderRuns, profiles: renderProfiles, batch: renderBatch };

function navigate() {
  const name = Object.hasOwn(SCREENS, location.hash.slice(1)) ? location.hash.slice(1) : "start";
  for (const screen of document.querySelectorAll(".screen")) screen.hidden = screen.id !== name;
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.hash === `#${name}` ? "page" : null;
  if (!document.activeElement.closest("nav")) byId(name).focus({ preventScroll: true });
  show({ screen: name });
  refreshFolder().catch((error) => show({ unsaved: error.message }));
}

function closeMenus(but) {
  for (const menu of document.querySelectorAll(".menu[open]")) {
    if (menu.contains(but)) continue;
    if (!but && menu.contains(document.activeElement)) menu.firstElementChild.focus();
    menu.open = false;
  }
}

for (const type of ["click", "focusin"])
  addEventListener(type, ({ target }) => closeMenus(target instanceof Node ? target : null));
addEventListener("keydown", ({ key }) => key === "Escape" && closeMenus(null));
// A file dropped beside its place would replace the page.
for (const type of ["dragover", "drop"])
  addEventListener(type, (event) => event.dataTransfer.types.includes("Files") && event.preventDefault());
// A field that acts on `change` holds something that the store has not got, from its first key until then.
addEventListener(
  "input",
  ({ target }) =>
    (target.isEdited = Boolean(target.onchange) && target.matches("input:not([type]), [type=text], [type=number]")),
  true,
);
for (const type of ["change", "focusout"]) addEventListener(type, ({ target }) => (target.isEdited = false), true);
addEventListener("pagehide", () => document.activeElement.isEdited && document.activeElement.onchange());

onRender(() => (renderHeader(), SCREENS[state.screen]()));
try {
  await restore();
  for (const [id] of documentsOf("fit")) release(id);
  addEventListener("hashchange", navigate);
  navigate();
} catch (error) {
  byId("notices").append(make("div.error", {}, error.message));
}
