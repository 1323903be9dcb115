// Any number of values against one axis, each in a panel of its own.

const SERIES = ["#1f66ad", "#2e7d32", "#7b3fa0", "#8d6e00", "#ad1457", "#00838f", "#37474f", "#5c9ded"];
const MOST_GROUPS = 72;
const FIRST_PANELS = 3;
const CROWD = 600;
const FIRST_REFLECTIONS = 8;

const trends = { view: {}, panels: [], along: null, groups: null, coordinates: [] };

// A few get colours that differ most. Many, such as sectors, go round the colour circle.
const colourOf = (place, count) => (count <= SERIES.length ? SERIES[place] : `hsl(${(360 * place) / count} 70% 42%)`);
const phaseColour = (phase) => colourOf(Math.max(0, campaign.phases.indexOf(phase)), campaign.phases.length);

class Trend {
  constructor(name, only = "") {
    this.box = element("trend-panel").content.firstElementChild.cloneNode(true);
    const part = (selector) => this.box.querySelector(selector);
    [this.choice, this.only, this.log, this.key] = [".y", ".only", ".log", ".key"].map(part);
    this.plot = new Chart(part("canvas"), { view: trends.view, redraw: drawTrends, pick: (px, py) => this.pick(px, py) });
    offerValues(this.choice, true);
    this.choice.value = name;
    this.offerGroups(only);
    this.choice.onchange = this.only.onchange = () => this.load();
    this.log.onchange = () => this.draw();
    part(".remove").onclick = () => {
      trends.panels.splice(trends.panels.indexOf(this), 1);
      this.box.remove();
    };
    element("trends").append(this.box);
    trends.panels.push(this);
  }

  offerGroups(only = "") {
    const labels = trends.groups?.labels ?? [];
    this.only.replaceChildren(new Option("all groups", ""), ...labels.map((label, place) => new Option(label, place)));
    this.only.value = only;
    this.only.parentElement.hidden = !labels.length;
  }

  async load() {
    const name = this.choice.value;
    let curves = await Promise.all(membersOf(name).map(curveOf));
    if (name !== this.choice.value) return; // A later choice has overtaken this one.
    this.isFamily = !campaign.places.has(name);
    const all = curves.length;
    const isOfPhases = campaign.alike.has(name);
    if (this.isFamily && !isOfPhases) curves = this.bestKnown(curves);
    Object.assign(this, { name, curves });
    this.plot.canvas.ariaLabel = `Trend of ${this.choice.selectedOptions[0].text}`;
    const keyOf = (curve) => (isOfPhases ? campaign.owners.get(curve.name) : indicesOf(curve.name));
    const labels = this.isFamily ? curves.map(keyOf) : (trends.groups?.labels ?? []);
    const entries = labels.map((label, place) => [label, isOfPhases ? phaseColour(label) : colourOf(place, labels.length)]);
    this.colours = entries.map(([, colour]) => colour);
    if (all > curves.length) entries.push([`and ${all - curves.length} that are less well known`, ""]);
    fillKey(this.key, entries);
    this.draw();
  }

  // The reflections with the shortest bars, in their own order.
  bestKnown(curves) {
    const typical = ({ y, high, doubtful }) => {
      const bars = y.map((value, i) => (doubtful[i] ? NaN : high[i] - value)).filter((_, i) => this.shows(i));
      return bars.sort()[Math.floor(bars.length / 2)];
    };
    const bars = curves.map(typical);
    const longest = Float64Array.from(bars).filter(Number.isFinite).sort().slice(0, FIRST_REFLECTIONS).at(-1);
    return longest === undefined ? curves.slice(0, FIRST_REFLECTIONS) : curves.filter((_, n) => bars[n] <= longest);
  }

  shows(i) {
    return this.only.value === "" || trends.groups.of[i] === +this.only.value;
  }

  colour(place, i) {
    if (this.isFamily) return this.colours[place];
    return trends.groups?.of[i] >= 0 ? colourOf(trends.groups.of[i], trends.groups.labels.length) : phaseColour(campaign.owners.get(this.name));
  }

