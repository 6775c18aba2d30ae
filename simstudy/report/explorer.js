// The explorer: a plot and a table of one measure, redrawn whenever the reader changes a control.
//
// explorer.py packs the study into the page, with these fields:
//   focus       the indices of the keys that the finding names, the most important first.
//   worst       the index of the cell that the finding is chiefly about.
//   keys        the keys that vary, each {name, levels, numbers, follows}. `numbers` is null for a
//               categorical key, and `follows` says whether the other keys fix its level.
//   estimators  each {name, colour}.
//   cells       for each cell, the index of its level in each key.
//   measures    each {id, name, share, targets, values}. `share` marks a proportion. `values` has
//               an entry for each cell and estimator: [value, MCSE or null, text], or 0 for none.
//   omitted     the number of measures that did not fit on the page.
//
// The user's names reach the page only as text nodes, and reach Plotly only through `escapeText`.
(async function () {
  "use strict";

  const MAX_PANELS = 36;
  // Each panel takes time to draw, and the page should open at once.
  const MAX_PANELS_BEFORE_FILTERING = 12;
  const MIN_PANEL_WIDTH = 250;
  const MAX_TABLE_ROWS = 300;
  const MAX_TICKS_AT_LEVELS = 8;
  const Z95 = 1.96;
  const MARKERS = [
    "x-thin-open", "circle-open", "triangle-up-open", "square-open", "cross-thin-open", "diamond",
  ];
  // By default Plotly shows a button that uploads the chart's data to its servers.
  const PLOTLY_CONFIG = { responsive: true, displaylogo: false, showSendToCloud: false };

  if (!window.DecompressionStream) {
    getElement("note").textContent =
      "The explorer needs a browser of 2023 or later. The tables below have the same values.";
    return;
  }
  const study = JSON.parse(await unpack("data"));
  addElement(document.head, "script", await unpack("plotly"));

  // The estimator is treated as one more key. Throughout, a key is known by its index in `keys`.
  const estimatorNames = study.estimators.map((estimator) => estimator.name);
  const keys = [...study.keys, { name: "estimator", levels: estimatorNames }];
  const ESTIMATOR_KEY = keys.length - 1;
  const sorting = { column: null, ascending: true };
  const filters = keys.map(addFilter);
  setUpControls();
  update();

  // The page and its controls

  function getElement(name) {
    return document.getElementById("explorer-" + name);
  }

  function addElement(parent, tag, text) {
    const element = parent.appendChild(document.createElement(tag));
    if (text !== undefined) element.textContent = text;
    return element;
  }

  // Return the text of an element that holds it gzipped and in Base64.
  function unpack(name) {
    const binary = atob(getElement(name).textContent);
    const bytes = new Uint8Array(binary.length);
    for (let index = 0; index < binary.length; index++) bytes[index] = binary.charCodeAt(index);
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
    return new Response(stream).text();
  }

  function fillSelect(select, options, selectedValue) {
    for (const { value, text } of options) addElement(select, "option", text).value = value;
    select.value = selectedValue;
    select.addEventListener("change", update);
  }

  // Return a checkbox for each level of the key.
  function addFilter(key) {
    const group = addElement(getElement("filters"), "fieldset");
    addElement(group, "legend", key.name);
    group.addEventListener("change", update);
    return key.levels.map((level) => {
      const label = addElement(group, "label");
      const box = addElement(label, "input");
      box.type = "checkbox";
      label.append(level || "(none)");
      return box;
    });
  }

  function setUpControls() {
    const measures = study.measures.map((measure) => ({ value: measure.id, text: measure.name }));
    const keyOptions = study.keys.map((key, index) => ({ value: index, text: key.name }));
    const facetOptions = [{ value: "", text: "automatic" }, ...keyOptions];
    // This listener must come before the one that redraws.
    getElement("measure").addEventListener("change", resetSharing);
    fillSelect(getElement("measure"), measures, measures[0].value);
    resetSharing();
    fillSelect(getElement("x"), keyOptions, study.focus[0] ?? chooseXKey());
    fillSelect(getElement("row"), facetOptions, "");
    fillSelect(getElement("col"), facetOptions, study.focus[1] ?? "");
    getElement("log").addEventListener("change", update);
    getElement("share").addEventListener("change", update);
    getElement("reset").addEventListener("click", () => {
      for (const box of filters.flat()) box.checked = false;
      update();
    });
    // A phone that is turned has room for another number of panels.
    matchMedia("(orientation: portrait)").addEventListener("change", update);
  }

  function getMeasure() {
    return study.measures.find(({ id }) => id === getElement("measure").value);
  }

  // As in the static figures, proportions share an axis. Other measures have each model's own unit.
  function resetSharing() {
    getElement("share").checked = getMeasure().share;
  }

  // Prefer a numeric key that varies independently of the others, and then one with many levels.
  function chooseXKey() {
    const ratings = study.keys.map(
      (key) => (key.numbers && !key.follows ? 1000 : 0) + key.levels.length,
    );
    return ratings.indexOf(Math.max(...ratings));
  }

  // Return the key that the control "row" or "col" names, in a list that is empty for "automatic".
  function getFacetKeys(name) {
    const value = getElement(name).value;
    return value === "" ? [] : [Number(value)];
  }

  function update() {
    const measure = getMeasure();
    const points = selectPoints(measure);
    const notes = [];
    if (points.length > 0) {
      const { drawn, total } = drawPlot(points, measure);
      notes.push("Bars are 95% Monte Carlo intervals; a heavy-tailed value has none.");
      if (drawn < total) {
        notes.push(`Only ${drawn} of ${total} panels are drawn; filter to see others.`);
      }
    } else {
      Plotly.purge(getElement("plot"));
      notes.push("No result matches these filters.");
    }
    if (study.omitted) notes.push(`${study.omitted} more measures are in summary.csv.`);
    getElement("note").textContent = notes.join(" ");
    drawTable(points, measure);
  }

  // The data

  // Return the results that pass the filters. A point's `levels` has an index for each key.
  function selectPoints(measure) {
    const isFiltered = filters.map((boxes) => boxes.some((box) => box.checked));
    const isSelected = (level, key) => !isFiltered[key] || filters[key][level].checked;
    const points = [];
    study.cells.forEach((cellLevels, cell) => {
      study.estimators.forEach((_, estimator) => {
        const entry = measure.values[cell * study.estimators.length + estimator];
        const levels = [...cellLevels, estimator];
        if (entry && levels.every(isSelected)) {
          const [value, mcse, text] = entry;
          points.push({ cell, levels, value, mcse, text });
        }
      });
    });
    return points;
  }

  function getLevelName(point, key) {
    return keys[key].levels[point.levels[key]];
  }

  function sortPoints(points, byKeys) {
    return [...points].sort((first, second) => {
      const key = byKeys.find((candidate) => first.levels[candidate] !== second.levels[candidate]);
      return key === undefined ? 0 : first.levels[key] - second.levels[key];
    });
  }

  // Return a list of points for each combination of levels of these keys, in order.
  function groupPoints(points, byKeys) {
    const groups = new Map();
    for (const point of sortPoints(points, byKeys)) {
      const combination = byKeys.map((key) => point.levels[key]).join();
      if (!groups.has(combination)) groups.set(combination, []);
      groups.get(combination).push(point);
    }
    return [...groups.values()];
  }

  // The plot

  // Plotly reads HTML in its texts, and mathematics between dollar signs.
  function escapeText(text) {
    return text
      .replace(/&/g, "&amp;")
      .replace(/</g, "&lt;")
      .replace(/>/g, "&gt;")
      .replace(/\$/g, "&#36;");
  }

  // A key that varies and has no place gets panels of its own, so nothing is averaged or overlaid.
  function arrangePanels(points, xKey) {
    const countGroups = (byKeys) => groupPoints(points, byKeys).length;
    const rowKeys = getFacetKeys("row");
    const columnKeys = getFacetKeys("col");
    const placed = [xKey, ...rowKeys, ...columnKeys];
    const unplaced = [...study.keys.keys()].filter(
      (key) => !placed.includes(key) && countGroups([key]) > 1,
    );
    const independentOfX = unplaced.filter((key) => countGroups([xKey, key]) > countGroups([xKey]));
    const candidates = new Set([...independentOfX, ...rowKeys, ...columnKeys]);
    const panelKeys = [...candidates].filter((key) => key !== xKey);
    const panels = groupPoints(points, panelKeys);

    let columns = Math.floor(getElement("plot").clientWidth / MIN_PANEL_WIDTH);
    if (columnKeys.length > 0 && columnKeys[0] !== xKey) {
      columns = Math.min(columns, countGroups(columnKeys));
    } else if (rowKeys.length > 0 && unplaced.length === 0) {
      columns = 1;
    }
    return { panelKeys, panels, columns: Math.max(1, Math.min(columns, panels.length)) };
  }

  function measureLongestLevel(key) {
    return Math.max(...keys[key].levels.map((level) => level.length));
  }

  // Return the heights, in pixels, of the parts of the grid of panels.
  function measureGrid(panelCount, columns, titleLines, xKey) {
    const title = 12 + 15 * titleLines;
    const panel = panelCount > 1 ? 170 : 340;
    const xLabels = keys[xKey].numbers ? 45 : 45 + Math.min(160, 6 * measureLongestLevel(xKey));
    const row = title + panel + xLabels;
    return { title, panel, row, total: row * Math.ceil(panelCount / columns) };
  }

  // Return the edges of a panel as shares of the plot, and the names of its axes.
  function locatePanel(index, columns, heights) {
    const row = Math.floor(index / columns);
    const column = index % columns;
    let roomForTicks = 0;
    if (columns > 1) roomForTicks = column === 0 ? 0.04 / 3 : 0.04;
    const top = 1 - (row * heights.row + heights.title) / heights.total;
    return {
      left: column / columns + roomForTicks,
      right: (column + 1) / columns - 0.015,
      top,
      bottom: Math.max(0, top - heights.panel / heights.total),
      isInFirstColumn: column === 0,
      // Plotly calls the axes x, x2, x3, and so on.
      suffix: index === 0 ? "" : String(index + 1),
    };
  }

  function buildXAxis(panel, points, xKey) {
    const key = keys[xKey];
    const levels = [...new Set(points.map((point) => point.levels[xKey]))];
    const axis = {
      domain: [panel.left, panel.right],
      anchor: "y" + panel.suffix,
      zeroline: false,
      title: { text: escapeText(key.name), standoff: 4 },
    };
    if (!key.numbers) {
      axis.tickvals = levels;
      axis.ticktext = levels.map((level) => escapeText(key.levels[level]));
      axis.tickangle = measureLongestLevel(xKey) > 6 ? -90 : 0;
    } else if (levels.length <= MAX_TICKS_AT_LEVELS) {
      axis.tickvals = levels.map((level) => key.numbers[level]);
    }
    return axis;
  }

  function buildYAxis(panel, measure) {
    return {
      domain: [panel.bottom, panel.top],
      anchor: "x" + panel.suffix,
      zeroline: false,
      type: getElement("log").checked ? "log" : "linear",
      matches: getElement("share").checked && panel.suffix ? "y" : undefined,
      exponentformat: "e",
      title: { text: panel.isInFirstColumn ? escapeText(measure.name) : "" },
    };
  }

  function buildTitle(panel, point, panelKeys) {
    const lines = panelKeys.map((key) => `${keys[key].name} = ${getLevelName(point, key) || "(none)"}`);
    return {
      text: lines.map(escapeText).join("<br>"),
      x: panel.left,
      y: panel.top,
      xref: "paper",
      yref: "paper",
      xanchor: "left",
      yanchor: "bottom",
      align: "left",
      showarrow: false,
    };
  }

  function buildTargetLine(panel, target) {
    return {
      type: "line",
      xref: `x${panel.suffix} domain`,
      yref: "y" + panel.suffix,
      x0: 0,
      x1: 1,
      y0: target,
      y1: target,
      line: { color: "#666", width: 1, dash: "dash" },
    };
  }

  // The interval of a proportion stops at 0 and at 1.
  function buildErrorBars(points, measure) {
    const getLength = (point, distanceToLimit) => {
      const halfwidth = point.mcse === null ? 0 : Z95 * point.mcse;
      return measure.share ? Math.min(halfwidth, distanceToLimit) : halfwidth;
    };
    return {
      array: points.map((point) => getLength(point, 1 - point.value)),
      arrayminus: points.map((point) => getLength(point, point.value)),
      thickness: 1,
      width: 2,
    };
  }

  // Return one estimator's line in one panel.
  function buildTrace(panel, points, xKey, measure) {
    const key = keys[xKey];
    const estimator = points[0].levels[ESTIMATOR_KEY];
    const { name, colour } = study.estimators[estimator];
    // Within a category the estimators stand side by side, so that none hides another.
    const dodge = 0.6 * ((estimator + 0.5) / study.estimators.length - 0.5);
    const getX = (level) => (key.numbers ? key.numbers[level] : level + dodge);
    const describe = (point) => `${key.name} = ${getLevelName(point, xKey)}: ${point.text}`;
    return {
      type: "scatter",
      mode: key.numbers ? "lines+markers" : "markers",
      name: escapeText(name),
      legendgroup: String(estimator),
      x: points.map((point) => getX(point.levels[xKey])),
      y: points.map((point) => point.value),
      text: points.map((point) => escapeText(describe(point))),
      hoverinfo: "text+name",
      error_y: buildErrorBars(points, measure),
      marker: { color: colour, symbol: MARKERS[estimator % MARKERS.length], size: 7 },
      line: { width: 1.3 },
      xaxis: "x" + panel.suffix,
      yaxis: "y" + panel.suffix,
    };
  }

  // Draw the plot, and return how many panels were drawn and how many there are.
  function drawPlot(points, measure) {
    const xKey = Number(getElement("x").value);
    const { panelKeys, panels, columns } = arrangePanels(points, xKey);
    const isFiltered = filters.flat().some((box) => box.checked);
    const isOverview = !isFiltered && panels.length > MAX_PANELS;
    const shown = panels.slice(0, isOverview ? MAX_PANELS_BEFORE_FILTERING : MAX_PANELS);
    const worst = panels.find((panel) => panel.some((point) => point.cell === study.worst));
    if (worst && !shown.includes(worst)) shown[shown.length - 1] = worst;
    const heights = measureGrid(shown.length, columns, panelKeys.length, xKey);

    const margin = { l: 60, r: 10, t: 40, b: 5 };
    const layout = {
      height: heights.total + margin.t + margin.b,
      margin,
      font: { size: 11 },
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
      annotations: [],
      shapes: [],
    };
    const traces = [];
    shown.forEach((panelPoints, index) => {
      const panel = locatePanel(index, columns, heights);
      layout["xaxis" + panel.suffix] = buildXAxis(panel, panelPoints, xKey);
      layout["yaxis" + panel.suffix] = buildYAxis(panel, measure);
      layout.annotations.push(buildTitle(panel, panelPoints[0], panelKeys));
      layout.shapes.push(...measure.targets.map((target) => buildTargetLine(panel, target)));
      for (const series of groupPoints(panelPoints, [ESTIMATOR_KEY])) {
        const trace = buildTrace(panel, sortPoints(series, [xKey]), xKey, measure);
        trace.showlegend = !traces.some((earlier) => earlier.legendgroup === trace.legendgroup);
        traces.push(trace);
      }
    });
    getElement("plot").style.height = layout.height + "px";
    Plotly.react(getElement("plot"), traces, layout, PLOTLY_CONFIG);
    return { drawn: shown.length, total: panels.length };
  }

  // The table

  function listTableColumns(measure) {
    const keyColumns = keys.map(({ name }, key) => ({
      heading: name,
      getText: (point) => getLevelName(point, key),
      getRank: (point) => point.levels[key],
      className: "",
    }));
    const valueColumn = {
      heading: measure.name + " (MCSE)",
      getText: (point) => point.text,
      getRank: (point) => point.value,
      className: "n",
    };
    return [...keyColumns, valueColumn];
  }

  function drawTable(points, measure) {
    const columns = listTableColumns(measure);
    const table = getElement("table");
    table.replaceChildren();

    const header = addElement(addElement(table, "thead"), "tr");
    columns.forEach((column, index) => {
      const heading = addElement(header, "th");
      addElement(heading, "button", column.heading);
      const isSorted = sorting.column === index;
      if (isSorted) heading.setAttribute("aria-sort", sorting.ascending ? "ascending" : "descending");
      heading.addEventListener("click", () => {
        sorting.ascending = isSorted ? !sorting.ascending : true;
        sorting.column = index;
        drawTable(points, measure);
        table.querySelectorAll("th button")[index].focus(); // The old button is gone.
      });
    });

    const sorted = [...points];
    if (sorting.column !== null) {
      const { getRank } = columns[sorting.column];
      const sign = sorting.ascending ? 1 : -1;
      sorted.sort((first, second) => sign * (getRank(first) - getRank(second)));
    }
    const shown = sorted.slice(0, MAX_TABLE_ROWS);
    const body = addElement(table, "tbody");
    for (const point of shown) {
      const row = addElement(body, "tr");
      for (const column of columns) {
        addElement(row, "td", column.getText(point)).className = column.className;
      }
    }
    getElement("rows").textContent =
      `${shown.length} of ${points.length} rows. A click on a heading sorts them all.`;
  }
})();
