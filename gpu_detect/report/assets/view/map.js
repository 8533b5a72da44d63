// The map of events by channel and time. What it has in view is part of the filter.

const CELL = 3; // pixels
let map; // the plot, and the cells last drawn

async function startMap() {
  const count = Math.max(data.channels, 1);
  const channels = new Bokeh.Range1d({ start: count, end: 0, bounds: [0, count], min_interval: 1 });
  map = await newPlot("map", channels, new Bokeh.BoxZoomTool({ dimensions: "auto" }));
  const { plot } = map;
  plot.ygrids[0].visible = false;
  map.setNames = labelledTicks(plot.yaxes[0], plot.ygrids[0]);
  map.image = columnSource("image", "x", "y", "dw", "dh");
  map.groups = columnSource("x", "y");
  map.chosen = columnSource("x", "y");
  plot.image_rgba({ ...fields("image", "x", "y", "dw", "dh"), source: map.image });
  const marker = { ...fields("x", "y"), line_color: "#8a5cd6", fill_color: "#8a5cd6" };
  plot.scatter({ ...marker, source: map.groups, marker: "inverted_triangle", size: 14 });
  plot.scatter({ ...marker, source: map.chosen, size: 16, fill_color: null, line_width: 2 });
  for (const range of [plot.x_range, channels]) onRangeChange(range, followMap);
  map.onHover((pointer) => map.cells?.rowLabels.length && areaOf(map.cells, ...cellsAt(pointer)).lines);
  map.onClick((event) => attempt(() => openAt(event)));
  byId("zoom-out").onclick = zoomOut;
  new ResizeObserver(() => refreshOverview()).observe(byId("map"));
}

function followMap() {
  const { start, end } = map.plot.y_range;
  [filter.start, filter.stop] = map.samples();
  // A channel counts if its middle is in view.
  [filter.top, filter.bottom] = [Math.round(Math.min(start, end)), Math.round(Math.max(start, end))];
  refresh();
}

function zoomOut() {
  map.show(...data.samples);
  map.plot.y_range.setv({ start: Math.max(data.channels, 1), end: 0 });
}

function mapShape() {
  const cells = (pixels) => Math.min(Math.max(Math.floor(pixels / CELL), 10), 800);
  return { rows: cells(byId("map").clientHeight - 30), columns: cells(byId("map").clientWidth - 100) };
}

function drawMap(cells, groups) {
  const { columns, perRow, perColumn, rowLabels } = (map.cells = cells);
  const { height } = map.view.frame.bbox;
  // A tall row has several lines of pixels, so that its marks can stand clear of the next row's.
  const lines = height / rowLabels.length >= 12 ? 6 : 1;
  const shape = [Math.max(rowLabels.length, 1) * lines, columns];
  const pixels = new Uint32Array(shape[0] * columns);
  for (const [row, from, to, colour, alpha, isMark] of strokesOf(cells)) {
    const margin = isMark && lines > 1 ? 1 : 0;
    const [red, green, blue] = colour.match(/\w\w/g).map((pair) => parseInt(pair, 16));
    const value = red | (green << 8) | (blue << 16) | (Math.round(255 * alpha) << 24);
    for (let line = row * lines + margin; line < (row + 1) * lines - margin; line++) {
      pixels.fill(value, line * columns + from, line * columns + to);
    }
  }
  map.image.data = {
    image: [Bokeh.require("core/util/ndarray").ndarray(pixels, { dtype: "uint32", shape })],
    x: [cells.start - 0.5],
    y: [cells.top],
    dw: [columns * perColumn],
    dh: [Math.max(rowLabels.length, 1) * perRow],
  };
  const places = named(groups, "index").values.slice(0, 20);
  map.groups.data = { x: places, y: places.map(() => map.plot.y_range.end) };
  map.setTimes(cells.ticks);
  const every = Math.ceil((20 * rowLabels.length) / Math.max(height, 100));
  const names = rowLabels.map(([name], row) => [cells.top + row * perRow + 0.5, clipped(name, 22)]);
  map.setNames(names.filter((_, row) => row % every === 0));
  const group = html("span", {}, html("span", { style: "color: #8a5cd6; margin: 0" }, "▾ "), "group");
  byId("legend").replaceChildren(...legendOf(cells), ...(places.length ? [group] : []));
}

// The cells under the pointer, as the rows and the columns from the first to the last.
function cellsAt({ sx, sy }) {
  const { top, start, perRow, perColumn, columns, rowLabels } = map.cells;
  const { x_scale, y_scale, bbox } = map.view.frame;
  const within = (at, count) => Math.min(Math.max(Math.floor(at), 0), count - 1);
  const reach = bbox.height / rowLabels.length < 2 * REACH ? REACH : 0;
  return [
    [sy - reach, sy + reach].map((y) => within((y_scale.invert(y) - top) / perRow, rowLabels.length)),
    [sx - REACH, sx + REACH].map((x) => within((x_scale.invert(x) + 0.5 - start) / perColumn, columns)),
  ];
}

// Opens the strongest event under the pointer, or else that channel.
async function openAt(pointer) {
  if (!map.cells?.rowLabels.length) return;
  const [[first, last], [from, to]] = cellsAt(pointer);
  const { top, start, perRow, perColumn } = map.cells;
  const { event } = await ask("nearest", {
    ...filter,
    top: top + first * perRow,
    bottom: Math.min(top + (last + 1) * perRow, filter.bottom ?? Infinity),
    start: start + from * perColumn,
    stop: Math.min(start + (to + 1) * perColumn, filter.stop ?? Infinity),
  });
  const channel = Math.floor(map.view.frame.y_scale.invert(pointer.sy));
  if (event === null) openChannel(Math.min(channel, data.channels - 1), map.samples());
  else await revealEvent(event);
}
