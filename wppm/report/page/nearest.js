// Which of many places is nearest to a point: a k-d tree, kept in the order of one array.

class Nearest {
  // Of several indices at one place, the last counts. One without a place is never found.
  constructor(x, y) {
    const order = Int32Array.from(x.keys()).filter((i) => Number.isFinite(x[i] + y[i]));
    order.sort((p, q) => x[p] - x[q] || y[p] - y[q] || p - q);
    this.order = order.filter((i, at) => x[i] !== x[order[at + 1]] || y[i] !== y[order[at + 1]]);
    this.repeats = order.length - this.order.length;
    this.axes = [x, y];
    this.cuts = new Uint8Array(this.order.length);
    this.last = this.order[0] ?? -1;
    this.split(0, this.order.length);
  }

  // The middle of each stretch parts it along the axis on which it is wider.
  split(first, end) {
    if (end - first < 2) return;
    const part = this.order.subarray(first, end);
    const [width, height] = this.axes.map((axis) => {
      let [low, high] = [Infinity, -Infinity];
      for (const i of part) {
        if (axis[i] < low) low = axis[i];
        if (axis[i] > high) high = axis[i];
      }
      return high - low;
    });
    const middle = (first + end) >> 1;
    const axis = this.axes[(this.cuts[middle] = +(height > width))];
    part.sort((p, q) => axis[p] - axis[q]);
    this.split(first, middle);
    this.split(middle + 1, end);
  }

  // It starts from the last answer, which for the next pixel is mostly right.
  to(u, v) {
    if (this.last < 0) return -1;
    this.least = (this.axes[0][this.last] - u) ** 2 + (this.axes[1][this.last] - v) ** 2;
    this.search(u, v, 0, this.order.length);
    return this.last;
  }

  search(u, v, first, end) {
    if (first >= end) return;
    const middle = (first + end) >> 1;
    const i = this.order[middle];
    const du = u - this.axes[0][i];
    const dv = v - this.axes[1][i];
    if (du * du + dv * dv < this.least) {
      this.least = du * du + dv * dv;
      this.last = i;
    }
    const beyond = this.cuts[middle] ? dv : du;
    if (beyond < 0) this.search(u, v, first, middle);
    if (beyond >= 0 || beyond * beyond < this.least) this.search(u, v, middle + 1, end);
    if (beyond >= 0 && beyond * beyond < this.least) this.search(u, v, first, middle);
  }
}
