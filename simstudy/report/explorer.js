// The explorer. Users' labels reach the page only as text nodes, and Plotly only escaped.
(async function () {
  "use strict";
  const byId = (id) => document.getElementById("explorer-" + id);

  function unpacked(id) {
    const text = atob(byId(id).textContent), bytes = new Uint8Array(text.length);
    for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
    return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).text();
  }

  if (!window.DecompressionStream) {
    byId("note").textContent = "The explorer needs a browser of 2023 or later. The tables below have the same values.";
    return;
  }
  const study = JSON.parse(await unpacked("data"));
  element("script", document.head, await unpacked("plotly"));
  const MOST_PANELS = 36, UNFILTERED_PANELS = 12, MOST_ROWS = 300, Z95 = 1.96;
  const SYMBOLS = ["x-thin-open", "circle-open", "triangle-up-open", "square-open", "cross-thin-open", "diamond"];
  const estimatorKey = { name: "estimator", levels: study.estimators.map((own) => own.name) };
  const keys = [...study.keys, estimatorKey];
  const plain = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;").replace(/\$/g, "&#36;");
  const sorting = { column: null, direction: 1 };

  function element(tag, parent, text) {
    const made = parent.appendChild(document.createElement(tag));
    if (text !== undefined) made.textContent = text;
    return made;
  }

  function fill(select, options, chosen) {
    for (const [value, text] of options) element("option", select, text).value = value;
    select.value = chosen;
    select.addEventListener("change", update);
  }

  function setUp() {
    const named = study.keys.map((key, at) => [at, key.name]);
    const merit = (key) => (key.numbers && !key.follows ? 1000 : 0) + key.levels.length;
    const along = study.keys.reduce((best, key, at) => (merit(key) > merit(study.keys[best]) ? at : best), 0);
    fill(byId("measure"), study.measures.map((own) => [own.id, own.name]), study.measures[0].id);
    fill(byId("x"), named, along);
    for (const id of ["row", "col"]) fill(byId(id), [["", "automatic"], ...named], "");
    byId("log").addEventListener("change", update);
    for (const key of keys) {
      const label = element("label", byId("filters"), key.name);
      key.filter = element("select", label);
      key.filter.multiple = true;
      key.filter.size = Math.min(4, key.levels.length);
      key.filter.dataset.key = key.name;
      fill(key.filter, key.levels.map((text, at) => [at, text || "(none)"]), "");
    }
    byId("reset").addEventListener("click", () => {
      for (const key of keys) key.filter.selectedIndex = -1;
      update();
    });
    update();
  }

  // A point has the position of its level in each key, the estimator last.
  function chosenPoints(measure) {
    const allowed = keys.map((key) => new Set([...key.filter.selectedOptions].map((own) => +own.value)));
    const points = [];
    study.cells.forEach((cell, row) => {
      study.estimators.forEach((_, estimator) => {
        const entry = measure.values[row * study.estimators.length + estimator];
        const place = [...cell, estimator];
        if (entry && place.every((level, at) => !allowed[at].size || allowed[at].has(level))) {
          points.push({ place, value: entry[0], mcse: entry[1], shown: entry[2] });
        }
      });
    });
    return points;
  }

  function grouped(points, at) {
    const groups = new Map();
    const ordered = [...points].sort((a, b) => at.reduce((gap, i) => gap || a.place[i] - b.place[i], 0));
    for (const point of ordered) {
      const name = at.map((i) => point.place[i]).join();
      if (!groups.has(name)) groups.set(name, []);
      groups.get(name).push(point);
    }
    return [...groups.values()];
  }

  // A key that varies and has no place gets panels of its own, so nothing is averaged or overlaid.
  function panelsOf(points, x) {
    const varies = (at) => points.some((point) => point.place[at] !== points[0].place[at]);
    const [row, col] = ["row", "col"].map((id) => (byId(id).value === "" ? [] : [+byId(id).value]));
    const free = study.keys.map((_, at) => at).filter((at) => at !== x && !row.includes(at) && !col.includes(at) && varies(at));
    const followsX = (at) => grouped(points, [x]).length === grouped(points, [x, at]).length;
    const apart = [...new Set([...free.filter((at) => !followsX(at)), ...row, ...col])].filter((at) => at !== x);
    const room = Math.max(1, Math.floor(byId("plot").clientWidth / 250));
    const wanted = col.length && col[0] !== x ? grouped(points, col).length : row.length && !free.length ? 1 : room;
    const all = grouped(points, apart);
    return { apart, all, columns: Math.max(1, Math.min(wanted, room, all.length)) };
  }

  function trace(points, x, measure, suffix, legend) {
    const key = keys[x], estimator = points[0].place[keys.length - 1];
    const count = study.estimators.length, dodge = 0.6 * ((estimator + 0.5) / count - 0.5);
    const half = (point) => (point.mcse === null ? 0 : Z95 * point.mcse);
    return {
      type: "scatter",
      mode: key.numbers ? "lines+markers" : "markers",
      name: plain(study.estimators[estimator].name),
      legendgroup: String(estimator),
      showlegend: legend,
      x: points.map((point) => (key.numbers ? key.numbers[point.place[x]] : point.place[x] + dodge)),
      y: points.map((point) => point.value),
      text: points.map((point) => plain(`${key.name} = ${key.levels[point.place[x]]}: ${point.shown}`)),
      hoverinfo: "text+name",
      error_y: {
        array: points.map((point) => (measure.share ? Math.min(half(point), 1 - point.value) : half(point))),
        arrayminus: points.map((point) => (measure.share ? Math.min(half(point), point.value) : half(point))),
        thickness: 1, width: 2,
      },
      marker: { color: study.estimators[estimator].colour, symbol: SYMBOLS[estimator % SYMBOLS.length], size: 7 },
      line: { width: 1.3 },
      xaxis: "x" + suffix, yaxis: "y" + suffix,
    };
  }

  function plot(points, measure) {
    const x = +byId("x").value, key = keys[x];
    const filtered = keys.some((own) => own.filter.selectedOptions.length);
    const { apart, all, columns } = panelsOf(points, x);
    // Each panel takes time to draw, and the page should open at once.
    const panels = all.slice(0, filtered || all.length <= MOST_PANELS ? MOST_PANELS : UNFILTERED_PANELS);
    const rows = Math.ceil(panels.length / columns), longest = Math.max(...key.levels.map((text) => text.length));
    const above = 12 + 15 * apart.length, below = key.numbers ? 45 : 45 + Math.min(160, 6 * longest);
    const slot = (panels.length > 1 ? 170 : 340) + above + below, height = rows * slot;
    const layout = {
      height: height + 45, margin: { l: 60, r: 10, t: 40, b: 5 }, font: { size: 11 }, annotations: [], shapes: [],
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    };
    const traces = [], inLegend = new Set();
    panels.forEach((own, at) => {
      const suffix = at ? String(at + 1) : "", column = at % columns, top = 1 - (Math.floor(at / columns) * slot + above) / height;
      const left = column / columns + (column ? 0.04 : 0.04 / 3) * (columns > 1);
      const present = [...new Set(own.map((point) => point.place[x]))];
      const ticks = key.numbers
        ? present.length <= 8 ? { tickvals: present.map((level) => key.numbers[level]) } : {}
        : { tickvals: present, ticktext: present.map((level) => plain(key.levels[level])), tickangle: longest > 6 ? -90 : 0 };
      layout["xaxis" + suffix] = {
        domain: [left, (column + 1) / columns - 0.015], anchor: "y" + suffix, zeroline: false,
        title: { text: plain(key.name), standoff: 4 }, ...ticks,
      };
      layout["yaxis" + suffix] = {
        domain: [Math.max(0, top - (slot - above - below) / height), top], anchor: "x" + suffix, zeroline: false,
        type: byId("log").checked ? "log" : "linear", exponentformat: "e", title: { text: column ? "" : plain(measure.name) },
      };
      layout.annotations.push({
        text: apart.map((i) => plain(`${keys[i].name} = ${keys[i].levels[own[0].place[i]] || "(none)"}`)).join("<br>"),
        x: left, y: top, xref: "paper", yref: "paper", xanchor: "left", yanchor: "bottom", align: "left", showarrow: false,
      });
      for (const aim of measure.targets) {
        layout.shapes.push({
          type: "line", xref: `x${suffix} domain`, yref: "y" + suffix, x0: 0, x1: 1, y0: aim, y1: aim,
          line: { color: "#666", width: 1, dash: "dash" },
        });
      }
      for (const series of grouped(own, [keys.length - 1])) {
        const estimator = series[0].place[keys.length - 1];
        traces.push(trace(grouped(series, [x]).flat(), x, measure, suffix, !inLegend.has(estimator)));
        inLegend.add(estimator);
      }
    });
    byId("plot").style.height = layout.height + "px";
    // By default Plotly shows a button that uploads the chart's data to its servers.
    Plotly.react(byId("plot"), traces, layout, { responsive: true, displaylogo: false, showSendToCloud: false });
    return all.length > panels.length ? ` The first ${panels.length} of ${all.length} panels are drawn; filter to see others.` : "";
  }

  function list(points, measure) {
    const columns = [
      ...keys.map((key, at) => ({ name: key.name, text: (point) => key.levels[point.place[at]], order: (point) => point.place[at] })),
      { name: measure.name + " (MCSE)", text: (point) => point.shown, order: (point) => point.value, numeric: true },
    ];
    const ordered = [...points], by = columns[sorting.column];
    if (by) ordered.sort((a, b) => sorting.direction * (by.order(a) - by.order(b)));
    const table = byId("table");
    table.replaceChildren();
    const head = element("tr", element("thead", table)), body = element("tbody", table);
    columns.forEach((column, at) => {
      const cell = element("th", head);
      if (column === by) cell.setAttribute("aria-sort", sorting.direction > 0 ? "ascending" : "descending");
      element("button", cell, column.name);
      cell.addEventListener("click", () => {
        sorting.direction = sorting.column === at ? -sorting.direction : 1;
        sorting.column = at;
        list(points, measure);
      });
    });
    for (const point of ordered.slice(0, MOST_ROWS)) {
      const line = element("tr", body);
      for (const column of columns) element("td", line, column.text(point)).className = column.numeric ? "n" : "";
    }
    byId("rows").textContent = `${Math.min(MOST_ROWS, points.length)} of ${points.length} rows. A click on a heading sorts them all.`;
  }

  function update() {
    const measure = study.measures.find((own) => own.id === byId("measure").value), points = chosenPoints(measure);
    let note = "No result matches these filters.";
    if (points.length) note = "Bars are 95% Monte Carlo intervals; a heavy-tailed value has none." + plot(points, measure);
    else Plotly.purge(byId("plot"));
    byId("note").textContent = note + (study.omitted ? ` ${study.omitted} more measures are in summary.csv.` : "");
    list(points, measure);
  }

  setUp();
})();
