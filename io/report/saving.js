// Saves a chart as SVG, and the numbers of a chart or a table as CSV.

function download(name, type, text) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([text], { type }));
  link.download = name.replace(/[^\p{L}\p{N}._-]+/gu, "_");
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}

function csv(rows) {
  const cell = (value) => {
    if (typeof value !== "string") return value ?? "";
    // A spreadsheet would run a name that looks like a formula.
    const text = /^[=+\-@\t\r]/.test(value) && isNaN(value.replace(/%$/, "")) ? `'${value}` : value;
    return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
  };
  // The first character tells Excel that the file is UTF-8.
  return "\uFEFF" + rows.map((row) => row.map(cell).join(",")).join("\r\n") + "\r\n";
}

const escaped = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
const plain = (text) =>
  typeof text === "string" ? text.replaceAll("&lt;", "<").replaceAll("&gt;", ">").replaceAll("&amp;", "&") : text;
const milliseconds = (moment) => Date.parse(`${moment.replace(" ", "T")}Z`);

// A time axis runs on a clock that never changes. This gives the true local time, with its offset.
function localTime(onAxis, { zone, offset_ms, dateless }) {
  const written = (ms) => new Date(ms).toISOString().slice(0, 19).replace("T", " ");
  if (!zone) return dateless ? written(onAxis).slice(11, 16) : written(onAxis);
  const moment = onAxis - offset_ms;
  const parts = new Intl.DateTimeFormat("en", { timeZone: zone, timeZoneName: "longOffset" }).formatToParts(moment);
  const offset = parts.find((part) => part.type === "timeZoneName").value.slice(3) || "+00:00";
  return written(moment - Date.parse(`1970-01-01T00:00:00${offset}`)) + offset;
}

function chartRows({ common, data, layout }) {
  const traces = data.map((trace) => ({ ...common, ...trace })).filter((trace) => trace.y);
  const clock = layout.meta?.offset_ms === undefined ? null : layout.meta;
  const [across, up] = [layout.xaxis, layout.yaxis].map((axis, k) => plain(axis?.title?.text) || "xy"[k]);
  const xs = (trace) =>
    clock
      ? (trace.x?.map(milliseconds) ?? trace.y.map((_, at) => milliseconds(trace.x0) + at * trace.dx))
      : (trace.x ?? trace.y.map((_, at) => at)).map(plain);
  if (!clock && traces.some((trace) => new Set(xs(trace)).size < trace.y.length)) {
    const points = traces.flatMap((trace) => xs(trace).map((x, at) => [plain(trace.name), x, plain(trace.y[at])]));
    return [["Series", across, up], ...points];
  }
  const rows = new Map();
  traces.forEach((trace, column) =>
    xs(trace).forEach((x, at) => {
      if (!rows.has(x)) rows.set(x, Array(traces.length).fill(null));
      rows.get(x)[column] = plain(trace.y[at]);
    }),
  );
  const unit = up.match(/ \(.*\)$/)?.[0] ?? "";
  const header = [across, ...traces.map((trace) => `${plain(trace.name) ?? up}${unit}`)];
  if (!clock) return [header, ...[...rows].map(([x, values]) => [x, ...values])];
  // The last point only draws the last step to its end.
  const times = [...rows.keys()].filter((x) => !clock.end || x < milliseconds(clock.end)).sort((a, b) => a - b);
  return [header, ...times.map((x) => [localTime(x, clock), ...rows.get(x)])];
}

function tableRows(table) {
  const value = (cell) => {
    if (cell.matches("th, .text")) return cell.textContent;
    return cell.textContent === "\u2013" ? null : cell.textContent.replaceAll(",", "");
  };
  return [...table.rows].map((row) => [...row.cells].map(value));
}

async function chartSvg(figure, { common, data, layout }) {
  const title = { text: escaped(figure.querySelector("h3").textContent), x: 0.01, y: 0.98, yanchor: "top" };
  const whole = { ...layout, title, margin: { ...layout.margin, t: layout.showlegend ? 100 : 50 } };
  const traces = data.map((trace) => ({ ...common, ...trace }));
  return Plotly.toImage({ data: traces, layout: whole }, { format: "svg", width: 960, height: 500, imageDataOnly: true });
}

document.addEventListener("click", async ({ target }) => {
  const kind = target.dataset?.save;
  if (!kind) return;
  const block = target.closest("[data-name]");
  if (kind === "table") {
    const chosen = block.querySelector("select")?.value;
    const name = chosen ? `${block.dataset.name}_${chosen}` : block.dataset.name;
    return download(`${name}.csv`, "text/csv", csv(tableRows(block.querySelector("table"))));
  }
  const chart = JSON.parse(block.querySelector("script").textContent);
  if (kind === "svg") download(`${block.dataset.name}.svg`, "image/svg+xml", await chartSvg(block, chart));
  else download(`${block.dataset.name}.csv`, "text/csv", csv(chart.rows ?? chartRows(chart)));
});