  pick(px, py) {
    let [best, least] = [selected, Infinity];
    const { plot } = this;
    for (const { y } of this.curves) {
      y.forEach((value, i) => {
        const down = Number.isFinite(plot.py(value)) ? plot.py(value) : plot.py(plot.y[0]) - 4;
        const distance = Math.hypot(plot.px(trends.along.x[i]) - px, down - py);
        if (distance < least && this.shows(i)) [best, least] = [i, distance];
      });
    }
    select(best);
  }

  // Values that the data do not fix, and the longest bars, must not flatten the rest.
  range(shown, scale) {
    const { to, from } = SCALES[scale];
    for (const onlySound of [unitOf(this.name) !== "%", false]) {
      let [least, most] = [Infinity, -Infinity];
      const bars = [];
      for (const { y, high, limitMarks, doubtful } of this.curves) {
        for (const i of shown) {
          const place = to(y[i]);
          if (!Number.isFinite(place) || (onlySound && (statuses[i] !== "converged" || doubtful[i]))) continue;
          if (place < least) least = place;
          if (place > most) most = place;
          if (!limitMarks[i] && Number.isFinite(high[i])) bars.push(to(high[i]) - place);
        }
      }
      const bar = Float64Array.from(bars).sort()[Math.floor(0.75 * bars.length)] ?? 0;
      if (least <= most) return padded([from(least - bar), from(most + bar)], 0.04, scale);
    }
    return [from(0), from(1)];
  }

  draw() {
    if (!this.curves) return;
    const { x, names, name: against, unit } = trends.along;
    const { plot } = this;
    const range = trends.view.zoom ?? trends.view.limits;
    const shown = Int32Array.from(statuses.keys()).filter((i) => x[i] >= range[0] && x[i] <= range[1] && this.shows(i));
    const text = names && ((rank) => (names[rank] ?? "").slice(0, 20));
    const scale = this.log.checked ? "log" : "linear";
    plot.begin(
      { range, whole: against === "index" || Boolean(names), text, label: against === "index" ? "frame" : labelled(against, unit) },
      { range: this.range(shown, scale), scale, label: labelled(labelOf(this.name), unitOf(this.name)) },
    );
    const held = (value) => Math.max(plot.y[0], Math.min(plot.y[1], value));
    this.curves.forEach((curve, place) => this.drawBars(curve, place, shown));
    this.curves.forEach(({ y, doubtful, limitMarks, broken }, place) => {
      // Of a crowd, one ordinary point a pixel.
      const { width, bottom } = plot.box;
      const taken = new Uint8Array(shown.length > CROWD ? Math.ceil((width + 1) * (bottom + 1)) : 0);
      for (const i of shown) {
        const [px, py, usual] = [plot.px(x[i]), plot.py(held(y[i])), statuses[i] === "converged"];
        const pixel = Math.floor(py) * Math.floor(width) + Math.floor(px - plot.box.left);
        if (usual && !broken[i] && taken[pixel]) continue;
        taken[pixel] = 1;
        const colour = !usual ? COLOURS[statuses[i]] : doubtful[i] ? "#9aa3ab" : this.colour(place, i);
        // A point on the edge would claim the edge's value.
        const beyond = y[i] > plot.y[1] ? 1 : y[i] < plot.y[0] ? -1 : 0;
        if (beyond) plot.text(beyond > 0 ? "↑" : "↓", px, py + 6 * beyond, colour);
        else if (limitMarks[i]) plot.text(limitMarks[i], px, py + 1, colour);
        else plot.dot(x[i], held(y[i]), shown.length > CROWD && usual ? 0.8 : 2.2, colour);
        if (broken[i]) ring(plot.pen, px, py, COLOURS.failed);
        if (statuses[i] === "failed") plot.bar(x[i], -Infinity, plot.yAt(plot.py(plot.y[0]) - 9), colour);
      }
      if (!this.isFamily && this.shows(selected)) ring(plot.pen, plot.px(x[selected]), plot.py(held(y[selected])), "#111");
    });
    plot.bar(x[selected], -Infinity, Infinity, "#0005");
  }

