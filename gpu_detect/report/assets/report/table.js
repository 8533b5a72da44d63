// The groups, and the table of events: sorted, filtered and shown a page at a time.
// Row 0 is the strongest.

data = JSON.parse(byId("data").textContent);
const PAGE_ROWS = 25;
const { columns, mapCells, channelEvents, groupRows } = data.table;
const column = (name) => named(columns, name);
for (const end of ["index_low", "index_high"].map(column)) {
  end.values = end.values.map((offset, row) => offset + column("index").values[row]);
}
const shownColumns = columns.filter((field) => !field.isHidden);
const view = { sortBy: column("score"), descending: true, region: null, page: 0, rows: [] };

function rowOf(row) {
  const cells = shownColumns.map((field) => cellOf(field, row));
  if (data.pictures.some((picture) => picture.row === row)) {
    cells[0].replaceChildren(html("a", { href: `#event-${row}` }, cells[0].firstChild));
  }
  return html("tr", {}, ...cells);
}

// Numbers to sort by. Names go in natural order, so that "s2" comes before "s10".
function sortKeys(field) {
  if (!field.texts || field.isOrdered) return field.values;
  const names = [...field.texts].sort(new Intl.Collator("en", { numeric: true }).compare);
  const ranks = new Map(names.map((name, rank) => [name, rank]));
  return field.values.map((value) => ranks.get(field.texts[value]) ?? -1);
}

function selectRows() {
  const search = byId("search").value.trim().toLowerCase();
  const kind = byId("kind").value;
  const [names, orders] = [column("name"), column("order").values];
  const matches = names.texts.map((name) => name.toLowerCase().includes(search));
  const [keys, indices] = [sortKeys(view.sortBy), column("index").values];
  const way = view.descending ? -1 : 1;
  view.rows = [...orders.keys()]
    .filter((row) => matches[names.values[row]])
    .filter((row) => kind === "" || orders[row] === Number(kind))
    .filter((row) => !view.region || view.region.holds(row))
    .sort((a, b) => way * (keys[a] - keys[b]) || indices[a] - indices[b]);
  // How many such events the scan has, where the page can tell.
  let total = null;
  if (kind === "" && !search) total = view.region?.total ?? data.events;
  else if (kind === "" && !view.region && channelEvents.reduce((a, b) => a + b, 0) === data.events) {
    total = channelEvents.reduce((sum, count, i) => sum + (matches[i] ? count : 0), 0);
  }
  tellWhatIsUnlisted(orders.length === data.events ? view.rows.length : total);
  showPage(0);
}

function tellWhatIsUnlisted(total) {
  const note = byId("unlisted");
  note.hidden = total === view.rows.length;
  const held = total === null
    ? "This page holds only some of the events, so more may match."
    : `This page holds ${whole(view.rows.length)} of these ${counted(total, "event")}.`;
  note.replaceChildren(...(note.hidden ? [] : [`${held} To see them all, run `, html("code", {}, data.command)]));
}

function showPage(page) {
  view.page = page;
  const first = page * PAGE_ROWS;
  const rows = view.rows.slice(first, first + PAGE_ROWS);
  byId("rows").replaceChildren(...rows.map(rowOf));
  showPlace(first, rows.length, view.rows.length, byId("unlisted").hidden ? "No such events" : "");
  for (const field of shownColumns) field.heading.removeAttribute("aria-sort");
  view.sortBy.heading.setAttribute("aria-sort", view.descending ? "descending" : "ascending");
}

// Show only a group or a part of the map: { label, total, holds(row) }, or null for everything.
function showRegion(region) {
  view.region = region;
  byId("region").hidden = !region;
  byId("region").textContent = region ? `✕ ${region.label}` : "";
  if (region) byId("search").value = byId("kind").value = ""; // which might hide what was clicked
  selectRows();
  byId("events").scrollIntoView();
}

function groupOf(rows, number) {
  const members = new Set(rows);
  const label = `the group at ${whenOf(data.groups, number)}`;
  const region = { label, total: data.groupEvents[number], holds: (row) => members.has(row) };
  return choosable(data.groups.map((field) => cellOf(field, number)), () => showRegion(region));
}

for (const field of shownColumns) {
  field.heading = headingOf(field, () => {
    view.descending = field === view.sortBy ? !view.descending : field.name === "score";
    view.sortBy = field;
    selectRows();
  });
  byId("headings").append(field.heading);
}
byId("kind").append(...kindOptions());
byId("group-panel").hidden = !groupRows.length;
byId("group-headings").append(...data.groups.map((field) => headingOf(field)));
byId("group-rows").append(...groupRows.map(groupOf));
byId("search").oninput = byId("kind").onchange = selectRows;
byId("previous").onclick = () => showPage(view.page - 1);
byId("next").onclick = () => showPage(view.page + 1);
byId("region").onclick = () => showRegion(null);
selectRows();
