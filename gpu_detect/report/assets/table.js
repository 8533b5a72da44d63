// The table of events: sorted, filtered and shown a page at a time. Row 0 is the strongest.

const PAGE_ROWS = 25;
const { columns, mapCells } = data.table;
const column = (name) => columns.find((candidate) => candidate.name === name);
const coordinates = columns.filter((field) => field.isCoordinate);
const view = { sortBy: column("score"), descending: true, region: null, page: 0, rows: [] };
const FORMATS = {
  text: String,
  plain: String,
  whole,
  score: (score) => (score < 1000 ? score.toFixed(1) : rounded(score)),
  signed,
  ratio: (ratio) => `×${rounded(ratio, 3)}`,
  kind: (order) => data.kinds[order].name,
};

function cellText({ format, values }, row) {
  return values[row] === null ? "" : FORMATS[format](values[row]);
}

function cellOf(field, row) {
  const text = cellText(field, row);
  const cell = html("td", { class: alignment(field) }, html("bdi", {}, text));
  if (field.format === "text") cell.title = text;
  if (field.format === "kind") cell.prepend(swatch(data.kinds[field.values[row]].colour));
  if (field.name === "channel" && data.pictures.some((picture) => picture.row === row)) {
    cell.replaceChildren(html("a", { href: `#event-${row}` }, cell.firstChild));
  }
  return cell;
}

const alignment = (field) => (["text", "kind"].includes(field.format) ? "" : "number");

// Numbers to sort by. Names go in natural order, so that "s2" comes before "s10".
function sortKeys(field) {
  if (field.keys) return field.keys;
  if (field.format !== "text") return field.values;
  const names = [...new Set(field.values)].sort(new Intl.Collator("en", { numeric: true }).compare);
  const ranks = new Map(names.map((name, rank) => [name, rank]));
  return (field.keys = field.values.map((name) => ranks.get(name)));
}

function selectRows() {
  const search = byId("search").value.trim().toLowerCase();
  const kind = byId("kind").value;
  const [names, orders] = [[column("channel"), ...coordinates], column("order").values];
  const [keys, indices] = [sortKeys(view.sortBy), column("index").values];
  const way = view.descending ? -1 : 1;
  view.rows = [...orders.keys()]
    .filter((row) => names.some((field) => cellText(field, row).toLowerCase().includes(search)))
    .filter((row) => kind === "" || orders[row] === Number(kind))
    .filter((row) => !view.region || view.region.holds(mapCells[row]))
    .sort((a, b) => way * (keys[a] - keys[b]) || indices[a] - indices[b]);
  showPage(0);
}

function showPage(page) {
  view.page = page;
  const first = page * PAGE_ROWS;
  const rows = view.rows.slice(first, first + PAGE_ROWS);
  byId("rows").replaceChildren(
    ...rows.map((row) => html("tr", {}, ...columns.map((field) => cellOf(field, row)))),
  );
  byId("shown").textContent = rows.length
    ? `${whole(first + 1)} to ${whole(first + rows.length)} of ${whole(view.rows.length)}`
    : "No events to show";
  byId("previous").disabled = page === 0;
  byId("next").disabled = first + PAGE_ROWS >= view.rows.length;
  for (const field of columns) {
    if (field !== view.sortBy) field.heading.removeAttribute("aria-sort");
  }
  view.sortBy.heading.setAttribute("aria-sort", view.descending ? "descending" : "ascending");
}

// Show only a region of the map: { label, holds(cell) }, or null for all of it.
function showRegion(region) {
  view.region = region;
  byId("region").hidden = !region;
  byId("region").textContent = region ? `${region.label} ✕` : "";
  selectRows();
}

for (const field of columns) {
  const button = html("button", { type: "button", title: field.help }, field.label);
  button.onclick = () => {
    view.descending = field === view.sortBy ? !view.descending : field.name === "score";
    view.sortBy = field;
    selectRows();
  };
  field.heading = html("th", { scope: "col", class: alignment(field) }, button);
  byId("headings").append(field.heading);
}
for (const order of data.orders) {
  byId("kind").append(html("option", { value: order }, data.kinds[order].name));
}
byId("search").oninput = byId("kind").onchange = selectRows;
byId("previous").onclick = () => showPage(view.page - 1);
byId("next").onclick = () => showPage(view.page + 1);
byId("region").onclick = () => showRegion(null);
selectRows();
