// The channel-by-time map. Cells are numbered row by row, and count every event of the scan.

const map = data.map;
const canvas = byId("map-canvas");
const [ROW_COUNT, COLUMN_COUNT] = [map.rowLabels.length, map.columns];
const TOTALS_HEIGHT = 44; // the strip on top, which adds up all channels
const MAP_TOP = TOTALS_HEIGHT + 10;
const ROW_HEIGHT = Math.min(34, Math.max(2, Math.floor(440 / Math.max(ROW_COUNT, 1))));
const MAP_HEIGHT = ROW_HEIGHT * ROW_COUNT;
let mapLeft, cellWidth;

function shortened(context, text, width) {
  const letters = [...text];
  if (context.measureText(text).width <= width) return text;
  while (letters.length && context.measureText(`${letters.join("")}…`).width > width) letters.pop();
  return `${letters.join("")}…`;
}

function drawMap() {
  const [width, height] = [canvas.clientWidth, MAP_TOP + MAP_HEIGHT + 26];
  canvas.style.height = `${height}px`;
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  context.font = `12px ${themed("font-family")}`;
  const labels = ["all channels", ...map.rowLabels.map(([first]) => first)];
  const widest = Math.max(...labels.map((label) => context.measureText(label).width));
  mapLeft = Math.ceil(Math.min(widest, width / 4, 180)) + 10;
  cellWidth = (width - mapLeft - 2) / COLUMN_COUNT;
  drawAxes(context, width);
  drawTotals(context);
  drawCells(context);
}

function drawAxes(context, width) {
  const right = mapLeft + COLUMN_COUNT * cellWidth;
  context.textBaseline = "middle";
  context.textAlign = "right";
  context.fillStyle = themed("--quiet");
  context.fillText("all channels", mapLeft - 8, TOTALS_HEIGHT - 7);
  for (let row = 0; row < ROW_COUNT; row += Math.ceil(18 / ROW_HEIGHT)) {
    const label = shortened(context, map.rowLabels[row][0], mapLeft - 10);
    context.fillText(label, mapLeft - 8, MAP_TOP + (row + 0.5) * ROW_HEIGHT);
  }
  context.textAlign = "center";
  let taken = -Infinity;
  for (const [at, label] of map.ticks) {
    const x = mapLeft + ((at - map.start) / map.perColumn) * cellWidth;
    const half = context.measureText(label).width / 2;
    const centre = Math.min(x, width - half);
    if (centre - half < taken + 12) continue;
    taken = centre + half;
    context.fillStyle = themed("--quiet");
    context.fillText(label, centre, MAP_TOP + MAP_HEIGHT + 16);
    context.fillStyle = themed("--rule");
    context.fillRect(Math.round(x), MAP_TOP, 1, MAP_HEIGHT + 5);
  }
  context.fillStyle = themed("--rule");
  context.fillRect(mapLeft, TOTALS_HEIGHT, right - mapLeft, 1);
  for (let row = 0; row <= ROW_COUNT; row += ROW_HEIGHT >= 10 ? 1 : ROW_COUNT) {
    context.fillRect(mapLeft, MAP_TOP + row * ROW_HEIGHT, right - mapLeft, 1);
  }
}

function drawTotals(context) {
  const totals = new Array(COLUMN_COUNT).fill(0);
  map.cells.forEach((cell, i) => (totals[cell % COLUMN_COUNT] += map.counts[i]));
  const most = Math.max(...totals);
  context.fillStyle = themed("--signal");
  totals.forEach((total, at) => {
    const height = total && Math.max(2, (TOTALS_HEIGHT * total) / most);
    context.fillRect(cellLeft(at), TOTALS_HEIGHT - height, cellSpan(at, at + 1, 1), height);
  });
}

// Whole pixels, or neighbouring cells would show seams.
const cellLeft = (at) => Math.round(mapLeft + at * cellWidth);
const cellSpan = (from, to, least) => Math.max(least, cellLeft(to) - cellLeft(from));

function drawCells(context) {
  const least = map.cells.length < 0.05 * ROW_COUNT * COLUMN_COUNT ? 3 : 1; // lone marks must show
  for (const [row, from, to, colour, opacity, isMark] of strokesOf(map)) {
    const inset = isMark && ROW_HEIGHT >= 10 ? Math.round(ROW_HEIGHT / 6) : 0;
    const height = Math.max(ROW_HEIGHT - 2 * inset, least);
    [context.fillStyle, context.globalAlpha] = [colour, opacity];
    context.fillRect(cellLeft(from), MAP_TOP + row * ROW_HEIGHT + inset, cellSpan(from, to, least), height);
  }
}

// The cells under the pointer. Over the strip on top, they are those of every channel.
function regionAt({ offsetX, offsetY }) {
  if (offsetX < mapLeft - REACH || offsetY >= MAP_TOP + MAP_HEIGHT || !ROW_COUNT) return null;
  // It takes whole patches, since the page holds an event of each.
  function within(centre, reach, patch, count) {
    const [low, high] = [centre - reach, centre + reach].map((at) => Math.min(Math.max(at, 0), count - 1));
    return [Math.floor(low / patch) * patch, Math.min((Math.floor(high / patch) + 1) * patch, count) - 1];
  }
  const [from, to] = within((offsetX - mapLeft) / cellWidth, REACH / cellWidth, data.patch[1], COLUMN_COUNT);
  const reach = ROW_HEIGHT < REACH ? REACH / 2 / ROW_HEIGHT : 0;
  const [top, bottom] = offsetY < MAP_TOP
    ? [0, ROW_COUNT - 1]
    : within((offsetY - MAP_TOP) / ROW_HEIGHT, reach, data.patch[0], ROW_COUNT);
  const { holds, total, channels, lines } = areaOf(map, [top, bottom], [from, to]);
  const times = between(data.edges[from], data.edges[to + 1]);
  return { total, lines: [...lines, times], holds: (row) => holds(mapCells[row]), label: `${channels}, ${times}` };
}

canvas.onpointermove = (event) => showTip(byId("map-tip"), regionAt(event)?.lines, event.offsetX, event.offsetY);
canvas.onpointerleave = () => (byId("map-tip").hidden = true);
canvas.onclick = (event) => {
  const region = regionAt(event);
  if (region?.total) showRegion(region);
};

byId("legend").append(...legendOf(map));
addEventListener("resize", drawMap);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", drawMap);
drawMap();
