// A canvas with axes, for the reports and the workbench. It needs numbers.js.
//
// Drag to zoom along x, shift-drag to pan, double-click to see all. With the focus: ← → pan, + − zoom, 0 shows all.

class Chart {
  // Charts that share `view` move together: `view.zoom` is their range, or null for all of `view.limits`.
  // `redraw` repaints them. `pick` gets the pixel of a click, and `hover` that of the pointer, or nothing as it leaves.
  // `select` gets a dragged range, and returns true if it has used it, in place of a zoom.
  // With `wheel`, the wheel zooms once the chart has the focus, or with Ctrl. Else it scrolls the page.
  constructor(canvas, { view = {}, redraw, pick, hover, select, wheel = false, left = 72 } = {}) {
    Object.assign(this, { canvas, view, redraw, left, pans: false });
    if (!redraw) return;
    canvas.tabIndex = 0;
    let drag = null;
    const end = () => ([drag, canvas.style.backgroundImage] = [null, ""]);
    canvas.onpointerdown = (event) => {
      if (!this.box || event.button === 2) return;
      drag = { start: event.offsetX, last: event.offsetX, pans: this.pans || event.shiftKey || event.button === 1 };
      canvas.setPointerCapture(event.pointerId);
    };
    canvas.onpointermove = ({ offsetX, offsetY }) => {
      if (!drag) return this.box && hover?.(offsetX, offsetY);
      const [a, b] = [drag.start, offsetX].sort((p, q) => p - q);
      if (drag.pans) this.move(1, (drag.last - offsetX) / this.box.width);
      else canvas.style.backgroundImage = `linear-gradient(90deg, #0000 ${a}px, #2f6fb52e 0 ${b}px, #0000 0)`;
      drag.last = offsetX;
    };
    canvas.onpointerup = ({ offsetX, offsetY }) => {
      const done = drag;
      end();
      if (!done) return;
      if (Math.abs(offsetX - done.start) < 6) return pick?.(offsetX, offsetY);
      const range = [this.xAt(done.start), this.xAt(offsetX)].sort((p, q) => p - q);
      if (!done.pans && !select?.(range)) this.show(range);
    };
    canvas.onpointercancel = end;
    canvas.onpointerleave = () => hover?.();
    canvas.ondblclick = () => this.show(null);
    canvas.onkeydown = (event) => {
      const step = { ArrowLeft: [1, -0.15], ArrowRight: [1, 0.15], "+": [0.7], "=": [0.7], "-": [1 / 0.7] }[event.key];
      if (!this.box || event.ctrlKey || event.metaKey || event.altKey || !(step || event.key === "0")) return;
      event.preventDefault();
      step ? this.move(...step) : this.show(null);
    };
    const roll = (event) => {
      const isSideways = this.view.zoom && Math.abs(event.deltaX) > Math.abs(event.deltaY);
      if (!this.box || !(event.ctrlKey || isSideways || document.activeElement === canvas)) return;
      event.preventDefault();
      const pixels = event.deltaMode ? 30 : 1;
      const about = (event.offsetX - this.box.left) / this.box.width;
      this.move(Math.exp(0.002 * pixels * event.deltaY), (pixels * event.deltaX) / this.box.width, about);
    };
    if (wheel) canvas.addEventListener("wheel", roll, { passive: false });
  }

  // However many events come in one frame, it is painted once.
  show(zoom) {
    const { view } = this;
    if (zoom && !(zoom[1] - zoom[0] > 1e-7 * Math.abs(zoom[1]))) return;
    view.zoom = zoom;
    view.frame ??= requestAnimationFrame(() => {
      view.frame = null;
      this.redraw();
    });
  }

  // Widens the range by `factor` about the share `about` of it, and shifts it by the share `shift`.
  move(factor, shift = 0, about = 0.5) {
    const { to, from } = this.xScale;
    const [low, high] = (this.view.zoom ?? this.x).map(to);
    const [least, most] = this.view.limits?.map(to) ?? [-Infinity, Infinity];
    const width = factor * (high - low);
    if (width >= most - least) return this.show(null);
    const start = Math.max(least, Math.min(most - width, low + (high - low) * (shift + about * (1 - factor))));
    this.show([from(start), from(start + width)]);
  }

  px = (x) => this.xOrigin + this.xGain * this.xScale.to(x);
  py = (y) => this.yOrigin + this.yGain * this.yScale.to(y);
  xAt = (px) => this.xScale.from((px - this.xOrigin) / this.xGain);
  yAt = (py) => this.yScale.from((py - this.yOrigin) / this.yGain);

