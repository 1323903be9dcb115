// What every screen shows: the jobs that are running, and notices.

import { amendDocument, documentsOf, openDocument } from "./documents.js";
import { arrange, byId, fill, keeper, make, repaint, setText } from "./dom.js";
import { dropJob, isInterrupted, startAgain, stopJob } from "./jobs.js";
import { server } from "./saving.js";
import { all, answer, show, state } from "./store.js";

const keep = keeper();
const button = (text, onclick) => make("button", { onclick }, text);
const notice = (key, text, ...actions) =>
  keep(key, () =>
    make(
      "div.notice",
      {},
      make("span.grow", {}, text),
      actions.map((action) => button(...action)),
    ),
  );

function jobLine([key, { label, stopping }]) {
  const line = keep(key, () =>
    make(
      "div.job",
      {},
      make("span"),
      button("Cancel", () => stopJob(key)),
    ),
  );
  const progress = state.jobs[key]?.progress;
  line.title = setText(line.firstChild, progress ? `${label}: ${progress}` : label).textContent;
  setText(line.lastChild, stopping ? "Stopping…" : "Cancel").disabled = Boolean(stopping);
  return line;
}

const readyNotice = ([id, { title }]) =>
  notice(
    `ready ${id}`,
    `The fit of ${title} is ready.`,
    ["Open it", () => openDocument(id)],
    ["Dismiss", () => amendDocument(id, { isUnseen: false })],
  );

function ownNotice(one) {
  const dismiss = () => show({ notices: state.notices.filter((other) => other !== one) });
  return notice(one, one.text, ["Dismiss", dismiss]);
}

export function renderHeader() {
  const jobs = all("job");
  setText(byId("root"), server.root);
  const { materials = [] } = answer("catalogue").value ?? {};
  repaint(byId("materials"), [materials.length], (list) =>
    fill(
      list,
      materials.map((value) => make("option", { value })),
    ),
  );
  arrange(
    byId("jobs"),
    state.waits.map((wait) => keep(wait, () => make("div.job", {}, make("span", {}, wait.text)))),
    jobs.filter(([, job]) => !isInterrupted(job)).map(jobLine),
  );
  const interrupted = ([key, { label }]) =>
    notice(
      `stopped ${key}`,
      `${label} was interrupted when the server stopped.`,
      ["Start again", () => startAgain(key)],
      ["Dismiss", () => dropJob(key)],
    );
  arrange(
    byId("notices"),
    state.unsaved && keep(state.unsaved, () => make("div.error", {}, state.unsaved)),
    jobs.filter(([, job]) => isInterrupted(job)).map(interrupted),
    documentsOf("fit")
      .filter(([, one]) => one.isUnseen)
      .map(readyNotice),
    state.notices.map(ownNotice),
  );
  keep.sweep();
}
