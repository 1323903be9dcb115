// The model as controls: a switch for each effect, and a row for each parameter.

import { documentOf } from "./documents.js";
import { arrange, byId, fill, keeper, make, offer, repaint, setText, setValue } from "./dom.js";
import { currentFit, edit } from "./fits.js";
import { ownerOf, ownerTitle, typed, withUnit, words } from "./format.js";
import { parameterRow } from "./parameter.js";

const EFFECTS = {
  size: ["Crystallite size", "Broadens all lines alike in Q."],
  dislocations: ["Dislocations", "Strain that grows with Q and differs between reflections, by Wilkens's model."],
  microstrain: [
    "Microstrain",
    "Strain of unknown origin, for when dislocations are not the cause. Use one or the other.",
  ],
  faults: ["Stacking faults", "Shift and broaden some lines of fcc, bcc and hcp phases."],
  grain_stress: [
    "Stress between grains",
    "Stress that differs from grain to grain broadens the compliant directions most.",
  ],
  undeformed: ["Undeformed share", "Recrystallised grains without dislocations, which give each line a sharp core."],
  composition: ["Spread of composition", "Cells that differ from place to place broaden lines in proportion to Q."],
  tetragonality: ["Tetragonality", "Splits the lines of a cubic phase, as in martensite."],
  stress: ["Macrostress", "Shifts lines according to their direction and stiffness."],
  antiphase: ["Antiphase domains", "Broaden only the superlattice lines of an ordered alloy."],
  custom: ["Own formula", "The C(L) that the config spells out."],
  thermal: ["Thermal scattering", "Diffuse scattering under the lines. Left out, it passes for strain."],
};
const HINT =
  "Drag or type a value to hold it, and watch the rest refit. Click Held to free it again. Point at anything to read what it means.";
const USUAL = ["size", "dislocations", "microstrain", "faults"];
const SELDOM = /\.(axis\.[uvw]|rotation|volume_fractions\.\d+)$/;

const keep = keeper();
// The last intent for each control, until a fit has caught up with them all.
let [meant, meantFor] = [new Map(), null];

const targetOf = (intent) =>
  intent.hold ?? intent.free ?? intent.switch ?? intent.choose ?? Object.keys(intent.set ?? {}).at(-1);
const box = (key, selector, ...children) =>
  arrange(
    keep(key, () => make(selector)),
    children,
  );

function switchRow(id, key, phase, written) {
  const effect = key.split(".").at(-1);
  const row = keep(`${id} switch ${key}`, () => {
    const [label, meaning] = EFFECTS[effect] ?? [words(effect), "The manual describes it."];
    const input = make("input", { type: "checkbox", role: "switch" });
    // A click renders before its `change`, so the intent is taken from the first of its events.
    input.oninput = () => edit({ switch: key, on: input.checked, phase }, id);
    return Object.assign(make("label", {}, label, input), { field: { label, meaning } });
  });
  row.lastChild.checked = meant.get(key)?.on ?? Boolean(written);
  return row;
}

function choice(id, key, offered, written) {
  const field = keep(`${id} choice ${key}`, () => {
    const select = make("select", { oninput: () => edit({ choose: key, value: select.value }, id) });
    return make("label.field", {}, words(key.split(".").at(-1)), select);
  });
  const chosen = meant.get(key)?.value ?? written;
  offer(
    field.lastChild,
    [...new Set([...offered, chosen])].map((value) => [value, words(String(value))]),
    chosen,
  );
  return field;
}

function folded(key, title, ...children) {
  const details = keep(`folded ${key}`, () => make("details.effect", {}, make("summary", {}, title)));
  return arrange(details, details.firstChild, children);
}

function degreeField(id, owner, names) {
  const [key, count] = [`${owner}.degree`, names.filter((name) => name.startsWith(`${owner}.coefficients.`)).length];
  const field = keep(`${id} ${key}`, () => {
    const input = make("input", { type: "number", min: 0, max: 40 });
    input.onchange = () => edit({ set: { [`${owner}.coefficients`]: null, [key]: typed(input.value) } }, id);
    return make("div.grid", {}, make("label.field", {}, "Degree of the polynomial", input));
  });
  setValue(field.querySelector("input"), meant.get(key)?.set[key] ?? count - 1);
  return count > 0 && field;
}