  // Clears, and draws the axes. What follows is clipped to them. Each is {range, label, scale, whole, text, bare}:
  // `scale` is a key of SCALES, `text` writes a tick, and a `bare` axis has no numbers. y may bring its own `ticks`.
  begin(xAxis, yAxis) {
    const { canvas } = this;
    const [width, height, ratio] = [canvas.clientWidth, canvas.clientHeight, devicePixelRatio];
    const size = [Math.round(width * ratio), Math.round(height * ratio)];
    if (canvas.width !== size[0] || canvas.height !== size[1]) [canvas.width, canvas.height] = size;
    const pen = (this.pen = canvas.getContext("2d"));
    this.placed = null;
    pen.restore();
    pen.save();
    pen.clearRect(0, 0, ...size);
    pen.scale(ratio, ratio);
    const below = xAxis.bare ? 2 : xAxis.label ? 40 : 22;
    const tall = Math.max(1, height - 6 - below);
    Object.assign(pen, { font: "12px system-ui, sans-serif", textBaseline: "middle", textAlign: "right" });
    const withText = (axis, ticks) => ticks.map((tick) => [tick, (axis.text ?? tickText)(tick)]);
    const widest = (ticks) => Math.max(0, ...ticks.map(([, text]) => pen.measureText(text).width));
    const yTicks = withText(yAxis, yAxis.bare ? [] : (yAxis.ticks ?? ticksOf(yAxis, Math.max(3, tall / 45))));
    // A label may be squeezed a little, so that charts stay in line. One with many digits gets more room.
    const left = Math.max(this.left, Math.min(Math.round(0.85 * widest(yTicks)) + 22, 130));
    const box = { left, top: 6, width: Math.max(1, width - left - 14), height: tall };
    const bottom = (box.bottom = box.top + box.height);
    [this.box, this.x, this.y] = [box, xAxis.range, yAxis.range];
    [this.xScale, this.yScale] = [xAxis, yAxis].map((axis) => SCALES[axis.scale ?? "linear"]);
    const [[x0, x1], [y0, y1]] = [this.x.map(this.xScale.to), this.y.map(this.yScale.to)];
    [this.xGain, this.yGain] = [box.width / (x1 - x0), -box.height / (y1 - y0)];
    [this.xOrigin, this.yOrigin] = [left - this.xGain * x0, bottom - this.yGain * y0];

    const [grid, ink] = ["#8a949e1f", "#4a5560"];
    const rule = (...place) => Object.assign(pen, { fillStyle: grid }).fillRect(...place);
    const write = (...text) => Object.assign(pen, { fillStyle: ink }).fillText(...text);
    for (const [y, text] of yTicks) {
      rule(left, Math.round(this.py(y)), box.width, 1);
      write(text, left - 6, this.py(y), left - 22);
    }
    pen.textAlign = "center";
    const xTicks = withText(xAxis, ticksOf(xAxis, Math.max(4, box.width / 90)));
    let free = 0;
    for (const [x, text] of xTicks) {
      rule(Math.round(this.px(x)), box.top, 1, box.height);
      // A label that was cut short, or ran into the next, would read as another number.
      const half = Math.min(pen.measureText(text).width, 110) / 2;
      if (xAxis.bare || this.px(x) - half < free || this.px(x) + half > width) continue;
      write(text, this.px(x), bottom + 12, 110);
      free = this.px(x) + half + 8;
    }
    if (!xAxis.bare) write(xAxis.label ?? "", left + box.width / 2, height - 9, box.width);
    pen.save();
    pen.rotate(-Math.PI / 2);
    const reach = Math.min(pen.measureText(yAxis.label ?? "").width, height - 4);
    write(yAxis.label ?? "", -Math.max(box.top + box.height / 2, reach / 2 + 2), 8, height - 4);
    pen.restore();
    pen.strokeStyle = "#b4bcc4";
    pen.strokeRect(left - 0.5, box.top - 0.5, box.width + 1, box.height + 1);
    pen.beginPath();
    pen.rect(left, box.top, box.width, box.height);
    pen.clip();
  }

  // The pixel of y, held near the canvas: a path through infinity is not drawn at all.
  level = (y) => Math.max(-1e4, Math.min(1e4, this.py(y)));

  // The pixels of many positions, which the curves of one drawing often share.
  places(x) {
    if (this.placed?.x !== x) {
      const pixels = new Float64Array(x.length);
      for (let i = 0; i < x.length; i++) pixels[i] = this.px(x[i] ?? NaN);
      this.placed = { x, pixels };
    }
    return this.placed.pixels;
  }

