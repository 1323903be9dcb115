// Building the page. Text only ever goes in as text, so that no name or metadata is read as HTML.

export const byId = (id) => document.getElementById(id);

// make("td.number", { title }, "text", node, …). Attributes with a hyphen, and `role`, are set as attributes.
export function make(selector, properties = {}, ...children) {
  const [tag, ...classes] = selector.split(".");
  const node = document.createElement(tag);
  node.classList.add(...classes);
  for (const [key, value] of Object.entries(properties)) {
    if (key.includes("-") || key === "role") node.setAttribute(key, value);
    else node[key] = value;
  }
  return fill(node, ...children);
}

export function fill(node, ...children) {
  node.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  return node;
}

export function table(headings, rows) {
  const head = make(
    "thead",
    {},
    make(
      "tr",
      {},
      headings.map((heading) => make("th", {}, heading)),
    ),
  );
  return make("table", {}, head, make("tbody", {}, rows));
}

// Options are [value, text]. The choice stays if it is still offered.
export function offer(select, options, chosen = select.value) {
  const signature = JSON.stringify(options);
  if (select.offered !== signature)
    fill(
      select,
      options.map(([value, text]) => make("option", { value }, text)),
    );
  select.offered = signature;
  setValue(select, options.some(([value]) => value === chosen) ? chosen : options[0]?.[0]);
  return select;
}

// One of a few buttons is pressed. Options are [value, text, tooltip].
export function segments(label, options, chosen, onchange) {
  const group = make("div.segments", { role: "group", "aria-label": label });
  group.choose = (value) =>
    options.forEach(([own], i) => group.children[i].setAttribute("aria-pressed", own === value));
  const press = (value) => () => {
    group.choose(value);
    onchange(value);
  };
  fill(
    group,
    options.map(([value, text, title = ""]) => make("button", { title, onclick: press(value) }, text)),
  );
  group.choose(chosen);
  return group;
}

// Nodes that outlive a render. `keep(key, create)` gives the one of that key, and `keep.sweep()` forgets the unused.
export function keeper() {
  let [old, used] = [new Map(), new Map()];
  const keep = (key, create) => used.set(key, used.get(key) ?? old.get(key) ?? create()).get(key);
  keep.sweep = () => ([old, used] = [used, new Map()]);
  return keep;
}

// As `fill`, but a node that stays is not touched, so it keeps the focus, a drag and what is being typed.
export function arrange(parent, ...children) {
  const wanted = children.flat(Infinity).filter(Boolean);
  for (const child of [...parent.children]) if (!wanted.includes(child)) child.remove();
  wanted.forEach((child, i) => parent.children[i] === child || parent.insertBefore(child, parent.children[i] ?? null));
  return parent;
}

// Paints a node again only if something that it shows is another.
export function repaint(node, sources, paint) {
  if (node.sources?.every((source, i) => source === sources[i])) return;
  node.sources = sources;
  paint(node);
}

export function setText(node, text) {
  if (node.textContent !== (text ?? "")) node.textContent = text ?? "";
  return node;
}

export const showError = (box, message) => (setText(box, message).hidden = !message);

// A field that is being typed in is left alone. See main.js for `isEdited`.
export function setValue(field, value) {
  if (field.type === "checkbox") field.checked = Boolean(value ?? field.defaultChecked);
  else if (!field.isEdited && field.value !== String(value ?? "")) field.value = value ?? "";
}

// Each key goes to `write` at once, by the field's name. The function that is returned shows such values.
export function form(box, write) {
  const fields = [...box.querySelectorAll("[name]")];
  for (const field of fields) {
    field.addEventListener("input", () =>
      write({ [field.name]: field.type === "checkbox" ? field.checked : field.value }),
    );
  }
  return (values) => fields.forEach((field) => setValue(field, values[field.name]));
}

// A canvas has no size while its screen is hidden.
export function whenResized(canvas, draw) {
  new ResizeObserver(() => canvas.clientWidth && draw()).observe(canvas);
}
