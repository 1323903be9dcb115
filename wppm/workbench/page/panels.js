// The small plots: sizes, Warren's, line profiles, and the map of ρ against Re.

import { make, whenResized } from "./dom.js";
import { COLOURS, PALETTE, legendKey } from "./pattern-plot.js";

// Δχ² of the regions that hold both true values with these probabilities.
const REGIONS = [
  ["99.7 %", 11.83, "#d1e5f0"],
  ["95 %", 5.99, "#67a9cf"],
  ["68 %", 2.3, "#2166ac"],
];

const colourOf = (series, i) => series.colour ?? PALETTE[(series.hue ?? i) % PALETTE.length];

function drawPanel(chart, panel) {
  const { series, xlabel, ylabel, xscale = "linear", yscale = "linear" } = panel;
  const [low, high] = extent(series.map(({ y }) => y));
  const tall = panel.ylim ?? [Math.min(0, low), high + 0.05 * (high - Math.min(0, low)) || 1];
  const [first, last] = extent(series.map(({ x }) => x));
  const xAxis = {
    range: panel.xlim ?? [xscale === "linear" && first > 0 ? 0 : first, last],
    label: xlabel,
    scale: xscale,
  };
  chart.begin(xAxis, { range: yscale === "log" && !panel.ylim ? [low, high] : tall, label: ylabel, scale: yscale });
  series.forEach((one, i) => {
    const [{ x, y }, colour] = [one, colourOf(one, i)];
    if (one.filled) chart.area(x, y, colour);
    else if (one.dots)
      x.length > 1 ? chart.points(x, y, x.length > 50 ? 1.2 : 2.5, colour) : chart.dot(x[0], y[0], 3.5, colour);
    else chart.line(x, y, colour, { width: 1.6, gaps: false });
  });
}

// The cards are kept, so that a live refit only repaints them.
export function showPanels(box, panels) {
  while (box.children.length > panels.length) box.lastChild.remove();
  panels.forEach((panel, i) => {
    if (!box.children[i]) {
      const card = make("section.card", {}, make("h2"), make("small"), make("canvas", { role: "img" }));
      const chart = new Chart(card.lastChild, { left: 62 });
      card.draw = () => chart.canvas.clientWidth && drawPanel(chart, card.panel);
      box.append(card);
      whenResized(chart.canvas, card.draw);
    }
    const card = Object.assign(box.children[i], { panel });
    const [heading, legend, canvas] = card.children;
    heading.textContent = canvas.ariaLabel = (panel.title ?? "")
      .replace(/\.size$/, ": crystallite sizes")
      .replace(/\.stress$/, ": lattice strains")
      .replace(/\.\w+:/, ":");
    legend.replaceChildren(
      ...panel.series.flatMap((one, n) => (one.label ? [legendKey(one.label, colourOf(one, n)), " "] : [])),
    );
    card.draw();
  });
}

// Where a row of the map crosses Δχ² = level, on either side of its lowest point. The root of Δχ² is nearly linear.
function crossings(rho, delta, level) {
  const roots = delta.map((value) => Math.sqrt(Math.max(0, value ?? 1e4)));
  const [least, wanted] = [roots.indexOf(Math.min(...roots)), Math.sqrt(level)];
  if (roots[least] > wanted) return null;
  return [-1, 1].map((way) => {
    let i = least;
    while (roots[i + way] <= wanted) i += way;
    if (roots[i + way] === undefined) return rho[i];
    return rho[i] * (rho[i + way] / rho[i]) ** ((wanted - roots[i]) / (roots[i + way] - roots[i]));
  });
}

export function mapPanel(phase, { re, rho, delta }, entries) {
  const series = REGIONS.flatMap(([label, level, colour]) => {
    const stretches = [[]];
    re.forEach((radius, n) => {
      const ends = crossings(rho[n], delta[n], level);
      ends ? stretches.at(-1).push([radius, ...ends]) : stretches.push([]);
    });
    return stretches
      .filter((rows) => rows.length)
      .map((rows, i) => {
        const outline = [...rows.map(([x, low]) => [x, low]), ...rows.toReversed().map(([x, , high]) => [x, high])];
        return {
          x: outline.map(([x]) => x),
          y: outline.map(([, y]) => y),
          filled: true,
          colour,
          label: i ? "" : label,
        };
      });
  });
  const [x, y] = ["re", "rho"].map((key) => [entries[`${phase}.dislocations.${key}`].value]);
  series.push({ x, y, dots: true, colour: COLOURS.model, label: "best fit" });
  const axes = {
    xlabel: "Re (nm)",
    ylabel: "ρ (m⁻²)",
    xscale: "log",
    yscale: "log",
    xlim: extent([re]),
    ylim: extent(rho),
  };
  return { title: `${phase}: ρ against Re, given the model`, ...axes, series };
}