  // Along x, which rises or falls. It breaks at NaN and, with `gaps`, where x jumps, as over an excluded region.
  // Points that share a column of pixels are drawn as their span, so the cost of painting is set by the width.
  line(x, y, colour, { width = 1, dash = [], gaps = true } = {}) {
    const { pen, box } = this;
    const [places, fine, left, right] = [this.places(x), devicePixelRatio, box.left, box.left + box.width];
    const side = (i) => (places[i] < left ? -1 : places[i] > right ? 1 : 0);
    const isBroken = (i) => {
      const step = gaps && i > 1 ? Math.abs(x[i - 1] - x[i - 2]) : 0;
      return y[i] === null || Number.isNaN(y[i] + places[i]) || (step > 0 && Math.abs(x[i] - x[i - 1]) > 8 * step);
    };
    Object.assign(pen, { fillStyle: colour, strokeStyle: colour, lineWidth: width, lineJoin: "bevel" });
    pen.beginPath();
    for (let i = 0, joined = false; i < x.length;) {
      const out = side(i);
      if (
        y[i] === null ||
        Number.isNaN(y[i] + places[i]) ||
        (out && side(Math.max(0, i - 1)) === out && side(Math.min(x.length - 1, i + 1)) === out)
      ) {
        joined = false;
        i++;
        continue;
      }
      const [first, column] = [i, Math.floor(places[i] * fine)];
      let low = y[i];
      let high = low;
      for (i++; i < x.length && Math.floor(places[i] * fine) === column && !isBroken(i); i++) {
        if (y[i] < low) low = y[i];
        if (y[i] > high) high = y[i];
      }
      pen[joined && !isBroken(first) ? "lineTo" : "moveTo"](places[first], this.level(y[first]));
      const [a, b] = [this.level(low), this.level(high)];
      if (i - first > 2 && Math.abs(a - b) > 1.5) {
        // A bar is much cheaper than a jagged stroke. It reaches the next column's first point.
        const isNext = i < x.length && !isBroken(i) && Math.abs(places[i] - places[i - 1]) < 1;
        const next = isNext ? this.level(y[i]) : a;
        const top = Math.min(a, b, next);
        pen.fillRect((column + 0.5) / fine - width / 2, top, width, Math.max(a, b, next) - top);
        pen.moveTo(places[i - 1], this.level(y[i - 1]));
        joined = !isNext;
      } else {
        if (i - first === 2) pen.lineTo(places[i - 1], this.level(y[i - 1]));
        joined = true;
      }
    }
    pen.setLineDash(dash);
    pen.stroke();
    pen.setLineDash([]);
  }

  // Many small squares. Those that overlap in a column of pixels are painted as one.
  points(x, y, radius, colour) {
    const { pen, box } = this;
    const size = 2 * radius;
    const [places, marked] = [this.places(x), new Uint8Array(Math.ceil(box.bottom) + 1)];
    let [column, top, bottom] = [NaN, Infinity, -1];
    const flush = () => {
      for (let row = top, first = top, last = top; row <= bottom; row++) {
        if (!marked[row]) continue;
        marked[row] = 0;
        if (row - last > size) {
          pen.fillRect(column - radius, first - radius, size, last - first + size);
          first = row;
        }
        last = row;
        if (row === bottom) pen.fillRect(column - radius, first - radius, size, last - first + size);
      }
      [top, bottom] = [Infinity, -1];
    };
    pen.fillStyle = colour;
    for (let i = 0; i < x.length; i++) {
      const px = Math.round(places[i]);
      if (!(px >= box.left && px <= box.left + box.width)) continue;
      if (px !== column) flush();
      column = px;
      const row = Math.round(this.py(y[i] ?? NaN));
      if (!(row >= 0 && row < marked.length)) continue;
      marked[row] = 1;
      if (row < top) top = row;
      if (row > bottom) bottom = row;
    }
    flush();
  }

  // A filled polygon.
  area(x, y, colour) {
    const { pen } = this;
    pen.fillStyle = colour;
    pen.beginPath();
    for (let i = 0; i < x.length; i++) pen.lineTo(this.px(x[i]), this.level(y[i]));
    pen.fill();
  }

  // Shades the whole height between two positions.
  band(low, high, colour) {
    const [a, b] = [low, high].map((x) => Math.max(0, Math.min(this.canvas.clientWidth, this.px(x))));
    this.pen.fillStyle = colour;
    this.pen.fillRect(a, this.box.top, b - a, this.box.height);
  }

  dot(x, y, radius, colour) {
    const { pen } = this;
    pen.fillStyle = colour;
    if (radius < 2) return pen.fillRect(this.px(x) - radius, this.py(y) - radius, 2 * radius, 2 * radius);
    pen.beginPath();
    pen.arc(this.px(x), this.py(y), radius + 0.3, 0, 2 * Math.PI);
    pen.fill();
  }

  bar(x, low, high, colour) {
    this.pen.fillStyle = colour;
    this.pen.fillRect(this.px(x) - 0.5, this.level(high), 1, this.level(low) - this.level(high));
  }

  // At a pixel.
  text(text, px, py, colour, align = "center") {
    Object.assign(this.pen, { fillStyle: colour, textAlign: align }).fillText(text, px, py, 220);
  }

  // Entries are [text, colour].
  legend(entries) {
    const { left, width, top } = this.box;
    entries.forEach(([text, colour], i) => this.text(text, left + width - 8, top + 12 + 15 * i, colour, "right"));
  }
}
