"use strict";
// Unpacks the blocks that wppm/report/campaign.py writes.

const element = (id) => document.getElementById(id);

async function bytesOf(id) {
  const text = atob(element(id).textContent);
  const packed = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) packed[i] = text.charCodeAt(i);
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

const jsonOf = async (id) => JSON.parse(new TextDecoder().decode(await bytesOf(id)));

// Numbers are stored as all their first bytes, then all their second bytes, and so on.
function interleave(bytes, width) {
  const count = bytes.length / width;
  const joined = new Uint8Array(bytes.length);
  for (let b = 0; b < width; b++) for (let i = 0; i < count; i++) joined[i * width + b] = bytes[b * count + i];
  return joined.buffer;
}

class Campaign {
  constructor(summary) {
    Object.assign(this, summary);
    for (const key of ["units", "metadataUnits", "labels", "owners", "alike", "voids"]) this[key] = new Map(summary[key]);
    this.places = new Map(summary.columns.map(([name, isText], i) => [name, [`column-${i}`, isText]]));
    this.loaded = new Map();
  }

  // A promise of the column, or undefined if there is none.
  column(name) {
    if (this.places.has(name) && !this.loaded.has(name)) {
      const [id, isText] = this.places.get(name);
      this.loaded.set(name, isText ? jsonOf(id) : bytesOf(id).then((b) => new Float64Array(interleave(b, 8))));
    }
    return this.loaded.get(name);
  }

  async frame(index) {
    const block = Math.floor(index / this.blockRows);
    const [frames, bytes] = await Promise.all([jsonOf(`frames-${block}`), bytesOf(`curves-${block}`)]);
    const frame = frames[index % this.blockRows];
    const parts = frames.flatMap((other) => other.parts);
    let positions = 0;
    let curves = parts.reduce((sum, part) => sum + 4 * part.points, 0);
    for (const part of parts) {
      const size = 2 * part.points * part.lines;
      if (frame.parts.includes(part)) {
        part.x = new Float32Array(bytes.buffer, positions, part.points);
        this.unpack(part, new Uint16Array(interleave(bytes.subarray(curves, curves + size), 2)));
      }
      positions += 4 * part.points;
      curves += size;
    }
    return frame;
  }

  unpack(part, folded) {
    const steps = (line) =>
      Float64Array.from(folded.subarray(line * part.points, (line + 1) * part.points), (v) => (v >> 1) ^ -(v & 1));
    const heights = (line) => {
      let level = 0;
      return steps(line).map((step) => part.low + part.span * ((level += step) / this.levels) ** 2);
    };
    part.observed = heights(1);
    if (part.lines > 2) {
      part.residual = steps(0).map((step) => step / part.perSigma);
      part.calculated = heights(2);
      part.background = heights(3);
    }
  }
}

const EPOCH = "s since 1970";
const dateOf = (seconds) => (Math.abs(seconds) < 1e11 ? new Date(1000 * seconds).toISOString().replace(".000", "") : "");

// Metadata as positions. Of text: numbers or dates if most are, else the rank of each different text.
function positionsOf(values, unit) {
  if (unit === EPOCH) {
    const [first] = extent([values]);
    return { x: values.map((time) => time - first), unit: `s after ${dateOf(first)}` };
  }
  if (!Array.isArray(values)) return { x: values, unit };
  const stated = values.filter((text) => text !== "").length;
  const mostly = (x) => 2 * x.filter(Number.isFinite).length > stated;
  const numbers = values.map((text) => (text.trim() === "" ? NaN : Number(text)));
  if (mostly(numbers)) return { x: numbers };
  const dates = values.map((text) => (/^\d{4}-\d\d-\d\d/.test(text) ? Date.parse(text) : NaN));
  if (mostly(dates)) {
    const [first] = extent([dates]);
    return { x: dates.map((date) => (date - first) / 1000), unit: `s after ${values[dates.indexOf(first)]}` };
  }
  const names = [...new Set(values)];
  const rank = new Map(names.map((name, i) => [name, i]));
  return { x: values.map((text) => rank.get(text)), names };
}
