// A canvas with axes, which zooms along x by dragging.

// The least and greatest finite value of some arrays, over the indices that `keep` accepts.
function extent(arrays, keep = () => true) {
  let [low, high] = [Infinity, -Infinity];
  for (const values of arrays) {
    values.forEach((value, i) => {
      if (Number.isFinite(value) && keep(i)) [low, high] = [Math.min(low, value), Math.max(high, value)];
    });
  }
  return low <= high ? [low, high] : [0, 1];
}

function padded([low, high], share = 0.04) {
  const margin = high - low > 1e-12 * Math.abs(high) ? share * (high - low) : 0.01 * Math.abs(high) || 0.5;
  return [low - margin, high + margin];
}

function ticksOf([low, high], wanted, whole) {
  const rough = (high - low) / wanted;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max(whole ? 1 : 0, decade * [1, 2, 5, 10].find((factor) => factor * decade >= 0.8 * rough));
  const first = Math.ceil(low / step);
  const count = Math.min(50, Math.floor(high / step) - first + 1);
  return Array.from({ length: count }, (_, i) => (first + i) * step);
}

function plain(value, digits = 10) {
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  const text = size && (size >= 1e6 || size < 1e-4) ? rounded.toExponential().replace("+", "") : String(rounded);
  return text.replaceAll("-", "−");
}

// A value to the place of its esd's second digit.
function withEsd(value, esd) {
  if (!(esd > 0)) return plain(value, 7);
  const size = Math.floor(Math.log10(Math.max(Math.abs(value), esd)));
  const power = size >= 6 || size < -4 ? size : 0;
  const decimals = Math.min(15, Math.max(0, 1 - Math.floor(Math.log10(esd)) + power));
  const pair = [value, esd].map((number) => (number / 10 ** power).toFixed(decimals)).join(" ± ");
  return (power ? `(${pair})e${power}` : pair).replaceAll("-", "−");
}

class Plot {
  // Plots that share `view` zoom together. `redraw` repaints them; `pick` gets the pixel of a click.
  constructor(id, view, redraw, pick = () => {}) {
    this.canvas = element(id);
    this.view = view;
    let from = null;
    this.canvas.onpointerdown = (event) => {
      from = event.offsetX;
      this.canvas.setPointerCapture(event.pointerId);
    };
    this.canvas.onpointermove = (event) => {
      if (from === null || !this.box) return;
      const [a, b] = [from, event.offsetX].sort((p, q) => p - q);
      this.canvas.style.background = `linear-gradient(90deg, #0000 ${a}px, #dbe7f3 0 ${b}px, #0000 0)`;
    };
    this.canvas.onpointercancel = () => ([from, this.canvas.style.background] = [null, ""]);
    this.canvas.onpointerup = (event) => {
      const start = from;
      this.canvas.onpointercancel();
      if (start === null || !this.box) return;
      if (Math.abs(event.offsetX - start) < 6) return pick(event.offsetX, event.offsetY);
      view.zoom = [this.xAt(start), this.xAt(event.offsetX)].sort((p, q) => p - q);
      redraw();
    };
    this.canvas.ondblclick = () => {
      view.zoom = null;
      redraw();
    };
  }

  px = (x) => this.box.left + ((x - this.x[0]) / (this.x[1] - this.x[0])) * this.box.width;
  py = (y) => this.box.top + ((this.y[1] - y) / (this.y[1] - this.y[0])) * this.box.height;
  xAt = (px) => this.x[0] + ((px - this.box.left) / this.box.width) * (this.x[1] - this.x[0]);
  yAt = (py) => this.y[1] - ((py - this.box.top) / this.box.height) * (this.y[1] - this.y[0]);

  // Clears, and draws the axes: each is {range, label, whole, text}. What follows is clipped to them.
  begin(xAxis, yAxis) {
    const { canvas } = this;
    const [width, height, scale] = [canvas.clientWidth, canvas.clientHeight, devicePixelRatio];
    [canvas.width, canvas.height] = [width * scale, height * scale];
    const pen = (this.pen = canvas.getContext("2d"));
    const box = { left: 84, top: 8, width: width - 100, height: height - (xAxis.label ? 48 : 30) };
    [this.box, this.x, this.y] = [box, xAxis.range, yAxis.range];
    const bottom = box.top + box.height;
    pen.scale(scale, scale);
    Object.assign(pen, { font: "12px system-ui, sans-serif", textBaseline: "middle", fillStyle: "#39434d" });
    pen.textAlign = "right";
    for (const y of ticksOf(this.y, Math.max(4, box.height / 45), yAxis.whole)) {
      pen.fillRect(box.left - 4, this.py(y), 4, 1);
      pen.fillText((yAxis.text ?? plain)(y), box.left - 7, this.py(y), 60);
    }
    pen.textAlign = "center";
    for (const x of ticksOf(this.x, box.width / 90, xAxis.whole)) {
      pen.fillRect(this.px(x), bottom, 1, 4);
      pen.fillText((xAxis.text ?? plain)(x), this.px(x), bottom + 13, 110);
    }
    pen.fillText(xAxis.label ?? "", box.left + box.width / 2, height - 9, box.width);
    pen.save();
    pen.rotate(-Math.PI / 2);
    pen.fillText(yAxis.label, -box.top - box.height / 2, 8, height);
    pen.restore();
    pen.strokeStyle = "#8a949e";
    pen.beginPath();
    pen.rect(box.left, box.top, box.width, box.height);
    pen.stroke();
    pen.clip();
  }

  // Breaks where x jumps, as over an excluded region.
  line(x, y, colour) {
    const { pen } = this;
    pen.strokeStyle = colour;
    pen.beginPath();
    x.forEach((value, i) => {
      const joined = i > 0 && Number.isFinite(y[i - 1]) && !(value - x[i - 1] > 8 * (x[i - 1] - x[i - 2]));
      pen[joined ? "lineTo" : "moveTo"](this.px(value), this.py(y[i]));
    });
    pen.stroke();
  }

  dot(x, y, radius, colour) {
    this.pen.fillStyle = colour;
    this.pen.fillRect(this.px(x) - radius, this.py(y) - radius, 2 * radius, 2 * radius);
  }

  bar(x, low, high, colour) {
    const limited = (y) => Math.max(0, Math.min(this.canvas.clientHeight, this.py(y)));
    this.pen.fillStyle = colour;
    this.pen.fillRect(this.px(x) - 0.5, limited(high), 1, limited(low) - limited(high));
  }

  legend(entries) {
    this.pen.textAlign = "right";
    entries.forEach(([text, colour], i) => {
      this.pen.fillStyle = colour;
      this.pen.fillText(text, this.box.left + this.box.width - 8, this.box.top + 12 + 15 * i, 200);
    });
  }
}
