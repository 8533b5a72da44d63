// Asking the server, and what the two plots have in common. Both count samples along x.

const token = new URLSearchParams(location.search).get("token");
// What narrows the map, the lists and the table. An absent or empty value is no limit.
const filter = {};
let waiting = 0;

function address(path, parameters = {}) {
  const given = Object.entries(parameters).filter(([, value]) => value !== null && value !== undefined);
  return `${path}?${new URLSearchParams([...given, ["token", token]])}`;
}

async function ask(path, parameters) {
  const response = await fetch(address(path, parameters)).catch(() => {
    throw new Error("gpu-detect view does not answer. Start it again, and open the URL that it prints.");
  });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

// Runs `work`, marks the page as busy meanwhile, and shows any failure.
async function attempt(work) {
  document.body.ariaBusy = ++waiting > 0;
  try {
    await work();
  } catch (error) {
    byId("failure").textContent = error.message;
    byId("failure").hidden = false;
  }
  document.body.ariaBusy = --waiting > 0;
}
for (const name of ["pointerdown", "keydown"]) addEventListener(name, () => (byId("failure").hidden = true));

// Calls that come while `work` runs become one more run, so a dragged slider builds no queue.
function latest(work) {
  let [running, isWanted] = [null, false];
  async function repeat() {
    try {
      await null; // changes that are made together need one run
      while (isWanted) {
        isWanted = false;
        await work();
      }
    } finally {
      running = null;
    }
  }
  return () => {
    isWanted = true;
    return (running ??= attempt(repeat));
  };
}

const columnSource = (...names) =>
  new Bokeh.ColumnDataSource({ data: Object.fromEntries(names.map((name) => [name, []])) });
const fields = (...names) => Object.fromEntries(names.map((name) => [name, { field: name }]));
const clipped = (text, most) => ([...text].length > most ? `${[...text].slice(0, most - 1).join("")}…` : text);

// Ticks whose labels come from the server. A formatter's text is never read as TeX or HTML.
function labelledTicks(axis, grid) {
  let labels = new Map();
  axis.ticker = grid.ticker = new Bokeh.FixedTicker();
  axis.formatter.doFormat = (ticks) => ticks.map((tick) => labels.get(tick) ?? "");
  return (ticks) => {
    labels = new Map(ticks);
    axis.ticker.setv({ ticks: [...labels.keys()] }, { check_eq: false });
  };
}

// As many of the ticks in view as have room. A date is not repeated before each time of day.
function readable(ticks, { start, end }, pixels) {
  const inView = ticks.filter(([at]) => at >= start && at <= end);
  const room = pixels / inView.length;
  const day = (label) => `${label.split(" ")[0]} `;
  for (let every = 1; ; every++) {
    const kept = inView.filter((_, i) => i % every === 0);
    const brief = kept.map(([at, label], i) => [at, i ? label.replace(day(kept[i - 1][1]), "") : label]);
    const fits = ([, label], i) => !i || 4 * (label.length + brief[i - 1][1].length) < every * room;
    if (brief.every(fits)) return brief;
  }
}

async function newPlot(id, yRange, drag) {
  const [start, end] = [data.samples[0] - 0.5, data.samples[1] - 0.5];
  const wheel = new Bokeh.WheelZoomTool({ dimensions: "width", maintain_focus: false });
  const plot = Bokeh.Plotting.figure({
    x_range: new Bokeh.Range1d({ start, end, bounds: [start, end], min_interval: Math.min(8, end - start) }),
    y_range: yRange,
    tools: [drag, wheel],
    active_drag: drag,
    active_scroll: wheel,
    toolbar_location: null,
    lod_threshold: null, // the server has thinned the points already, and kept the extremes
    sizing_mode: "stretch_both",
    min_border_left: 84,
    min_border_right: 32,
  });
  function colour() {
    const [rule, quiet] = [themed("--rule"), themed("--quiet")];
    const panel = themed("--panel");
    plot.setv({ outline_line_color: rule, background_fill_color: panel, border_fill_color: panel });
    for (const grid of plot.grids) grid.grid_line_color = rule;
    for (const axis of plot.axes) {
      axis.setv({
        axis_line_color: null,
        major_tick_line_color: rule,
        major_tick_in: 0,
        minor_tick_line_color: null,
        major_label_text_color: quiet,
        major_label_text_font: themed("font-family"),
      });
    }
  }
  colour();
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", colour);
  const view = await Bokeh.Plotting.show(plot, byId(id));
  view.canvas_view.events_el.style.outline = "none"; // the keys work wherever the focus is
  // Where the pointer is on the plot, in pixels, or null if it is outside the frame.
  function pointer({ clientX, clientY }) {
    const { left, top } = byId(id).getBoundingClientRect();
    const [sx, sy] = [clientX - left, clientY - top];
    return view.frame.bbox.contains(sx, sy) ? { sx, sy } : null;
  }
  let pressed;
  byId(id).addEventListener("pointerdown", (press) => (pressed = press), true);
  const tip = byId(`${id}-tip`);
  byId(id).addEventListener("pointerleave", () => (tip.hidden = true));
  const setTicks = labelledTicks(plot.xaxes[0], plot.xgrids[0]);
  return {
    plot,
    view,
    setTimes: (ticks) => setTicks(readable(ticks, plot.x_range, view.frame.bbox.width)),
    // The samples in view, from the first up to the one after the last.
    samples: () => [Math.round(plot.x_range.start + 0.5), Math.round(plot.x_range.end + 0.5)],
    show(first, stop) {
      plot.x_range.setv({ start: Math.max(first - 0.5, start), end: Math.min(stop - 0.5, end) });
    },
    onClick: (handler) => byId(id).addEventListener("click", (click) => {
      const isDrag = Math.hypot(click.clientX - pressed.clientX, click.clientY - pressed.clientY) > 4;
      if (!isDrag && pointer(click)) handler(pointer(click));
    }),
    // `describe` gives the lines to show beside the pointer, or nothing.
    onHover: (describe) => byId(id).addEventListener("pointermove", (move) => {
      const event = pointer(move);
      showTip(tip, event && !move.buttons && describe(event), event?.sx, event?.sy);
    }),
  };
}

function onRangeChange(range, handler) {
  range.on_change([range.properties.start, range.properties.end], handler);
}
