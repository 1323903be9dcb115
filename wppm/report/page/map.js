// One value as colours over two coordinates: x and y, or time and azimuth.

const map = { plot: null, curve: null, axes: [], nearest: null, cells: null };

// Half the distance between neighbouring places, which the jitter of a motor must not shrink.
function halfStep(x) {
  const sorted = Float64Array.from(x).filter(Number.isFinite).sort();
  const gaps = sorted.slice(1).map((value, i) => value - sorted[i]).sort();
  // The gap within which the middle of the whole span lies, when the gaps are laid out by size.
  let left = (sorted.at(-1) - sorted[0]) / 2;
  return (gaps.find((gap) => (left -= gap) <= 0) || 1) / 2;
}

// The area reaches beyond the outermost place by half the way to its neighbour further in.
function reachOf(own, other) {
  const [x, y] = [own, other].map((axis) => axis.scaled);
  return extent([x], (i) => Number.isFinite(y[i])).map((edge, side) => {
    const outer = x.findIndex((value, i) => value === edge && Number.isFinite(y[i]));
    let [least, gap] = [Infinity, (2 * own.half) / own.length];
    x.forEach((value, i) => {
      const [along, across] = [Math.abs(value - edge), Math.abs(y[i] - y[outer])];
      if (along > across && along ** 2 + across ** 2 < least) [least, gap] = [along ** 2 + across ** 2, along];
    });
    return (edge + (side - 0.5) * gap) * own.length;
  });
}

// Distances are true ones where both axes have one unit and like steps. Otherwise they count in steps.
function layOut(axes) {
  const [across, up] = axes;
  const isPlane = across.unit === up.unit && Math.abs(Math.log10(across.half / up.half)) < 1.3;
  for (const axis of axes) {
    axis.length = isPlane ? 1 : axis.half;
    axis.scaled = axis.x.map((value) => value / axis.length);
  }
  [across.range, up.range] = [reachOf(across, up), reachOf(up, across)];
  Object.assign(map, { axes, nearest: new Nearest(across.scaled, up.scaled), cells: null });
}

async function loadMap() {
  const axis = async (name) => {
    const along = positionsOf(await campaign.column(name), campaign.metadataUnits.get(name));
    return { name, ...along, half: halfStep(along.x) };
  };
  const [value, ...names] = ["map-value", "map-x", "map-y"].map((id) => element(id).value);
  const isLaidOut = names.every((name, n) => name === map.axes[n]?.name);
  const [curve, ...axes] = await Promise.all([curveOf(value), ...(isLaidOut ? [] : names.map(axis))]);
  map.curve = curve;
  if (!isLaidOut) layOut(axes);
  const { y, doubtful } = map.curve;
  const known = y.filter(Number.isFinite);
  const sound = y.filter((v, i) => Number.isFinite(v) && !doubtful[i] && statuses[i] === "converged");
  const sorted = (sound.length ? sound : known).sort();
  const spare = Math.floor(0.01 * sorted.length);
  map.range = sorted.length ? [sorted[spare], sorted.at(-1 - spare)] : [0, 1];
  const [low, high] = map.range;
  const digits = Math.min(10, 3 + Math.max(0, Math.round(Math.log10(Math.abs(high) / (high - low))) || 0));
  element("map-low").textContent = (known.some((v) => v < low) ? "≤ " : "") + plain(low, digits);
  element("map-high").textContent = `${known.some((v) => v > high) ? "≥ " : ""}${plain(high, digits)} ${unitOf(value) ?? ""}`;
  element("map-shades").style.background = `linear-gradient(90deg, ${SHADES.data.map((rgb) => `rgb(${rgb})`)})`;
  element("map-note").textContent =
    "Each pattern covers the area that is nearest to it. Grey: no value, or absent. ×: doubtful, a limit or not converged." +
    (map.nearest.repeats ? " Of frames at one place, the last shows." : "");
  map.plot.view.zoom = null;
  drawMap();
}

// The pattern of each pixel. Both the picture and a click go by it.
function cellsOf({ box, x, xAt, yAt }) {
  const key = [box.width, box.height, ...x].join();
  if (map.cells?.key === key) return map.cells;
  const [width, height] = [box.width, box.height].map(Math.ceil);
  const owners = new Int32Array(width * height);
  const us = Float64Array.from({ length: width }, (_, column) => xAt(box.left + column + 0.5) / map.axes[0].length);
  for (let row = 0; row < height; row++) {
    const v = yAt(box.top + row + 0.5) / map.axes[1].length;
    for (let column = 0; column < width; column++) owners[row * width + column] = map.nearest.to(us[column], v);
  }
  return (map.cells = { key, width, height, owners });
}