function controls(id, { result, fields }, tables, catalogue) {
  const groups = Map.groupBy(Object.keys(result.parameters), (name) => ownerOf(name).join(" "));
  const rowsOf = (names, owner) =>
    names.map((name) => {
      const row = keep(`${id} row ${name}`, () => parameterRow(id, name, fields[name], ownerTitle(owner)));
      row.update(result.parameters[name], fields[name], meant.get(name));
      return row;
    });
  const take = (owner, effect = "") => {
    const names = groups.get(`${owner} ${effect}`) ?? [];
    groups.delete(`${owner} ${effect}`);
    return names;
  };
  const phases = Object.entries(tables.phases).map(([phase, table]) => {
    const heading = keep(`heading ${phase}`, () => make("h2", {}, phase, " ", make("small")));
    setText(heading.lastChild, String(table.space_group ?? ""));
    // A formula of one's own has to be written in the config.
    const rare = catalogue.effects.filter((effect) => !USUAL.includes(effect) && (effect !== "custom" || table.custom));
    const boxesOf = (effects) =>
      effects.map((effect) => {
        const [key, own] = [`phases.${phase}.${effect}`, take(phase, effect)];
        const names = table[effect] ? own : [];
        const seldom = names.filter((name) => SELDOM.test(name));
        const menus = effect === "size" &&
          table.size && [
            choice(id, `${key}.shape`, catalogue.shape, table.size.shape ?? "sphere"),
            choice(id, `${key}.distribution`, catalogue.distribution, table.size.distribution ?? "lognormal"),
          ];
        return box(
          key,
          "div.effect",
          switchRow(id, key, phase, table[effect]),
          menus && box(`menus ${key}`, "div.grid", menus),
          rowsOf(
            names.filter((name) => !seldom.includes(name)),
            phase,
          ),
          seldom.length > 0 && folded(key, "More", rowsOf(seldom, phase)),
        );
      });
    const others = folded(`${id} others ${phase}`, "Other effects", boxesOf(rare));
    // None that is in use is hidden unasked.
    repaint(
      others,
      [rare.filter((effect) => table[effect]).join()],
      () => (others.open ||= rare.some((effect) => table[effect])),
    );
    return [heading, box(`cell ${phase}`, "div.effect", rowsOf(take(phase), phase)), boxesOf(USUAL), others];
  });
  const rest = [...groups].map(([key, names]) => {
    const [owner, effect] = key.split(" ");
    const title = effect ? `${words(effect)} of ${ownerTitle(owner)}` : ownerTitle(owner);
    return folded(key, title, /background$/.test(owner) && degreeField(id, owner, names), rowsOf(names, owner));
  });
  const thermal = switchRow(id, "background.thermal", Object.keys(tables.phases)[0], tables.background?.thermal);
  const heading = keep("rest", () => make("h2", {}, "The rest of the pattern"));
  return [phases, heading, !tables.patterns && box("thermal", "div.effect", thermal), rest];
}

// Each control shows what the user last meant by it, until there is a fit of that.
export function showModel(id, view, catalogue) {
  const { blocked, pending, drag } = documentOf(id);
  const fit = currentFit(id);
  if (meantFor !== id || fit?.view || fit?.error) [meant, meantFor] = [new Map(), id];
  for (const intent of [...blocked, ...pending, drag]) if (intent) meant.set(targetOf(intent), intent);
  arrange(byId("model"), view && catalogue && controls(id, view, fit?.tables ?? view.tables, catalogue));
  keep.sweep();
}

export function setUpModel() {
  const explain = ({ target }) => {
    const row = target.closest(".parameter, .effect > label");
    const { label, unit, meaning } = row?.field ?? {};
    fill(
      byId("model-help"),
      label ? [make("b", {}, `${withUnit(label, unit)}. `), meaning, " ", make("code", {}, row.dataset.name)] : HINT,
    );
  };
  for (const event of ["pointerover", "focusin", "pointerleave"]) byId("model").addEventListener(event, explain);
  byId("model-help").textContent = HINT;
}
