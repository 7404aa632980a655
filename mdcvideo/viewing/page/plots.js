// Line plots of the last minute, in SVG.

const SECONDS = 60;
const MARGIN = { left: 36, right: 4, top: 12, bottom: 18 };

// An axis reaches at least `least`, so that noise on a quiet link does not fill the plot.
const PLOTS = [
  { id: "rate", name: "Rate", unit: "kbit/s", least: 100, ofPath: path => path.kbps },
  { id: "loss", name: "Loss", unit: "%", least: 4, ofPath: lossPercent },
  { id: "trip", name: "Round trip", unit: "ms, with queues", least: 20, ofPath: roundTrip },
  { id: "delay", name: "Frame delay", unit: "ms", least: 40, ofLink: status => status.delay_ms },
];

// A path that returns counts all that its outage swallowed as lost, which would flatten the rest of the plot.
export function lossPercent(path, before) {
  return path.loss === null || before?.dark ? null : 100 * path.loss;
}

export function roundTrip(path) {
  return path.dark || path.round_trip_ms === null ? null : path.round_trip_ms + (path.queue_ms ?? 0);
}

function shape(name, attributes, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  element.textContent = text;
  return element;
}

// The least round number that is at least `value`, and whose half is round too.
function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 1.2, 1.6, 2, 3, 4, 6, 8, 10].find(step => step * power >= value);
}

// Each series is a name and a value for each state, which is null where it is not known.
function seriesOf(plot, history) {
  if (plot.ofLink) return [["", history.map(plot.ofLink)]];
  const letters = [...new Set(history.flatMap(status => Object.keys(status.paths)))].sort();
  return letters.map(letter => {
    const states = history.map(status => status.paths[letter]);
    return [letter, states.map((path, n) => path ? plot.ofPath(path, states[n - 1]) : null)];
  });
}

function axes(x, y, top) {
  const levels = [0, top / 2, top].flatMap(level => [
    shape("line", { x1: x(SECONDS), x2: x(0), y1: y(level), y2: y(level) }),
    shape("text", { x: x(SECONDS) - 6, y: y(level) + 4, "text-anchor": "end" }, level < 1e4 ? level : `${level / 1e3}k`),
  ]);
  const times = [[SECONDS, "start"], [SECONDS / 2, "middle"], [0, "end"]].map(([age, anchor]) =>
    shape("text", { x: x(age), y: y(0) + 15, "text-anchor": anchor }, age ? `−${age} s` : "now"));
  return [...levels, ...times];
}

function figureOf(plot) {
  let figure = document.getElementById(`plot-${plot.id}`);
  if (!figure) {
    figure = document.getElementById("plot-template").content.firstElementChild.cloneNode(true);
    figure.id = `plot-${plot.id}`;
    figure.querySelector("b").textContent = plot.name;
    figure.querySelector(".unit").textContent = plot.unit;
    figure.querySelector("svg").ariaLabel = `${plot.name} over the last minute`;
    document.getElementById("plots").append(figure);
  }
  return figure;
}

function legendEntry(name) {
  const entry = document.createElement("span");
  entry.textContent = entry.dataset.series = name;
  return entry;
}

function draw(plot, figure, history) {
  const svg = figure.querySelector("svg"), series = seriesOf(plot, history);
  const known = series.flatMap(([, values]) => values).filter(value => value !== null);
  const top = roundUp(Math.max(plot.least, ...known));
  const { width, height } = svg.getBoundingClientRect();
  const x = age => width - MARGIN.right - (width - MARGIN.left - MARGIN.right) * Math.min(age / SECONDS, 1);
  const y = value => height - MARGIN.bottom - (height - MARGIN.top - MARGIN.bottom) * value / top;
  const lines = series.map(([name, values]) => {
    const steps = values.map((value, n) => {
      if (value === null) return "";
      const point = `${x(history.at(-1).seconds - history[n].seconds).toFixed(1)} ${y(value).toFixed(1)}`;
      // A line of no length shows a lone value as a dot.
      return (values[n - 1] ?? null) === null ? `M${point}h0` : `L${point}`;
    });
    return shape("path", { d: steps.join(""), "data-series": name });
  });
  const middle = { x: x(SECONDS / 2), y: y(top * 0.7), "text-anchor": "middle" };
  const blank = known.length ? [] : [shape("text", middle, "not known")];
  svg.replaceChildren(...axes(x, y, top), ...lines, ...blank);
  figure.querySelector(".legend").replaceChildren(...series.map(([name]) => name).filter(Boolean).map(legendEntry));
}

export function drawPlots(history) {
  // All must be in place before any is measured.
  const figures = PLOTS.map(figureOf);
  PLOTS.forEach((plot, n) => draw(plot, figures[n], history));
}
