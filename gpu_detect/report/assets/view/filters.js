// The filters along the top, and the start of the page.

function refresh() {
  table.offset = 0;
  refreshOverview();
  refreshTable();
}

function showRemaining({ remaining, ends }) {
  byId("remaining").textContent = whole(remaining);
  byId("of").textContent = `of ${counted(data.events, "event")}`;
  ["from", "to"].forEach((id, i) => {
    if (document.activeElement !== byId(id) && byId(id).ariaInvalid !== "true") byId(id).value = ends[i];
  });
  const isZoomed = (filter.stop - filter.start < data.samples[1] - data.samples[0]) || (filter.bottom - filter.top < data.channels);
  byId("zoom-out").disabled = !isZoomed;
}

// A limit is typed, or set by a slider under a histogram of all events, on a logarithmic scale.
function startLimit(name) {
  const [input, slider, { ends: [low, high], counts }] = [byId(name), byId(`${name}-slider`), data.histograms[name]];
  const tallest = Math.log1p(Math.max(...counts));
  const bars = counts.map((count, i) => {
    const height = `${(100 * Math.log1p(count)) / tallest}`;
    return svg("rect", { x: `${(100 * i) / counts.length}%`, width: `${85 / counts.length}%`, y: `${100 - height}%`, height: `${height}%` });
  });
  byId(`${name}-bars`).append(...bars);
  function apply() {
    const limit = Number(input.value);
    input.ariaInvalid = !Number.isFinite(limit);
    if (!Number.isFinite(limit)) return null;
    const share = limit > 0 ? Math.log(limit / low) / Math.log(high / low) || 0 : 0;
    bars.forEach((bar, i) => bar.classList.toggle("cut", (i + 0.5) / bars.length < share));
    filter[name] = limit;
    refresh();
    refreshSignal();
    return share;
  }
  input.oninput = () => (slider.value = slider.max * (apply() ?? slider.value / slider.max));
  slider.oninput = () => {
    const limit = low * (high / low) ** (slider.value / slider.max);
    input.value = Number(slider.value) ? Number(limit.toPrecision(3)) : "";
    apply();
  };
}

// `end` is 0 for the first time in view, and 1 for the last.
function startTime(id, end) {
  const input = byId(id);
  input.onchange = () => attempt(async () => {
    const [time, samples] = [input.value.trim(), map.samples()];
    input.ariaInvalid = true; // until the server has understood it
    samples[end] = time ? (await ask("index", { time, last: end || null })).index : data.samples[end];
    input.ariaInvalid = false;
    samples[0] = Math.min(samples[0], data.samples[1] - 1);
    if (samples[0] >= samples[1]) samples[1 - end] = data.samples[1 - end];
    map.show(...samples);
    refresh();
  });
}

function startFilters() {
  byId("kind").append(...kindOptions());
  if (data.isRatio) byId("size-label").textContent = "Least ratio";
  ["score", "size"].forEach(startLimit);
  ["from", "to"].forEach(startTime);
  for (const name of ["search", "kind"]) {
    byId(name).oninput = () => {
      filter[name] = byId(name).value;
      refresh();
      refreshSignal();
    };
  }
  // The keys are for stepping through events again, once a control has been set with the mouse.
  for (const control of document.querySelectorAll("[type=range]")) control.onpointerup = () => control.blur();
  for (const plot of document.querySelectorAll(".plot")) plot.addEventListener("pointerdown", () => document.activeElement.blur(), true);
  byId("reset").onclick = () => {
    for (const id of ["search", "kind", "score", "size", "from", "to"]) {
      Object.assign(byId(id), { value: "", ariaInvalid: false }).oninput?.();
    }
    zoomOut();
    focusOn();
  };
}

function showAbout() {
  document.title = `${data.title} · gpu-detect view`;
  byId("title").textContent = data.title;
  const extent = `${counted(data.scanned, "channel")} of ${counted(data.samples[1] - data.samples[0], "sample")}`;
  byId("extent").textContent = data.span ? `${extent} · ${data.span}` : extent;
  byId("warnings").replaceChildren(...data.warnings.map((text) => html("p", { class: "warning" }, text)));
  byId("notes").hidden = !data.notes.length;
  byId("notes").firstChild.textContent = counted(data.notes.length, "note");
  byId("notes").lastChild.append(...data.notes.map((note) => html("li", {}, note)));
}

attempt(async () => {
  Bokeh.set_log_level("warn");
  data = await ask("about");
  showAbout();
  await Promise.all([startMap(), startSignal()]);
  startLists();
  startFilters();
  await Promise.all([refreshOverview(), refreshTable()]);
  if (page.events.length) await openEvent(page.events[0]);
  else if (data.channels) openChannel(0);
});
