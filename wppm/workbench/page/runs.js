// The list of runs, and two of them side by side.

import { task } from "./api.js";
import { addDocument, documentsOf, isChanging, now, openDocument } from "./documents.js";
import { byId, fill, make, repaint, showError, table } from "./dom.js";
import { downloadLinks, listOfRuns } from "./files.js";
import { codeText, entriesOf, estimateText, ownerOf, uncertaintyOf } from "./format.js";
import { openProfiles } from "./profiles.js";
import { groupRow, notableGroups } from "./results.js";
import { all, get, guarded, put, answer, state } from "./store.js";

const KINDS = { auto: "model found", fit: "fit", mwp: "line profiles" };

const nameOf = ({ specimen, number }) => `${specimen}, run ${number}`;
const ticked = () => get("compared") ?? [];

// A document that has been edited since stays as it is.
async function openRun({ run, kind, specimen }) {
  const kept = await task("stored", { run });
  const isIt = ([, one]) => now(one).run === run && !isChanging(one) && one.path === kept.path;
  const [id] = [...documentsOf("fit"), ...documentsOf("mwp")].find(isIt) ?? [];
  if (!id && kind === "mwp") return openProfiles(kept);
  openDocument(id ?? addDocument("fit", { ...kept, title: specimen }));
}

// The lines that only one of two configs has, under the headings of their tables.
function differences(texts) {
  const [first, second] = texts.map((text) => {
    let heading = "";
    const lines = text
      .split("\n")
      .map((line) => line.replace(/(^|\s)#.*/, "").trim())
      .filter(Boolean);
    return lines.map((line) => `${(heading = line.startsWith("[") && !line.includes(",") ? line : heading)}\n${line}`);
  });
  const only = (own, other, kind, sign) =>
    own.filter((line) => !other.includes(line)).map((line) => [...line.split("\n"), kind, sign]);
  const lines = [...only(first, second, "only-first", "−"), ...only(second, first, "only-second", "+")];
  return [...Map.groupBy(lines, ([heading]) => heading)].map(([heading, own]) => [
    !own.some(([, line]) => line === heading) && make("pre", {}, `  ${heading}`),
    own.map(([, line, kind, sign]) => make(`pre.${kind}`, {}, `${sign} ${line}`)),
  ]);
}

function compare(pair, views) {
  const fields = { ...views[0].fields, ...views[1].fields };
  const entries = views.map(({ result }) => entriesOf(result));
  const row = (name) => {
    const [a, b] = entries.map((own) => own[name]);
    const { label, meaning, unit } = fields[name];
    const spread =
      [a, b].every((entry) => entry && !entry.limit && !entry.hidden) &&
      Math.hypot(uncertaintyOf(a) ?? 0, uncertaintyOf(b) ?? 0);
    return make(
      "tr",
      {},
      make("th", { title: meaning }, label, " ", unit && make("span.quiet", {}, `(${unit})`)),
      [a, b].map((entry) => make("td.number", {}, estimateText(entry), entry?.held && make("small", {}, " held"))),
      make("td.number", {}, spread > 0 && (Math.abs(b.value - a.value) / spread).toFixed(1)),
    );
  };
  const quality = make(
    "tr",
    {},
    make("th", {}, "Agreement"),
    pair.map((run) => make("td", {}, run.quality)),
    make("td"),
  );
  const groups = notableGroups(...views.map(({ result }) => result)).map(([title, names]) => [
    groupRow(title),
    names.map(row),
  ]);
  const changed = differences(views.map(({ text }) => text));
  const apart = make("span", { title: "The difference, over the two uncertainties combined" }, "Uncertainties apart");
  fill(
    byId("comparison"),
    make("h2", {}, `From ${nameOf(pair[0])} to ${nameOf(pair[1])}`),
    changed.length ? changed : make("p.quiet", {}, "The configs are the same."),
    table(["", ...pair.map(nameOf), apart], [quality, groups]),
  );
}

function runRow(run) {
  const tick = make("input", { type: "checkbox", "aria-label": `Compare ${nameOf(run)}`, run: run.run });
  tick.oninput = () =>
    put("compared", tick.checked ? [...ticked().slice(-1), run.run] : ticked().filter((one) => one !== run.run));
  const made = new Date(run.made).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
  const values = run.headline.map((entry) =>
    make(
      "div.number",
      { title: entry.meaning },
      make("small", {}, `${ownerOf(entry.name)[0]} · ${entry.label}`),
      entry.doubt && make("span.badge.warn", {}, codeText(entry.doubt)),
      entry.doubt && " ",
      // Earlier versions kept the numbers.
      entry.text ? `${entry.text} ${entry.unit}` : estimateText(entry, entry.unit),
    ),
  );
  return make(
    "div.run",
    {},
    make(
      "label",
      {},
      tick,
      make("b", {}, ` Run ${run.number}`),
      ` · ${KINDS[run.kind] ?? run.kind}`,
      make("small", {}, made),
      make("small", {}, run.quality),
    ),
    make("div.chips.grow", {}, values, run.status !== "converged" && make("span.badge.warn", {}, run.status)),
    make("button", { "aria-label": `Open ${nameOf(run)}`, onclick: guarded("runs", () => openRun(run)) }, "Open"),
    make("details.menu", {}, make("summary", {}, "Download"), make("div", {}, downloadLinks(run))),
  );
}

export function renderRuns() {
  const { value: runs, error } = listOfRuns(`${state.folder.visits} ${all("job").length}`);
  repaint(byId("run-list"), [JSON.stringify(runs?.map(({ run }) => run))], (list) => {
    const cards = [...Map.groupBy(runs ?? [], ({ specimen }) => specimen)].map(([specimen, own]) =>
      make("section.card", {}, make("h2", {}, specimen), own.map(runRow)),
    );
    const none =
      runs && make("p.nothing", {}, "No runs yet. ", make("a", { href: "#start" }, "Start from a pattern"), ".");
    fill(list, cards.length ? cards : none);
  });
  for (const tick of byId("run-list").querySelectorAll("input")) tick.checked = ticked().includes(tick.run);
  const pair = (runs ?? []).filter(({ run }) => ticked().includes(run)).toReversed();
  const stored = pair.length === 2 ? pair.map(({ run }) => answer("stored", { run })) : [{}];
  const views = stored.map(({ value }) => value);
  byId("comparison").hidden = !views.every(Boolean);
  if (views.every(Boolean)) repaint(byId("comparison"), views, () => compare(pair, views));
  showError(byId("runs-error"), state.errors.runs ?? error ?? stored.find((one) => one.error)?.error);
}
