// Ranges, ticks and numbers as text, for chart.js and the pages that use it.

// The least and greatest finite value of some arrays, over the indices that `keep` accepts.
function extent(arrays, keep = () => true) {
  let low = Infinity;
  let high = -Infinity;
  for (const values of arrays) {
    for (let i = 0; i < values.length; i++) {
      const value = values[i];
      if (!Number.isFinite(value) || !keep(i)) continue;
      if (value < low) low = value;
      if (value > high) high = value;
    }
  }
  return low <= high ? [low, high] : [0, 1];
}

// Where an axis puts a value, and the value at a place.
const SCALES = {
  linear: { to: (v) => v, from: (u) => u },
  root: { to: (v) => (v < 0 ? -Math.sqrt(-v) : Math.sqrt(v)), from: (u) => u * Math.abs(u) },
  log: { to: (v) => (v < 0 ? -Infinity : Math.log10(v)), from: (u) => 10 ** u },
};

function padded(range, share = 0.04, scale = "linear") {
  const { to, from } = SCALES[scale];
  const [low, high] = range.map(to);
  const margin = high - low > 1e-12 * Math.abs(high) ? share * (high - low) : 0.01 * Math.abs(high) || 0.5;
  return [from(low - margin), from(high + margin)];
}

// Multiples of 1, 2 or 5 times a power of ten, each exactly the number that its label says. Two at the least.
function evenTicks([low, high], wanted, whole) {
  const rough = (high - low) / wanted;
  if (!(rough > 0 && rough < Infinity)) return [];
  const top = Math.floor(Math.log10(rough));
  const steps = [[1, top + 1], [5, top], [2, top], [1, top], [5, top - 1]].filter(([, power]) => !whole || power >= 0);
  let ticks = [];
  for (const [factor, power] of steps.length ? steps : [[1, 0]]) {
    const step = factor * 10 ** power;
    if (step < 0.7 * rough && ticks.length > 1) break;
    const first = Math.ceil(low / step - 1e-9);
    const length = Math.min(50, Math.floor(high / step + 1e-9) - first + 1);
    ticks = Array.from({ length }, (_, i) => Number(`${(first + i) * factor}e${power}`));
  }
  return ticks;
}

// About `wanted` round values that lie evenly on an axis {range, scale, whole}.
function ticksOf({ range, scale = "linear", whole }, wanted) {
  const [low, high] = range;
  if (scale === "linear" || high <= 0 || (low > 0 && high < 5 * low)) return evenTicks(range, wanted, whole);
  const { to } = SCALES[scale];
  const [start, span] = [to(low), to(high) - to(low)];
  let ticks;
  if (scale === "log") {
    // Whole decades, and where those are too few, what lies between them.
    const powers = evenTicks([span < 3 ? Math.floor(start) : start, start + span], span < 3 ? 4 : wanted, true);
    const within = (factors) =>
      powers.flatMap((power) => factors.map((factor) => Number(`${factor}e${power}`))).filter((tick) => tick >= low && tick <= high);
    ticks = within([1]);
    if (span < 3 && (ticks.length < 2 || 3 * span <= 1.4 * wanted)) ticks = within([1, 2, 5]);
  } else {
    // From the top down, each round value that leaves room.
    const top = Math.floor(Math.log10(high));
    const round = [0, 1, 2, 3].flatMap((down) => [5, 2, 1].map((factor) => Number(`${factor}e${top - down}`)));
    ticks = [];
    for (const tick of [...round, 0].filter((value) => value <= high)) {
      if (!ticks.length || to(ticks.at(-1)) - to(tick) > (0.45 * span) / wanted) ticks.push(tick);
    }
  }
  return ticks.filter((tick) => tick >= low && tick <= high);
}

function plain(value, digits = 10) {
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  const text = size && (size >= 1e6 || size < 1e-4) ? rounded.toExponential().replace("+", "") : String(rounded);
  return text.replaceAll("-", "−");
}

const tickText = (value) => plain(value, 15);

// A value to the place of its uncertainty's second digit.
function withEsd(value, esd) {
  if (!(esd > 0)) return plain(value, 7);
  const size = Math.floor(Math.log10(Math.max(Math.abs(value), esd)));
  const power = size >= 6 || size < -4 ? size : 0;
  const decimals = Math.min(15, 1 - Number(esd.toExponential(1).split("e")[1]) + power);
  const step = 10 ** Math.max(0, -decimals);
  const written = (number) => (decimals < 0 ? Math.round(number / step) * step : number).toFixed(Math.max(0, decimals));
  const pair = [value, esd].map((number) => written(number / 10 ** power)).join(" ± ");
  return (power ? `(${pair})e${power}` : pair).replaceAll("-", "−");
}
