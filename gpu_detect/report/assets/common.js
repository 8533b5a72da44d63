// Tools for both pages. Text from the scan only ever enters a page as text nodes.
"use strict";

let data; // what the page knows of the result, which each page sets as it starts
const themed = (name) => getComputedStyle(document.body).getPropertyValue(name);
const byId = (id) => document.getElementById(id);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}
const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const swatch = (colour) => html("span", { class: "swatch", style: `background: ${colour}` });
const whole = (value) => value.toLocaleString("en-US");
const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;

function rounded(value, digits = 4) {
  if (value === null) return "";
  const size = Math.abs(value);
  if (size > 1e300) return value > 0 ? "∞" : "-∞";
  if (size !== 0 && (size < 1e-4 || size >= 1e9)) {
    return value.toExponential(digits - 1).replace(/\.?0+e/, "e");
  }
  return value.toLocaleString("en-US", { maximumSignificantDigits: digits });
}
const signed = (value) => (value > 0 ? "+" : "") + rounded(value);

// Labels with enough digits to differ, which on a large offset is many.
function levelLabels(levels) {
  for (let digits = 3; ; digits++) {
    const step = Math.abs(levels[1] - levels[0]) || Infinity;
    const exact = levels.every((level) => Math.abs(level.toPrecision(digits) - level) < step / 50);
    if (exact || digits === 17) return levels.map((level) => rounded(level, digits));
  }
}

// A table is a list of columns, as event_table.py makes them.
const FORMATS = {
  whole,
  score: (score) => (score < 1000 ? score.toFixed(1) : rounded(score)),
  signed,
  ratio: (ratio) => `×${rounded(ratio, 3)}`,
  kind: (order) => data.kinds[order].name,
};
const named = (columns, name) => columns.find((field) => field.name === name);
const alignment = (field) => (["text", "kind"].includes(field.format) || field.name === "time" ? "" : "number");

function cellText({ format, values, texts }, row) {
  if (texts) return texts[values[row]] ?? "";
  return values[row] === null ? "" : FORMATS[format](values[row]);
}

function cellOf(field, row) {
  const text = cellText(field, row);
  const cell = html("td", { class: alignment(field) }, html("bdi", {}, text));
  if (field.format === "text") cell.title = text;
  if (field.format === "kind") cell.prepend(swatch(data.kinds[field.values[row]].colour));
  return cell;
}

function headingOf(field, sort) {
  const label = sort ? html("button", { type: "button" }, field.label) : field.label;
  if (sort) label.onclick = sort;
  return html("th", { scope: "col", class: alignment(field), title: field.help ?? "" }, label);
}

// A row that the mouse or the keyboard can choose.
function choosable(cells, choose) {
  const row = html("tr", { tabindex: 0 }, ...cells);
  row.onclick = choose;
  row.onkeydown = (event) => event.key === "Enter" && choose();
  return row;
}

const channelTitle = (name) => name.replace(/^\d+$/, "channel $&");
const whenOf = (columns, row) => cellText(named(columns, "time") ?? named(columns, "index"), row);

// Such as "step of +3.2 mm".
function changeOf(columns, row, units) {
  const [kind, size] = [data.kinds[named(columns, "order").values[row]], named(columns, "size")];
  const unit = units && size.format !== "ratio" ? ` ${units}` : "";
  return [swatch(kind.colour), `${kind.name} of ${cellText(size, row)}${unit}${kind.per}`];
}

// What to paint on a map, as [row, first column, column after, colour, opacity, whether it is a mark].
// Its cells are numbered row by row.
function strokesOf({ absent, cells, counts, orders, columns, rowLabels }) {
  const most = counts.reduce((a, b) => Math.max(a, b), 1);
  const faintest = Math.max(0.75 - (1.5 * cells.length) / (rowLabels.length * columns), 0.15);
  // Where every cell is busy, the quietest are pale, so that the busiest stand out.
  const least = Math.min(Uint32Array.from(counts).sort()[Math.floor(counts.length / 20)], most / 1.5);
  const weight = (count) => (most > 1 ? Math.max(Math.log(count / least), 0) / Math.log(most / least) : 1);
  const marks = cells.map((cell, i) => {
    const opacity = faintest + (1 - faintest) * weight(counts[i]);
    return [Math.floor(cell / columns), cell % columns, (cell % columns) + 1, data.kinds[orders[i]].colour, opacity, true];
  });
  const grey = themed("--absent");
  return [...absent.map((part) => [...part, grey, 1, false]), ...marks];
}

const REACH = 4; // pixels around the pointer that count as under it

// The part of a map from the first to the last of these rows and columns.
function areaOf({ cells, counts, columns, rowLabels }, [top, bottom], [from, to]) {
  const holds = (cell) => cell >= top * columns && cell < (bottom + 1) * columns && cell % columns >= from && cell % columns <= to;
  const total = cells.reduce((sum, cell, i) => sum + (holds(cell) ? counts[i] : 0), 0);
  const channels = between(rowLabels[top][0], rowLabels[bottom][1]);
  return { holds, total, channels, lines: [html("strong", {}, counted(total, "event")), channels] };
}

// Shows these lines beside a place in the tip's parent. With none, it hides the tip.
function showTip(tip, lines, x, y) {
  tip.hidden = !lines;
  if (!lines) return;
  tip.replaceChildren(...lines.map((line) => html("div", {}, line)));
  const beside = (at, size, room) => `${at + 14 + size < room ? at + 14 : Math.max(at - 14 - size, 0)}px`;
  tip.style.left = beside(x, tip.offsetWidth, tip.parentNode.clientWidth);
  tip.style.top = beside(y, tip.offsetHeight, tip.parentNode.clientHeight);
}

// Says which rows of the table are shown, and whether it has other pages.
function showPlace(first, count, total, ifNone = "") {
  byId("shown").textContent = count ? `${whole(first + 1)} to ${whole(first + count)} of ${whole(total)}` : ifNone;
  byId("previous").disabled = first === 0;
  byId("next").disabled = first + count >= total;
}

const kindOptions = () => data.orders.map((order) => html("option", { value: order }, data.kinds[order].name));
const between = (first, last) => (first === last ? first : `${first} to ${last}`);

function legendOf(map) {
  const entries = data.orders.map((order) => data.kinds[order]);
  if (map.absent.length) entries.push({ name: "not scanned", colour: "var(--absent)" });
  return entries.map(({ name, colour }) => html("span", {}, swatch(colour), name));
}