function drawMap() {
  if (!map.curve) return;
  const { plot, curve, axes, range } = map;
  const [across, up] = axes.map((axis) => ({ range: axis.range, label: labelled(axis.name, axis.unit) }));
  plot.view.limits = across.range;
  plot.begin({ ...across, range: plot.view.zoom ?? across.range }, up);
  const { width, height, owners } = cellsOf(plot);
  const shareOf = (i) => (curve.y[i] - range[0]) / (range[1] - range[0] || 1);
  const hasValue = (i) => Number.isFinite(curve.y[i]) && !curve.absent[i];
  const image = new ImageData(width, height);
  const colours = new Map();
  owners.forEach((i, at) => {
    if (i < 0) return;
    if (!colours.has(i)) colours.set(i, [...(hasValue(i) ? shade(SHADES.data, shareOf(i)) : [205, 208, 212]), 255]);
    const isRim = i === selected && [-2, 2, -2 * width, 2 * width].some((step) => owners[at + step] !== i);
    image.data.set(isRim ? [209, 52, 43, 255] : colours.get(i), 4 * at);
  });
  const picture = Object.assign(document.createElement("canvas"), { width, height });
  picture.getContext("2d").putImageData(image, 0, 0);
  plot.pen.imageSmoothingEnabled = false;
  plot.pen.drawImage(picture, plot.box.left, plot.box.top);
  // Over small cells, letters would hide the map.
  const isRoomy = owners.length > 100 * colours.size;
  for (const i of colours.keys()) {
    if (!hasValue(i) || !(curve.doubtful[i] || curve.limitMarks[i] || curve.broken[i] || statuses[i] !== "converged")) continue;
    const [x, y, ink] = [axes[0].x[i], axes[1].x[i], shareOf(i) > 0.6 ? "#000" : "#fff"];
    isRoomy ? plot.text("×", plot.px(x), plot.py(y), ink) : plot.dot(x, y, 0.5, ink);
  }
}

function pickOnMap(px, py) {
  const { width, height, owners } = map.cells;
  const [column, row] = [px - map.plot.box.left, py - map.plot.box.top].map(Math.floor);
  if (column >= 0 && column < width && row >= 0 && row < height && owners[row * width + column] >= 0) select(owners[row * width + column]);
}

// Two coordinates that are named as a stage's are, or else that form a grid.
function gridOf(coordinates) {
  const staged = ["x", "y", "z"].map((axis) => coordinates.find(({ name }) => new RegExp(`(^|_|^sam|^pos)${axis}(_|$)`, "i").test(name)));
  if (staged.filter(Boolean).length > 1) return staged.filter(Boolean).slice(0, 2);
  const isGrid = (p, q) =>
    Math.min(p.levels.length, q.levels.length) > 2 &&
    p.levels.length * q.levels.length <= 1.5 * campaign.count &&
    new Set(Array.from(p.values, (value, i) => `${value} ${q.values[i]}`)).size >= 0.9 * campaign.count;
  const isSector = ({ name }) => +campaign.grouping.includes(name);
  const ordered = [...coordinates].sort((p, q) => isSector(p) - isSector(q));
  return ordered.flatMap((p, n) => ordered.slice(n + 1).map((q) => [p, q])).find(([p, q]) => isGrid(p, q));
}

async function startMap(all) {
  const coordinates = all.filter(({ isText }) => !isText);
  if (coordinates.length < 2) return;
  const grid = gridOf(coordinates);
  const [value, ...axes] = ["map-value", "map-x", "map-y"].map(element);
  offerValues(value, false);
  [value.value] = membersOf(campaign.leading[0]);
  axes.forEach((axis, n) => {
    axis.append(...coordinates.map(({ name }) => new Option(name)));
    axis.value = (grid ?? coordinates)[n].name;
  });
  for (const choice of [value, ...axes]) choice.onchange = loadMap;
  map.plot = new Chart(element("map"), { redraw: drawMap, pick: pickOnMap });
  const show = () => {
    [element("maps").hidden, element("add-map").hidden] = [false, true];
    return loadMap();
  };
  Object.assign(element("add-map"), { hidden: false, onclick: show });
  if (grid) await show();
}