  // The part of a bar that the frames do not share is darker. A column of pixels gets a few bars at the most.
  drawBars({ y, low, high, own, doubtful, limitMarks }, place, shown) {
    const { plot } = this;
    const { x } = trends.along;
    const counts = new Uint32Array(Math.ceil(plot.box.left + plot.box.width) + 1);
    const stride = Math.ceil(shown.length / (8 * plot.box.width));
    plot.pen.globalAlpha = own || shown.length * this.curves.length > CROWD ? 0.25 : 0.5;
    for (const i of shown) {
      if (limitMarks[i] || counts[Math.floor(plot.px(x[i]))]++ % stride) continue;
      const colour = doubtful[i] ? "#b4bcc4" : this.colour(place, i);
      plot.bar(x[i], low[i], high[i], colour);
      for (let coat = 0; own && coat < 3; coat++) plot.bar(x[i], y[i] - own[i], y[i] + own[i], colour);
    }
    plot.pen.globalAlpha = 1;
  }
}

function ring(pen, px, py, colour) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: 1.2 }).beginPath();
  pen.arc(px, py, 5.5, 0, 2 * Math.PI);
  pen.stroke();
}

function drawTrends() {
  for (const panel of trends.panels) panel.draw();
}

async function loadAxis() {
  const name = element("trend-x").value;
  const values = name === "index" ? Float64Array.from(statuses.keys()) : await campaign.column(name);
  trends.along = { name, ...positionsOf(values, campaign.metadataUnits.get(name)) };
  Object.assign(trends.view, { zoom: null, limits: padded(extent([trends.along.x]), 0.02) });
  drawTrends();
}

function loadGroups() {
  const chosen = trends.coordinates.find(({ name }) => name === element("trend-group").value);
  const place = new Map(chosen?.levels.map((level, i) => [level, i]));
  const label = (level) => `${chosen.name} ${chosen.isText ? level : plain(level, 6)}`;
  trends.groups = chosen && { labels: chosen.levels.map(label), of: Array.from(chosen.values, (v) => place.get(v)) };
  for (const panel of trends.panels) panel.offerGroups();
  return Promise.all(trends.panels.map((panel) => panel.load()));
}

async function startTrends(coordinates) {
  trends.coordinates = coordinates;
  const [x, group] = [element("trend-x"), element("trend-group")];
  offer(x, "Order", ["index"], () => "frame");
  offer(x, "Metadata", campaign.metadata);
  const repeated = coordinates.filter(({ levels }) => levels.length <= MOST_GROUPS && levels.length < campaign.count);
  const sectors = repeated.find(({ name }) => campaign.grouping.includes(name));
  x.value = campaign.against;
  group.append(new Option("nothing", ""), ...repeated.map(({ name }) => new Option(name)));
  group.value = sectors?.name ?? "";
  group.parentElement.hidden = !repeated.length;
  [x.onchange, group.onchange] = [loadAxis, loadGroups];
  await Promise.all([loadAxis(), loadGroups()]);

  const banks = trends.groups?.labels.length <= 3 ? [...trends.groups.labels.keys()] : [trends.groups ? 0 : ""];
  for (const name of familyNames().filter((name) => name.endsWith(".lattice_strain"))) {
    for (const bank of banks) new Trend(name, bank);
  }
  const { leading } = campaign;
  const wanted = Math.max(1, FIRST_PANELS - trends.panels.length) + +(leading.length === FIRST_PANELS + 1);
  for (const name of leading.slice(0, wanted)) new Trend(name);
  element("add-trend").onclick = () => {
    const unused = [...leading, "gof"].find((name) => trends.panels.every((panel) => panel.name !== name));
    return new Trend(unused ?? "gof").load();
  };
  await Promise.all(trends.panels.map((panel) => panel.load()));
}
