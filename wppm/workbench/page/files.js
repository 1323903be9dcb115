// The served folder: its list, uploads, and the controls that choose or take a file.

import { address, getJson } from "./api.js";
import { fill, make, offer, repaint } from "./dom.js";
import { answer, guarded, show, state } from "./store.js";

let listings = 0;

// `visits` counts the listings, for whatever else should be read again when files may have changed.
export async function refreshFolder() {
  const visits = ++listings;
  const listing = await getJson("folder");
  if (visits > state.folder.visits) show({ folder: { ...listing, visits } });
}

// Changes when one of these files does, or its journal, or any file in one of these folders.
export const stampOf = (...names) =>
  state.folder.files
    .filter((file) => names.some((name) => name && (name === "." || file.name.startsWith(name))))
    .map(({ stamp }) => stamp)
    .join();

export const listOfRuns = (edition) => answer("runs", {}, edition, getJson);
export const filesOf = (...kinds) =>
  state.folder.files.filter(({ kind }) => kinds.includes(kind)).map(({ name }) => name);
export const logs = () => filesOf("pattern").filter((name) => /\.(csv|tsv|txt|xlsx?|ods|log)$/i.test(name));

// Returns the name that the file has got: nothing is replaced.
export async function upload(file, into = "") {
  if (file.size > state.folder.uploadBytes) {
    throw new Error(`${file.name}: the limit is ${state.folder.uploadBytes / 1e6} MB. Copy the file into the folder.`);
  }
  return (await getJson("upload", { name: file.name, into }, file)).name;
}

// Into a new folder, whose name is returned.
export async function uploadAll(files, stem) {
  await refreshFolder();
  const taken = new Set([...state.folder.folders, ...state.folder.files.map(({ name }) => name)]);
  let name = stem;
  for (let number = 2; taken.has(name); number++) name = `${stem}-${number}`;
  for (const file of files) if (!file.name.startsWith(".")) await upload(file, name);
  return name;
}

export function takesDrops(zone, take) {
  zone.addEventListener("dragover", (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.stopPropagation();
    event.preventDefault();
    zone.classList.add("over");
  });
  zone.addEventListener("dragleave", () => zone.classList.remove("over"));
  zone.addEventListener("drop", (event) => {
    if (!event.dataTransfer.files.length) return;
    event.stopPropagation();
    event.preventDefault();
    for (const lit of document.querySelectorAll(".over")) lit.classList.remove("over");
    take([...event.dataTransfer.files]);
  });
}

export function browses(button, take, multiple = false) {
  const input = make("input", { type: "file", hidden: true, multiple });
  input.onchange = () => {
    const files = [...input.files];
    input.value = "";
    if (files.length) take(files);
  };
  button.onclick = () => input.click();
  button.after(input);
}

// A place to drop a file, with a menu of those in the folder. `store` uploads what is dropped, and names it.
// `begin` is called as a file is dropped, and `choose` once it has been copied.
export function filePicker(box, { label, screen, names, choose, begin, store, multiple = false, none }) {
  const select = make("select", { "aria-label": label });
  const browse = make("button", { "aria-label": `Browse for ${label}` }, "Browse…");
  // An upload that ends after a later choice does not undo it.
  let choices = 0;
  const take = guarded(screen, async (files) => {
    const turn = ++choices;
    begin?.();
    const copying = (store ? store(files) : upload(files[0])).then(async (name) => (await refreshFolder(), name));
    const name = await showingUpload(files, copying);
    if (turn === choices) await choose(name);
  });
  select.onchange = guarded(screen, () => (choices++, choose(select.value)));
  box.classList.add("drop");
  box.title = "A dropped file is copied into the served folder, up to 200 MB.";
  fill(box, select, browse);
  browses(browse, take, multiple);
  takesDrops(box, take);
  const textOf = (name) =>
    name === "." ? "The served folder itself" : state.folder.folders.includes(name) ? `${name}/` : name;
  const list = (chosen = "") => {
    repaint(select, [state.folder, chosen], () => {
      const offered = [...new Set([...names(), chosen])].filter(Boolean);
      const prompt = none ?? `Drop ${label} here${offered.length ? ", or choose" : ""}`;
      offer(select, [["", prompt], ...offered.map((name) => [name, textOf(name)])], chosen);
    });
    if (select.value !== chosen) select.value = chosen;
  };
  return { take, show: list, focus: () => select.focus() };
}

// A line in the header until the promise is settled.
export function showingWait(text, promise) {
  const wait = { text, promise };
  show({ waits: [...state.waits, wait] });
  return promise.finally(() => show({ waits: state.waits.filter((other) => other !== wait) }));
}

export const showingUpload = (files, promise) =>
  showingWait(`Copying ${files.length > 1 ? `${files.length} files` : files[0].name}`, promise);

// What was dropped counts for a run that is started at once.
export async function uploadsDone() {
  while (state.waits.length) {
    await Promise.allSettled(state.waits.map(({ promise }) => promise));
    await new Promise((go) => setTimeout(go));
  }
}

const DOWNLOADS = [
  ["report.html", "Report", "One page with the plots, the budget and a methods paragraph"],
  ["result.json", "Results", "JSON, as from the command line"],
  ["curves.csv", "Curves", "CSV: data, model, background and difference"],
  ["figure.png", "Figure", "PNG"],
  ["fit.cif", "pdCIF", "For a journal or a database"],
];

// The links to a run's files, for an entry of the list of runs.
export function downloadLinks({ run, specimen, number, config, files }) {
  const link = (file, suffix, text, note) => {
    const href = address("download", { file, as: `${specimen}-run${number}${suffix}` });
    return make("a", { href, download: "" }, text, make("small", {}, note));
  };
  const kept = DOWNLOADS.filter(([name]) => files.includes(name));
  return [
    kept.map(([name, ...words]) => link(`${run}/${name}`, name.slice(name.indexOf(".")), ...words)),
    link(`${run}/${config}`, ".toml", "Config", "TOML; it runs beside the files that it names"),
    link(run, ".zip", "Everything", "A zip file, with the pattern and the instrument"),
  ];
}

export function showDownloads(menu, run) {
  const entry = run && listOfRuns(run).value?.find((listed) => listed.run === run);
  repaint(menu.lastElementChild, [entry], (box) =>
    fill(box, entry ? downloadLinks(entry) : make("p", {}, "Keep this fit as a run first: that writes its files.")),
  );
}
