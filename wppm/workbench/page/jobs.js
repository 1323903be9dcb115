// Work that outlasts the page. The store lists what has been asked for, and the server says how far it is.

import { cancel, getJson, newKey, readFrames, request } from "./api.js";
import { server } from "./saving.js";
import { all, amend, fail, get, notify, onRender, put, show, state } from "./store.js";

const [QUICKEST, SLOWEST] = [60, 500];
// By the task's name: what to do with an outcome. It may get the same one twice, as after a reload.
const takers = {};
const stages = new Map();
let [isWatching, pause] = [false, QUICKEST];

export const onOutcome = (name, take) => (takers[name] = take);
export const isInterrupted = ({ boot }) => boot !== server.boot;
export const running = (wanted) => all("job").some(([, job]) => !isInterrupted(job) && wanted(job));

// `about` has the job's `label`, the `screen` for its errors, and whatever its taker needs.
export function startJob(name, values, about, key = newKey()) {
  pause = QUICKEST;
  put(`job ${key}`, { ...about, name, values, boot: server.boot });
}

export const startAgain = (key) => amend(`job ${key}`, { boot: server.boot, stopping: false });
export const stopJob = (key) => amend(`job ${key}`, { stopping: true });
export const dropJob = (key) => put(`job ${key}`, null);

async function follow(key, job, there) {
  if (!there && job.stopping) return dropJob(key);
  if (!there) return request(`start/${job.name}`, { job: key }, JSON.stringify(job.values));
  if (job.stopping && !there.cancelled) await cancel(key);
  if (there.stage === (stages.get(key) ?? 0) && !there.ended) return;
  const content = await readFrames(await request("outcome", { job: key }));
  stages.set(key, there.stage);
  await takers[job.name]?.(content, job, key, there.ended);
  if (there.ended) dropJob(key);
}

function endInError(key, { screen, label }, error) {
  if (error.lost) throw error;
  dropJob(key);
  if (state.screen === screen || error.cancelled) fail(screen, error);
  else notify(`${label} failed. ${error.message}`);
}

async function watch() {
  isWatching = true;
  while (running(() => true)) {
    try {
      const jobs = await getJson("jobs");
      show({ jobs });
      for (const [key] of all("job")) {
        const job = get(`job ${key}`);
        if (job && !isInterrupted(job)) await follow(key, job, jobs[key]).catch((error) => endInError(key, job, error));
      }
    } catch (error) {
      show({ unsaved: error.message });
    }
    await new Promise((wake) => setTimeout(wake, pause));
    pause = Math.min(SLOWEST, 1.2 * pause);
  }
  isWatching = false;
}

onRender(() => isWatching || watch());
