// One channel's signal, with its events, and the fitted change of the one that is open.

const MARGIN = 0.06; // of the height, above and below the signal
const SIGNAL_COLOUR = "#74808f"; // which shows on a light and a dark page
let signal; // the plot, and the samples last drawn
// What is open. `event` is the server's answer about it, which follows `number` after a moment.
const opened = { channel: null, number: null, event: null, fit: null, isAtEvent: false };

async function startSignal() {
  const pan = new Bokeh.PanTool({ dimensions: "width" });
  signal = await newPlot("signal", new Bokeh.Range1d({ start: 0, end: 1 }), pan);
  const { plot } = signal;
  const sources = (signal.sources = {
    bands: columnSource("x0", "x1", "fill_color"),
    marks: columnSource("x", "y", "fill_color", "fill_alpha", "line_alpha"),
    extremes: columnSource("x", "y"),
    line: columnSource("x", "y"),
    dots: columnSource("x", "y"),
    fit: columnSource("xs", "ys", "line_color"),
  });
  const [points, line_color] = [fields("x", "y"), SIGNAL_COLOUR];
  plot.vstrip({ ...fields("x0", "x1", "fill_color"), source: sources.bands, fill_alpha: 0.2, line_color: null });
  plot.vspan({ field: "x" }, { ...fields("line_alpha"), line_color: { field: "fill_color" }, source: sources.marks });
  const triangles = { marker: "inverted_triangle", size: 14, line_color: null };
  plot.scatter({ ...fields("x", "y", "fill_color", "fill_alpha"), ...triangles, source: sources.marks });
  plot.line({ ...points, source: sources.extremes, line_color, line_alpha: 0.35, line_width: 1.5 });
  plot.line({ ...points, source: sources.line, line_color, line_width: 1.2 });
  plot.scatter({ ...points, source: sources.dots, fill_color: line_color, line_color: null, size: 4 });
  plot.multi_line({ ...fields("xs", "ys", "line_color"), source: sources.fit, line_width: 2.2 });
  plot.yaxes[0].formatter.doFormat = (levels) => {
    const units = signal.answer?.units ? ` ${clipped(signal.answer.units, 14)}` : "";
    return levelLabels(levels).map((label) => (signal.answer?.at ? label + units : ""));
  };
  onRangeChange(plot.x_range, () => {
    opened.isAtEvent = false;
    refreshSignal();
  });
  signal.onHover(describeSample);
  signal.onClick(({ sx }) => {
    const { at, event } = signal.answer?.marks ?? { at: [] };
    const distances = at.map((index) => Math.abs(signal.view.frame.x_scale.compute(index - 0.5) - sx));
    const nearest = distances.indexOf(Math.min(...distances));
    if (distances[nearest] <= 2 * REACH) attempt(() => revealEvent(event[nearest]));
  });
  byId("to-event").onclick = zoomToEvent;
  byId("to-whole").onclick = () => signal.show(...data.samples);
  byId("shared").onclick = (click) => {
    click.preventDefault();
    focusOnGroup(opened.event.group, whenOf(opened.event.groupColumns, 0));
  };
}

const valueOf = (name) => named(opened.event.columns, name).values[0];

function openEvent(number) {
  opened.number = number;
  markChosenRow();
  return loadEvent();
}

const loadEvent = latest(async () => {
  if (opened.number === null) return;
  const event = await ask("event", { event: opened.number });
  if (opened.number === null) return; // a channel was opened meanwhile
  Object.assign(opened, { channel: event.channel, event, fit: null });
  map.chosen.data = { x: [valueOf("index")], y: [event.channel + 0.5] };
  zoomToEvent();
});

function zoomToEvent() {
  if (!opened.event) return;
  const { reach } = opened.event;
  const [before, after] = opened.fit?.span ?? [-reach, reach - 1];
  signal.show(valueOf("index") + before, valueOf("index") + after + 1);
  opened.isAtEvent = true;
  refreshSignal();
}

function openChannel(channel, samples = data.samples) {
  Object.assign(opened, { channel, number: null, event: null, fit: null, isAtEvent: false });
  map.chosen.data = { x: [], y: [] };
  markChosenRow();
  signal.show(...samples);
  refreshSignal();
}

const refreshSignal = latest(async () => {
  const { channel, event } = opened;
  if (channel === null) return;
  const [first, stop] = signal.samples();
  const pixels = Math.min(Math.max(Math.round(signal.view.frame.bbox.width), 200), 3000);
  // A sample more at each side, so that the line runs to the edge.
  const answer = await ask("signal", { ...filter, channel, left: first - 1, right: stop + 1, pixels });
  if (channel !== opened.channel || event !== opened.event) return;
  signal.answer = answer;
  drawSignal();
  if (answer.done < 1) refreshSignal();
  else if (answer.at) loadFit(); // from the samples just read
});

