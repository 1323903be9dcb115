// The screen of a series: starting `wppm batch` with a config, beside the archive that it fills.

import { newKey, task } from "./api.js";
import { renderArchive, showArchive } from "./archive.js";
import { archiveFor, archiveName } from "./choices.js";
import { documentsOf, intend } from "./documents.js";
import { byId, form, offer, showError } from "./dom.js";
import { filePicker, filesOf, logs, uploadAll, uploadsDone } from "./files.js";
import { running, startJob } from "./jobs.js";
import { amend, get, guarded, put, state } from "./store.js";

// An open fit, in the menu of configs. No file's name begins so.
const OPEN = "/";

// Each folder has its own entries, so that one series is not added to another's archive, or given its log.
const chosenFolder = () => get("batch") ?? "";
const entries = () => ({ curves: true, ...get(`batch ${chosenFolder()}`) });
const enter = (changes) => amend(`batch ${chosenFolder()}`, changes);

function chooseFolder(folder) {
  if (folder && get("batch ")) amend(`batch ${folder}`, get("batch "));
  if (folder) put("batch ", null);
  put("batch", folder);
}

const showFields = form(byId("batch-form"), enter);
const patterns = filePicker(byId("batch-folder"), {
  label: "the patterns",
  screen: "batch",
  multiple: true,
  names: () => [...state.folder.folders, ...filesOf("hdf5")],
  store: (files) => uploadAll(files, "series"),
  begin: () => chooseFolder(""),
  choose: chooseFolder,
});
const log = filePicker(byId("batch-log"), {
  label: "a log",
  screen: "batch",
  names: logs,
  choose: (name) => enter({ log: name }),
});

export function renderBatch() {
  const [folder, given] = [chosenFolder(), entries()];
  const open = documentsOf("fit").map(([id, { title }]) => [OPEN + id, `The open fit of ${title}`]);
  const configs = [...open, ...filesOf("config").map((name) => [name, name])];
  offer(
    byId("batch-config"),
    [["", configs.length ? "Choose one" : "None yet: fit one pattern first"], ...configs],
    given.config,
  );
  showFields(given);
  patterns.show(folder);
  log.show(given.log);
  byId("batch-archive").placeholder = folder && archiveFor(folder);
  byId("batch-run").disabled = running((job) => job.archive === archiveName(given.archive, folder));
  const trouble = renderArchive();
  showError(byId("archive-error"), state.errors.batch ?? trouble);
}

async function start() {
  await uploadsDone();
  const [folder, { config, names = "", ...given }] = [chosenFolder(), entries()];
  if (!folder) throw new Error("Choose the folder of the patterns in step 1, or drop them there.");
  if (!byId("batch-config").value)
    throw new Error("Choose a config in step 2. To have one found, give the series to Start.");
  const archive = archiveName(given.archive, folder);
  const values = { ...given, folder, archive, names: names.trim() };
  const about = { label: `Filling ${archive}`, screen: "batch", archive };
  if (config.startsWith(OPEN)) intend(config.slice(1), { job: newKey(), name: "batch", values, about });
  else startJob("batch", { ...values, ...(await task("read_config", { path: config })) }, about);
  showArchive(archive);
}

byId("batch-run").onclick = guarded("batch", start);
