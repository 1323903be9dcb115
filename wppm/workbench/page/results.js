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
export function showHeadline(box, { result, fields, headline }, complete) {
  const entries = entriesOf(result);
  const cards = headline.map((name) => {
    const [entry, { label, unit, meaning }] = [entries[name], fields[name]];
    const doubt = result.warnings.find(
      ({ code, parameter }) => code === entry.void || `${name}.`.startsWith(`${parameter}.`),
    );
    const [figures, power] = estimateText(entry).split(" × ");
    const rest = [power && `× ${power}`, unit, stateOf(entry)].filter(Boolean).join(" ");
    return make(
      "div.card",
      { title: meaning },
      make(
        "small",
        {},
        `${ownerOf(name)[0]} · ${label} `,
        doubt && make("span.badge.warn", { title: doubt.message }, codeText(doubt.code)),
      ),
      make("strong", {}, figures, " ", make("span", {}, rest)),
      entry.budget && budgetBar(entry),
      entry.systematic > 0 &&
        !entry.limit &&
        make(
          "small",
          { title: WHICH_ERROR },
          `± ${Math.round((100 * entry.systematic) / Math.abs(entry.value))} % systematic`,
        ),
    );
  });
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
  const line = ({ code, message, fix }, ...more) => {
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
      {},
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

export function showValues(box, { result, fields, headline }) {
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
      intervals && make("td.number", {}, entry.interval && intervalText(entry.interval)),
      bootstrap && make("td.number", {}, bootstrap[name]?.sd != null && `± ${powered(plain(bootstrap[name].sd, 2))}`),
      budgets &&
        make(
          "td.number",
          {},
          entry.budget && budgetBar(entry),
          headline.includes(name) && partsOf(entry).map((part) => make("div", {}, make("small", {}, partText(part)))),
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
  const { result, fields, headline } = view;
  const { models, minima } = result;
  const names = headline.filter((name) => !entriesOf(result)[name].limit).slice(0, 3);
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
