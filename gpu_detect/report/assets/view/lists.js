// The ranking of channels, the groups, and the table of events.

// The table's order and page, and the channel or group that it is narrowed to.
const table = { sort: "score", ascending: null, offset: 0, find: null, channel: null, group: null };
let page = { events: [], offset: 0, total: 0 }; // the rows that are shown
let rank = "events";

function fill(id, rows, ifEmpty) {
  const empty = html("tr", {}, html("td", { colspan: 9, class: "quiet" }, ifEmpty));
  byId(id).replaceChildren(...(rows.length ? rows : [empty]));
}

const refreshOverview = latest(async () => {
  const answer = await ask("overview", { ...filter, ...mapShape(), rank });
  showRemaining(answer);
  drawMap(answer.map, answer.groups.columns);
  showRanking(answer.ranking);
  showGroups(answer.groups);
});

function showRanking({ total, channels, names, counts, scores }) {
  const columns = [
    { label: "Channel", format: "text", texts: names, values: [...names.keys()] },
    { name: "events", label: "Events", format: "whole", values: counts },
    { name: "score", label: "Score", help: "The highest", format: "score", values: scores.map((s, i) => (counts[i] ? s : null)) },
  ];
  byId("channel-headings").replaceChildren(...columns.map((field) => {
    const heading = headingOf(field, field.name && (() => ((rank = field.name), refreshOverview())));
    if (field.name === rank) heading.ariaSort = "descending";
    return heading;
  }));
  const rows = channels.map((channel, i) => {
    const row = choosable(columns.map((field) => cellOf(field, i)), () => {
      focusOn({ channel, sort: "index", ascending: 1 }, channelTitle(names[i]));
      openChannel(channel);
    });
    row.dataset.channel = channel;
    return row;
  });
  fill("channels", rows, "No channel has such a name.");
  byId("channel-count").textContent = `${whole(total)} with events`;
  markFocus();
}

function showGroups({ total, numbers, columns }) {
  const shown = [named(columns, "time") ?? named(columns, "index"), named(columns, "channels")];
  byId("group-headings").replaceChildren(...shown.map((field) => headingOf(field)));
  const rows = numbers.map((group, i) => {
    const row = choosable(shown.map((field) => cellOf(field, i)), () =>
      attempt(async () => {
        await focusOnGroup(group, whenOf(columns, i));
        if (page.events.length) await openEvent(page.events[0]);
      }));
    row.title = columns.map((field) => `${field.label}: ${cellText(field, i)}`).join("\n");
    row.dataset.group = group;
    return row;
  });
  fill("groups", rows, "No change here is shared by more channels than chance explains.");
  byId("group-count").textContent = total > rows.length ? `the largest of ${whole(total)}` : whole(total);
  markFocus();
}

function markFocus() {
  for (const name of ["channel", "group"]) {
    for (const row of byId(`${name}s`).children) row.ariaSelected = row.dataset[name] === `${table[name]}`;
  }
}

// Narrows the table to a channel or a group. With no label, it lists everything again.
function focusOn(settings = {}, label = null) {
  Object.assign(table, { channel: null, group: null, offset: 0, sort: "score", ascending: null }, settings);
  byId("focus").hidden = label === null;
  byId("focus").replaceChildren("✕ ", html("bdi", {}, label));
  markFocus();
  return refreshTable();
}
const focusOnGroup = (group, when) => focusOn({ group }, `group at ${when}`);

const refreshTable = latest(async () => {
  const asked = { ...filter, ...table };
  table.find = null;
  byId("download").href = address("events.csv", asked);
  page = await ask("table", asked);
  if (table.offset === asked.offset) table.offset = page.offset;
  const when = named(page.columns, "time") ? "time" : "index";
  const columns = ["name", when, "order", "size", "score"].map((name) => named(page.columns, name));
  byId("headings").replaceChildren(...columns.map(sortableHeading));
  const rows = page.events.map((event, i) =>
    choosable(columns.map((field) => cellOf(field, i)), () => openEvent(event)));
  fill("rows", rows, data.events ? "No event passes these filters." : "The scan found no changes.");
  showPlace(page.offset, rows.length, page.total);
  byId("rows").closest(".scroll").scrollTop = 0;
  markChosenRow();
});

function sortableHeading(field) {
  const sort = field.name === "time" ? "index" : field.name;
  const heading = headingOf(field, () => {
    const ascending = table.sort === sort ? !table.ascending : !["size", "score"].includes(sort);
    Object.assign(table, { sort, ascending: ascending ? 1 : null, offset: 0 });
    refreshTable();
  });
  if (table.sort === sort) heading.ariaSort = table.ascending ? "ascending" : "descending";
  return heading;
}

function markChosenRow() {
  const [rows, frame] = [[...byId("rows").children], byId("rows").closest(".scroll")];
  rows.forEach((row, i) => (row.ariaSelected = page.events[i] === opened.number));
  const row = rows[page.events.indexOf(opened.number)];
  if (!row) return;
  // scrollIntoView would move a narrow page too, and take the signal out of sight.
  const lowest = row.offsetTop + row.offsetHeight - frame.clientHeight;
  frame.scrollTop = Math.min(Math.max(frame.scrollTop, lowest), row.offsetTop - byId("headings").offsetHeight);
}

// Opens an event, and turns the table to it, so that the keys go on from there.
async function revealEvent(event) {
  table.find = event;
  await Promise.all([openEvent(event), refreshTable()]);
  if (!page.events.includes(event)) await focusOn({ find: event });
}

function turnPage(way) {
  table.offset = Math.max(page.offset + (way > 0 ? page.events.length : -1), 0);
  return refreshTable();
}

let steps = Promise.resolve(); // keys can come faster than pages do
function step(way) {
  const before = steps;
  steps = attempt(async () => {
    await before;
    const at = page.events.indexOf(opened.number);
    let next = page.events[at < 0 ? 0 : at + way];
    if (next === undefined && !byId(way > 0 ? "next" : "previous").disabled) {
      await turnPage(way);
      next = page.events.at(way > 0 ? 0 : -1);
    }
    if (next !== undefined) openEvent(next);
  });
}

function startLists() {
  byId("focus").onclick = () => focusOn();
  byId("previous").onclick = () => turnPage(-1);
  byId("next").onclick = () => turnPage(1);
  byId("download-groups").href = address("groups.csv");
  const ways = { ArrowDown: 1, ArrowRight: 1, j: 1, ArrowUp: -1, ArrowLeft: -1, k: -1 };
  const buttons = { e: "to-event", w: "to-whole" };
  addEventListener("keydown", (press) => {
    if (press.ctrlKey || press.metaKey || press.altKey || press.target.matches("input, select")) return;
    if (press.key in ways) step(ways[press.key]);
    else if (press.key in buttons) byId(buttons[press.key]).click();
    else return;
    press.preventDefault();
  });
}
