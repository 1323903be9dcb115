// The numbers of a result: the headline, every value with its budget, the warnings, and the models tried.

import { fill, make, table } from "./dom.js";
import { codeText, entriesOf, estimateText, intervalText, ownerOf, ownerTitle, powered, words } from "./format.js";

const PARTS = {
  noise: "Counting noise, given the model",
  misfit: "What the model leaves unexplained",
  instrument: "Doubt about the instrument's calibration",
  model: "Other models that fit as well",
};

const partsOf = ({ budget, limit, hidden }) =>
  Object.entries((!limit && !hidden && budget) || {}).filter(([, size]) => size > 0);
const partText = ([part, size]) => `${part} ± ${powered(plain(size, 2))}`;

// Each part's share of the variance.
function budgetBar(entry) {
  const parts = partsOf(entry);
  const title = parts.map(partText).join(", ");
  const total = Math.hypot(...parts.map(([, size]) => size));
  const shares = parts.map(([part, size]) => {
    const share = make("i", { className: part in PARTS ? part : "" });
    share.style.width = `${100 * (size / total) ** 2}%`;
    return share;
  });
  return make("div.budget", { title, role: "img", "aria-label": title || "No budget" }, shares);
}

const WHICH_ERROR =
  "Compare like specimens by the uncertainty; for an absolute value add the systematic in quadrature.";

const stateOf = (entry) =>
  entry.held
    ? "held"
    : entry.hidden || (entry.value != null && entry.esd == null && !entry.limit)
      ? "not determined"
      : "";

// `complete` adds the model's part to the budget, where that can be done.
export function showHeadline(box, { result, answers }, complete) {
  const entries = entriesOf(result);
  const value = ({ name, label, text, unit, meaning, systematic, doubt }, owner = "") => {
    const warning = result.warnings.find(({ code, parameter }) =>
      doubt ? code === doubt : parameter === name && !entries[name]?.limit,
    );
    return make(
      "div.answer",
      { title: meaning },
      make(
        "small",
        {},
        `${owner}${label} `,
        warning && make("span.badge.warn", { title: warning.message }, codeText(warning.code)),
      ),
      make("strong", {}, text, " ", make("span", {}, unit)),
      owner && entries[name]?.budget && !entries[name].limit && budgetBar(entries[name]),
      systematic && make("small.systematic", { title: WHICH_ERROR }, `${systematic} systematic`),
    );
  };
  // One phase has a card for each value, and several have one each.
  const phases = [...Map.groupBy(answers, ({ phase }) => phase)];
  const cards =
    phases.length > 1
      ? phases.map(([phase, own]) =>
          make(
            "div.card.phase",
            {},
            make("h2", {}, phase),
            own.map((one) => value(one)),
          ),
        )
      : answers.map((one) => make("div.card", {}, value(one, `${one.phase} · `)));
  const parts = Object.keys(PARTS).filter((part) =>
    Object.values(entries).some(({ budget }) => part in (budget ?? {})),
  );
  const keys = parts.map((part) => make("span.key", { title: PARTS[part] }, make(`i.${part}`), part));
  const lacking = !parts.includes("model") && [
    ". Not yet the choice of model, which may be the most. ",
    complete && make("button.link", { onclick: complete }, "Add it, and keep a run"),
  ];
  fill(
    box,
    cards,
    parts.length > 0 &&
      make("p.caption", {}, lacking ? "± covers" : "± is one standard uncertainty, from", keys, lacking),
  );
}

// `apply` gets a warning's advice as changes to the config.
export function showWarnings(box, warnings, apply) {
  const line = ({ code, message, fix, severity }, ...more) => {
    const title =
      fix &&
      Object.entries(fix)
        .map(([key, value]) => (value === null ? `Remove ${key}` : `Set ${key}`))
        .join("; ");
    const button = fix && apply && make("button", { title, onclick: () => apply(fix) }, "Apply this advice");
    const rest =
      more.length > 0 &&
      make(
        "details",
        {},
        make("summary", {}, `${more.length} more like it`),
        more.map((one) => make("p", {}, one.message)),
      );
    return make(
      "div.warning",
      { "data-severity": severity ?? "" },
      make("div.grow", {}, code && make("b", {}, `${codeText(code).replace(/^[a-z]/, words)}. `), message, rest),
      button,
    );
  };
  const alike = Map.groupBy(warnings, (one) => (one.fix ? one : one.code));
  fill(
    box,
    [...alike.values()].map((group) => (group.length > 2 ? line(...group) : group.map((one) => line(one)))),
  );
}

