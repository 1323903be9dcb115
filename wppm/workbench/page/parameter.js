// One parameter: its value, a slider, and whether it is held.

import { make, setValue } from "./dom.js";
import { estimateText, typed, uncertaintyOf, withUnit } from "./format.js";
import { drag, edit, release } from "./fits.js";

const STEPS = 400;

// A slider reaches about as far as the fit itself would step at once.
function reachOf({ value, ...entry }, { limits = [], log, step }) {
  const [low, high] = [limits[0] ?? -Infinity, limits[1] ?? Infinity];
  const isLog = log && value > 0;
  const width =
    step ?? (Math.max(Math.abs(value), 10 * (uncertaintyOf(entry) ?? 0)) || Math.min(1, (high - low) / 100));
  const ends = isLog
    ? [value * Math.exp(-width), value * Math.exp(width)]
    : log
      ? [low, low * 1e9]
      : [value - width, value + width];
  const { to, from } = SCALES[log ? "log" : "linear"];
  const [start, end] = [Math.max(low, ends[0]), Math.min(high, ends[1])].map(to);
  const valueAt = (place) => {
    const [exact, next] = [place, place + 1].map((at) => from(start + ((end - start) * at) / STEPS));
    const digits = Math.ceil(Math.log10(Math.abs(exact) / (next - exact) + 1)) + 1;
    return Math.max(low, Math.min(high, Number(exact.toPrecision(Math.min(12, digits) || 6))));
  };
  return { valueAt, placeOf: (shown) => Math.max(-1, (STEPS * (to(shown) - start)) / (end - start)) };
}

// Enough digits to show the uncertainty.
function digitsOf(entry) {
  const uncertainty = uncertaintyOf(entry);
  if (!(uncertainty > 0 && entry.value)) return 7;
  return Math.max(
    3,
    Math.min(9, Math.floor(Math.log10(Math.abs(entry.value))) - Math.floor(Math.log10(uncertainty)) + 2),
  );
}

export function parameterRow(id, name, field, owner) {
  const title = `${owner} ${withUnit(field.label, field.unit)}`;
  const box = make("input", { type: "text", inputMode: "decimal", "aria-label": title });
  const slider = make("input", { type: "range", min: 0, max: STEPS, "aria-label": `Drag ${title}` });
  const [toggle, spread] = [make("button"), make("small")];
  const label = make("span", {}, field.label, " ", field.unit && make("span.quiet", {}, `(${field.unit})`));
  const row = make("div.parameter", { "data-name": name }, label, box, toggle, slider, spread);
  let [entry, reach] = [null, null];

  box.onchange = () => {
    const value = typed(box.value);
    edit(value === null ? { free: name, value: entry.value } : { hold: name, value }, id);
  };
  slider.oninput = () => {
    const value = reach.valueAt(slider.valueAsNumber);
    box.value = slider.ariaValueText = plain(value);
    drag(name, value, id);
  };
  // A slider that comes back to where it began sends no change.
  slider.onchange = slider.onpointerup = slider.onblur = () => release(id);
  toggle.onclick = () => {
    const value = Number(entry.value.toPrecision(entry.held ? 10 : digitsOf(entry) + 1));
    edit(entry.held ? { free: name, value } : { hold: name, value }, id);
  };

  // `meant` is the user's last intent for it, if that has not been fitted yet.
  row.update = (fitted, newField, meant) => {
    const isMeant = Number.isFinite(meant?.value);
    [entry, row.field] = [isMeant ? { value: meant.value, held: "hold" in meant } : fitted, newField];
    const { tied } = newField;
    row.classList.toggle("held", Boolean(entry.held || tied));
    toggle.textContent = tied ? "Tied" : entry.held ? "Held" : "Free";
    toggle.title = tied
      ? "It follows an expr in the config"
      : entry.held
        ? "Held: click to refine it"
        : "Refined: click to hold it";
    toggle.ariaLabel = `${title}: ${toggle.textContent}`;
    box.disabled = slider.disabled = toggle.disabled = Boolean(tied) || entry.value === null;
    const uncertainty = uncertaintyOf(entry);
    spread.textContent =
      entry.held || isMeant
        ? ""
        : entry.limit
          ? estimateText(entry)
          : uncertainty > 0 && !entry.hidden
            ? `± ${plain(uncertainty, 2).replace(/^(\d)(e|$)/, "$1.0$2")}`
            : "undetermined";
    if (entry.value === null) return;
    setValue(box, (slider.ariaValueText = plain(entry.value, digitsOf(entry))));
    if (isMeant && reach) return;
    const place = reach?.placeOf(entry.value);
    if (!(place > 0.02 * STEPS && place < 0.98 * STEPS)) reach = reachOf(entry, newField);
    slider.value = reach.placeOf(entry.value);
  };
  return row;
}
