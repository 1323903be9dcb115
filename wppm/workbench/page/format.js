// Values and names as words.

const RAISED = Object.fromEntries([..."0123456789−"].map((digit, i) => [digit, "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"[i]]));

export const powered = (text) =>
  text.replace(/e(−?\d+)/g, (_, power) => ` × 10${[...power].map((c) => RAISED[c]).join("")}`);
export const uncertaintyOf = (entry) => entry.uncertainty ?? entry.esd;
export const withUnit = (label, unit) => (unit ? `${label} (${unit})` : label);
export const entriesOf = (result) => ({ ...result.parameters, ...result.derived, ...result.parameters });

export function words(key) {
  const spaced = key.replaceAll("_", " ");
  return spaced.charAt(0).toUpperCase() + spaced.slice(1);
}

export const codeText = (code) => code.replace("rho-re", "ρ–Re").replaceAll("-", " ");

export function estimateText(entry, unit = "") {
  if (entry?.value == null || entry.hidden) return "–";
  if (entry.limit) {
    // Two digits, rounded so that it stays true.
    const { side, value } = entry.limit;
    const digit = 10 ** (Math.floor(Math.log10(value)) - 1);
    const count = side === "lower" ? Math.floor(value / digit + 1e-9) : Math.ceil(value / digit - 1e-9);
    return `${side === "lower" ? ">" : "<"} ${powered(plain(count * digit, 2))} ${unit}`.trim();
  }
  const uncertainty = uncertaintyOf(entry);
  const isVague = uncertainty > 30 * Math.abs(entry.value) && Math.abs(entry.value) >= 1;
  const figures = isVague
    ? `${plain(entry.value, 3)} ± ${plain(uncertainty, 1)}`
    : uncertainty > 0
      ? withEsd(entry.value, uncertainty)
      : plain(entry.value, entry.held ? 6 : 3);
  return `${powered(figures)} ${unit}`.trim();
}

export function intervalText([low, high]) {
  const [from, to] = [low, high].map((end) => end != null && powered(plain(end, 3)));
  return from && to ? `${from} to ${to}` : from ? `above ${from}` : to ? `below ${to}` : "no limit";
}

// What a value belongs to: "Ni.size.median" is of ["Ni", "size"], and "Ni.a" of ["Ni", ""].
export function ownerOf(name) {
  const parts = name.split(".");
  const own = parts[0] === "patterns" ? 3 : 1;
  const owner = parts.slice(0, own).join(".");
  return [owner, parts.length > own + 1 && !/(^|\.)(instrument|background)$/.test(owner) ? parts[own] : ""];
}

export function ownerTitle(owner) {
  const parts = owner.split(".");
  const last = parts.at(-1);
  const title = ["instrument", "background"].includes(last) ? words(last) : last;
  return parts.length > 1 ? `${title} of ${parts[1]}` : title;
}

// A number as people type it, or else the text itself, which the config then refuses in its own words.
export function typed(text) {
  const number = Number(text.replace(",", ".").replaceAll("−", "-"));
  return text.trim() === "" ? null : Number.isFinite(number) ? number : text;
}

// The options of a menu of X-ray tubes.
export const tubes = (names) =>
  names.map((name) => [name, name.replace(/Ka(1?)$/, (_, alone) => (alone ? " Kα1 alone" : " Kα1 + Kα2"))]);