// The names in groups, without what is held or only serves the fit, such as areas and the background.
export function notableGroups(...results) {
  const entries = results.map(entriesOf);
  const groups = new Map();
  for (const name of new Set(entries.flatMap(Object.keys))) {
    const [owner, effect] = ownerOf(name);
    const isHeld = entries.every((one) => !one[name] || (one[name].held && (!effect || !one[name].value)));
    if (effect === "reflections" || /(^|\.)background$/.test(owner) || (isHeld && /instrument$/.test(owner))) continue;
    const title = ownerTitle(owner) + (effect ? ` · ${words(effect)}` : "");
    groups.set(title, [...(groups.get(title) ?? []), name]);
  }
  return [...groups].sort(([a], [b]) => a.startsWith("Instrument") - b.startsWith("Instrument"));
}

export const groupRow = (title) => make("tr.group", {}, make("th", { colSpan: 9 }, title));

export function showValues(box, { result, fields, answers }) {
  const entries = entriesOf(result);
  const has = (key) => Object.values(entries).some((entry) => entry[key]);
  const [intervals, budgets, { bootstrap }] = [has("interval"), has("budget"), result];
  const row = (name) => {
    const [entry, { label, meaning, unit }] = [entries[name], fields[name]];
    return make(
      "tr",
      {},
      make("th", { title: name }, label, make("small", {}, meaning)),
      make("td.number", {}, estimateText(entry, unit), " ", make("small", {}, stateOf(entry))),
      intervals && make("td.number", { "data-label": "95 %" }, entry.interval && intervalText(entry.interval)),
      bootstrap &&
        make(
          "td.number",
          { "data-label": "Bootstrap" },
          bootstrap[name]?.sd != null && `± ${powered(plain(bootstrap[name].sd, 2))}`,
        ),
      budgets &&
        make(
          "td.number",
          {},
          entry.budget && budgetBar(entry),
          answers.some((one) => one.name === name) &&
            partsOf(entry).map((part) => make("div", {}, make("small", {}, partText(part)))),
        ),
    );
  };
  const headings = [
    "Quantity",
    "Value",
    intervals && "95 % interval, given the model",
    bootstrap && "Bootstrap",
    budgets && "Budget",
  ];
  const rows = notableGroups(result).map(([title, names]) => [groupRow(title), names.map(row)]);
  fill(box, make("h2", {}, "All values"), table(headings.filter(Boolean), rows));
}

// The command that repeats a run, to be copied.
export function showCommand(box, command) {
  const copy = ({ target }) =>
    navigator.clipboard.writeText(command).then(
      () => (target.textContent = "Copied"),
      () => {},
    );
  const heading = make("h2.grow", {}, "To repeat this ", make("small", {}, "in a terminal, in the served folder"));
  fill(
    box,
    command && [
      make("div.row.title", {}, heading, make("button", { onclick: copy }, "Copy")),
      make("code.command", {}, command),
    ],
  );
}

export function showModels(box, view, most = 8) {
  const { result, fields, answers } = view;
  const { models, minima } = result;
  const isKnown = (name) => name in fields && !entriesOf(result)[name].limit;
  const names = answers
    .map(({ name }) => name)
    .filter(isKnown)
    .slice(0, 3);
  const headings = names.map(
    (name) => `${ownerOf(name)[0]} · ${fields[name].label} ${fields[name].unit && `(${fields[name].unit})`}`,
  );
  const figure = (value, digits) => make("td.number", {}, value == null ? "–" : powered(plain(value, digits)));
  const rows = (listed, text, score) =>
    listed.map((one, i) =>
      make(
        "tr",
        {},
        make("th", {}, text(one, i)),
        figure(one.chi2, 5),
        figure(one[score], 3),
        names.map((name) => figure(one.values[name], 3)),
      ),
    );
  fill(
    box,
    models?.length > 0 && [
      make(
        "h2",
        {},
        "Models tried ",
        make("small", {}, "The score is the misfit plus a price for each parameter, above the best one's."),
      ),
      table(
        ["Model", "χ²", "Score", ...headings],
        rows(models.slice(0, most), (one) => one.changed || "The best", "score"),
      ),
      models.length > most &&
        make("button.link", { onclick: () => showModels(box, view, Infinity) }, `Show all ${models.length}`),
    ],
    minima?.length > 0 && [
      make("h2", {}, "Minima found"),
      table(
        ["Minimum", "χ²", "Δχ²/GoF²", ...headings],
        rows(minima, (one, i) => `${i + 1}, reached ${one.hits} times`, "delta"),
      ),
    ],
  );
}
