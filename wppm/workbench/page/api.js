// Speaking to the server. The frames are described in frames.py.

const [PROGRESS, PARTIAL, DONE, ERROR] = [0, 1, 2, 3];
const HEADER = 12;
export const LOST =
  "The server does not answer. Start wppm serve again, and open the address that it prints. Your work is kept.";

export const address = (path, query = {}) => `${new URL(`../${path}`, import.meta.url)}?${new URLSearchParams(query)}`;
export const newKey = () => crypto.randomUUID().slice(-12);

const lost = () => Promise.reject(Object.assign(new Error(LOST), { lost: true }));

export async function request(path, query, body) {
  const response = await fetch(address(path, query), body === undefined ? {} : { method: "POST", body }).catch(lost);
  // A new server on the same port refuses the old token.
  if (response.status === 403) return lost();
  if (!response.ok) throw new Error(await response.text());
  return response;
}

export const getJson = async (...parts) => (await request(...parts)).json().catch(lost);
export const cancel = (job) => request("cancel", { job }, "").catch(() => {});

// The content of the last frame. `partial` gets what is ready early, and `progress` lines of text.
export async function readFrames(response, { partial, progress } = {}) {
  const reader = response.body.getReader();
  let rest = new Uint8Array();
  const take = async (size) => {
    const bytes = new Uint8Array(size);
    for (let filled = 0; filled < size;) {
      if (!rest.length) rest = (await reader.read().catch(lost)).value ?? (await lost());
      const part = rest.subarray(0, size - filled);
      bytes.set(part, filled);
      [filled, rest] = [filled + part.length, rest.subarray(part.length)];
    }
    return bytes.buffer;
  };
  for (;;) {
    const [kind, textSize, arraySize] = new Uint32Array(await take(HEADER));
    const [text, arrays] = [new TextDecoder().decode(await take(textSize)), await take(arraySize)];
    const revive = (_, value) =>
      Array.isArray(value?.$f32) ? new Float32Array(arrays, 4 * value.$f32[0], value.$f32[1]) : value;
    const content = JSON.parse(text, revive);
    if (kind >= DONE) reader.read().catch(() => {});
    if (kind === PROGRESS) progress?.(content);
    else if (kind === PARTIAL && partial) partial(content);
    else if (kind <= DONE) return content;
    else throw Object.assign(new Error(content ?? "Cancelled."), { cancelled: kind !== ERROR });
  }
}

// Runs a task of tasks/registry.py, for as long as this page is open. What must outlast it is a job: see jobs.js.
export async function task(name, values = {}, { job = newKey(), partial = () => {}, progress } = {}) {
  return readFrames(await request(`task/${name}`, { job }, JSON.stringify(values)), { partial, progress });
}