const loadFit = latest(async () => {
  const { event } = opened;
  if (!event || opened.fit) return;
  const fit = await ask("fit", { event: event.event });
  if (event !== opened.event) return;
  opened.fit = fit;
  if (opened.isAtEvent && fit.span[1] - fit.span[0] > 2 * event.reach) zoomToEvent(); // to show a cycle
  else drawSignal();
});

function drawSignal() {
  const { answer, sources } = signal;
  const { marks, width = 1, at = [], holes = [] } = answer;
  const [low, high, mean] = [answer.low, answer.high, answer.mean].map((y = []) => y.map((v) => v ?? NaN));
  const x = at.map((first) => first + (width - 1) / 2);
  sources.line.data = { x, y: mean };
  sources.extremes.data = width === 1
    ? { x: [], y: [] }
    : { x: x.flatMap((middle) => [middle, middle]), y: low.flatMap((value, i) => [value, high[i]]) };
  // Single samples get a dot once there is room, as does any that has no neighbour to join.
  const isDot = (_, i) => (width === 1 && at.length <= 200) || (isNaN(mean[i - 1]) && isNaN(mean[i + 1]));
  sources.dots.data = { x: x.filter(isDot), y: mean.filter(isDot) };
  signal.plot.y_range.setv(heights(low, high));
  // Many lines would hide the signal.
  const strength = Math.min(0.5, 10 / marks.at.length);
  sources.marks.data = {
    x: marks.at.map((index, i) => index - (marks.order[i] === 0 ? 0.5 : 0)),
    y: marks.at.map(() => signal.plot.y_range.end),
    fill_color: marks.order.map((order) => data.kinds[order].colour),
    fill_alpha: marks.passes.map((passes) => (passes ? 1 : 0.2)),
    line_alpha: marks.event.map((event, i) => (event === opened.number ? 1 : strength * marks.passes[i])),
  };
  const bands = holes.map((index) => [index - 1, index, SIGNAL_COLOUR]);
  const fit = { xs: [], ys: [], line_color: [] };
  if (opened.event) {
    const { colour } = data.kinds[valueOf("order")];
    // A step at an index happens between that sample and the one before.
    bands.push([valueOf("index_low") - (valueOf("order") === 0), valueOf("index_high"), colour]);
    for (const line of opened.fit?.lines ?? []) {
      fit.xs.push(line.map(([offset]) => valueOf("index") + offset));
      fit.ys.push(line.map(([, value]) => value ?? NaN));
      fit.line_color.push(colour);
    }
  }
  sources.fit.data = fit;
  sources.bands.data = Object.fromEntries(["x0", "x1", "fill_color"].map((name, i) => [name, bands.map((band) => band[i])]));
  signal.setTimes(answer.ticks);
  describeSignal();
}

// At an event, a far spike is cut off, or it would flatten the change.
function heights(low, high) {
  if (opened.isAtEvent && opened.fit) return { start: opened.fit.range[0], end: opened.fit.range[1] };
  const [bottom, top] = [Math.min(...low.filter(isFinite)), Math.max(...high.filter(isFinite))];
  if (!(bottom <= top)) return { start: 0, end: 1 };
  const margin = MARGIN * top - MARGIN * bottom || Math.abs(top) || 1;
  return { start: bottom - margin, end: top + margin };
}

function describeSignal() {
  const [{ answer }, { event }] = [signal, opened];
  byId("channel-name").textContent = byId("channel-name").title = channelTitle(answer.name);
  byId("reading").hidden = answer.done === 1;
  byId("reading").querySelector("progress").value = answer.done;
  byId("problem").hidden = !answer.problem;
  byId("problem").textContent = answer.problem ?? "";
  byId("to-event").disabled = !event;
  byId("change").replaceChildren(...(event ? changeOf(event.columns, 0, answer.units) : []));
  const group = event?.groupColumns;
  byId("shared").textContent = group ? `shared by ${cellText(named(group, "channels"), 0)} channels` : "";
  const details = answer.width > 1 ? [`mean and range of each ${whole(answer.width)} samples`] : [];
  if (event) {
    const text = (name) => cellText(named(event.columns, name), 0);
    const interval = valueOf("index_low") < valueOf("index_high") ? ` (${text("index_low")} to ${text("index_high")})` : "";
    if (named(event.columns, "time")) byId("change").append(` at ${text("time")}`);
    details.unshift(`score ${text("score")}`, `index ${text("index")}${interval}`);
  }
  byId("details").textContent = details.join(" · ");
}

function describeSample({ sx }) {
  const x = signal.view.frame.x_scale.invert(sx);
  const { at, width, low, high, units } = signal.answer ?? {};
  const i = at?.findLastIndex((first) => first <= x + 0.5) ?? -1;
  if (i < 0) return null;
  const values = low[i] === null ? "missing" : `${between(rounded(low[i], 7), rounded(high[i], 7))} ${units ?? ""}`;
  return [html("strong", {}, values), `index ${between(whole(at[i]), whole((at[i + 1] ?? at[i] + width) - 1))}`];
}
