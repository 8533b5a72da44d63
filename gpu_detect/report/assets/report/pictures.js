// Some events, each on its signal. A picture's x counts samples from the change.

const FRAME = { width: 380, height: 190, right: 374, top: 8, bottom: 168 };
const LETTER_WIDTH = 6.5;

// Round values from low to high, about `count` of them.
function ticks(low, high, count) {
  const rough = (high - low) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.8);
  const first = Math.ceil(low / step);
  const length = Math.min(Math.floor(high / step) - first + 1, 2 * count) || 0;
  return Array.from({ length }, (_, i) => (first + i) * step + 0);
}

// A path that lifts the pen at each missing value.
function pathOf(points, x, y) {
  let down = false;
  const moves = points.map(([at, value]) => {
    const command = down ? "L" : "M";
    down = value !== null;
    return down ? `${command}${x(at).toFixed(1)},${y(value).toFixed(1)}h0` : "";
  });
  return moves.join("");
}

function drawing(picture, colour) {
  const [[first, last], [low, high]] = [picture.span, picture.range];
  const levels = ticks(low, high, 4);
  const labels = levelLabels(levels);
  const left = 10 + LETTER_WIDTH * Math.max(3, ...labels.map((label) => label.length));
  const x = (at) => left + ((at - first) / (last - first)) * (FRAME.right - left);
  const share = (value) => Math.min(Math.max((value - low) / (high - low), 0), 1);
  const y = (value) => FRAME.bottom - share(value) * (FRAME.bottom - FRAME.top);
  const band = ([from, to], attributes) => {
    const width = Math.max(x(to) - x(from), 2);
    const box = { x: (x(from) + x(to) - width) / 2, y: FRAME.top, height: FRAME.bottom - FRAME.top };
    return svg("rect", { ...box, width, ...attributes });
  };
  return svg(
    "svg",
    { viewBox: `0 0 ${FRAME.width} ${FRAME.height}`, role: "img", "aria-label": "The signal and the fit" },
    ...levels.flatMap((level, i) => [
      svg("line", { class: "grid", x1: left, x2: FRAME.right, y1: y(level), y2: y(level) }),
      svg("text", { x: left - 5, y: y(level) + 4, "text-anchor": "end" }, labels[i]),
    ]),
    ...picture.ends.map((label, i) =>
      svg("text", { x: [left, FRAME.right][i], y: FRAME.height - 6, "text-anchor": ["start", "end"][i] }, label),
    ),
    ...picture.gaps.map((gap) => band(gap, { class: "absent" })),
    band(picture.interval, { class: "interval", fill: colour, opacity: 0.25 }),
    svg("path", { class: picture.medians.length ? "signal dense" : "signal", d: pathOf(picture.signal, x, y) }),
    svg("path", { class: "medians", d: pathOf(picture.medians, x, y) }),
    ...picture.lines.map((line) =>
      svg("path", { class: "fit", stroke: colour, d: pathOf(line, x, y) }),
    ),
  );
}

function figureOf(picture) {
  const text = (name) => cellText(column(name), picture.row);
  const kind = data.kinds[column("order").values[picture.row]];
  const name = channelTitle(text("name"));
  const shared = picture.sharedBy ? ` · in ${whole(picture.sharedBy)} channels` : "";
  const index = `index ${text("index")}`;
  const caption = html(
    "figcaption",
    {},
    html(
      "div",
      {},
      html("strong", { title: name }, html("bdi", {}, name)),
      html("span", { class: "quiet" }, `score ${text("score")}`),
    ),
    html("p", {}, ...changeOf(columns, picture.row, picture.units)),
    html("p", { class: "quiet" }, (column("time") ? `${text("time")} · ${index}` : index) + shared),
  );
  return html("figure", { id: `event-${picture.row}`, class: "panel" }, caption, drawing(picture, kind.colour));
}

byId("pictures").append(...data.pictures.map(figureOf));
