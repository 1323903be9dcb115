// The fits' values and the metadata, made ready to plot.

const COMPANIONS = ["", ".uncertainty", ".low", ".high", ".lower_limit", ".upper_limit"];

// Whether one of a fit's warnings, each CODE:NAME, says that this value means nothing.
const undermines = (warnings, name) => warnings.split(" ").some((word) => campaign.voids.get(word)?.includes(name));

// Those to quote first, then the phases' own, and the held ones last.
function rankOf(name) {
  if (campaign.held.includes(name)) return 4;
  if (campaign.quoted.includes(name)) return -1;
  if (/(^|\.)background\./.test(name)) return 3;
  return /\.reflections\.|instrument\./.test(name) ? 2 : +/\.present$|^series\./.test(name);
}

const ranked = (names) => [...names].sort((a, b) => rankOf(a) - rankOf(b));

// A name with * stands for that value of every reflection, or of every phase.
const familyOf = (name) => name.replace(/\.reflections\.[^.]+\./, ".reflections.*.");
const membersOf = (name) =>
  campaign.places.has(name) ? [name] : (campaign.alike.get(name) ?? [...campaign.units.keys()].filter((n) => familyOf(n) === name));
const indicesOf = (name) => name.split(".").at(-2).replaceAll("m", "−").replaceAll("_", " ");
const presenceOf = (name) => (campaign.units.has(name) && !name.endsWith(".present") ? `${campaign.owners.get(name)}.present` : "");
const labelOf = (name) => campaign.labels.get(name) ?? campaign.labels.get(membersOf(name)[0])?.replace(/( of)?( −?\d+){3}$/, "") ?? name;
const refinedNames = () => ranked(campaign.units.keys()).filter((name) => !campaign.held.includes(name));
const familyNames = () => [...new Set(refinedNames().map(familyOf))].filter((name) => !campaign.places.has(name));
const unitOf = (name) => campaign.units.get(membersOf(name)[0]) ?? campaign.metadataUnits.get(name);

// In plain words, and with its own name where those would not tell it from another.
function offerValues(select, withFamilies) {
  const words = (name) => `${campaign.alike.has(name) ? "All phases" : campaign.owners.get(membersOf(name)[0])}: ${labelOf(name)}`;
  const counts = new Map();
  for (const name of campaign.units.keys()) counts.set(words(name), (counts.get(words(name)) ?? 0) + 1);
  const text = (name) => (counts.get(words(name)) > 1 ? `${words(name)} (${name})` : words(name));
  offer(select, "Every phase", withFamilies ? [...campaign.alike.keys()] : [], words);
  offer(select, "Every reflection", withFamilies ? familyNames() : [], words);
  offer(select, "Values", refinedNames(), text);
  offer(select, "Quality", ["gof", "rwp", "chi2", "iterations", "evaluations", "seconds"]);
  offer(select, "Metadata", campaign.metadata.filter((name) => !campaign.places.get(name)[1]));
  offer(select, "Held", [...campaign.units.keys()].filter((name) => campaign.held.includes(name)), text);
}

// One value over all frames. Where the fit gives an interval, that is the bar; an open end runs off the plot.
async function curveOf(name) {
  const wanted = [...[...COMPANIONS, ".shared"].map((suffix) => name + suffix), "warnings", "breaks", presenceOf(name)];
  const [values, errors, lows, highs, leasts, mosts, shared, warnings, breaks, present] = await Promise.all(wanted.map((n) => campaign.column(n)));
  const ends = (bounds, sign) =>
    values.map((value, i) => {
      if (Number.isFinite(lows?.[i]) || Number.isFinite(highs?.[i])) return Number.isFinite(bounds[i]) ? bounds[i] : sign * Infinity;
      return value + sign * (errors?.[i] ?? NaN);
    });
  const refined = Boolean(errors) && !campaign.held.includes(name) && !name.endsWith(".amount");
  const marks = Array.from(values, (_, i) => (Number.isFinite(leasts?.[i]) ? "△" : Number.isFinite(mosts?.[i]) ? "▽" : ""));
  const voided = new Set([...new Set(warnings)].filter((text) => undermines(text, name)));
  return {
    name,
    limitMarks: marks,
    y: values.map((value, i) => (marks[i] ? (marks[i] === "△" ? leasts : mosts)[i] : value)),
    low: ends(lows, -1),
    high: ends(highs, 1),
    own: shared?.map((part, i) => Math.sqrt(Math.max(0, errors[i] ** 2 - part ** 2))),
    absent: Array.from(values, (_, i) => present?.[i] === 0),
    doubtful: Array.from(warnings, (text, i) => refined && !marks[i] && (!(errors[i] >= 0) || voided.has(text))),
    broken: Array.from(warnings, (_, i) => Boolean(breaks?.[i])),
  };
}

// Each metadata column that differs between frames, with its distinct values.
async function coordinatesOf() {
  const listed = campaign.metadata.map(async (name) => {
    const values = await campaign.column(name);
    const levels = [...new Set(values)].filter((value) => value !== "" && !Number.isNaN(value));
    const isText = Array.isArray(values);
    return { name, values, isText, levels: isText ? levels : levels.sort((p, q) => p - q) };
  });
  return (await Promise.all(listed)).filter(({ levels }) => levels.length > 1);
}
