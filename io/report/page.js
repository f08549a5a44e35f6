// On a touch screen a drag scrolls the page instead of zooming a chart.
const touch = matchMedia("(pointer: coarse)").matches;
const config = {
  responsive: true,
  displaylogo: false,
  displayModeBar: touch ? false : "hover",
  modeBarButtons: [["resetScale2d", "toImage"]],
};

async function drawVisible() {
  for (const chart of document.querySelectorAll(".chart")) {
    if (chart.offsetParent === null) continue;
    if (chart.data) {
      Plotly.Plots.resize(chart);
      continue;
    }
    const { common, data, layout } = JSON.parse(chart.nextElementSibling.textContent);
    const traces = data.map((trace) => ({ ...common, ...trace }));
    await Plotly.newPlot(chart, traces, { ...layout, dragmode: touch ? false : "zoom" }, config);
  }
  document.body.dataset.drawn = "yes";
}

for (const select of document.querySelectorAll(".choice select")) {
  select.addEventListener("change", () => {
    const options = select.closest(".choice").querySelectorAll(".option");
    options.forEach((option, index) => (option.hidden = index !== select.selectedIndex));
    delete document.body.dataset.drawn;
    drawVisible();
  });
}

for (const lookup of document.querySelectorAll(".lookup")) {
  const select = lookup.querySelector("select");
  const entries = JSON.parse(lookup.querySelector("script").textContent);
  const options = document.createDocumentFragment();
  for (const [name] of entries) options.append(new Option(name));
  select.append(options);
  const fill = () => {
    const texts = entries[select.selectedIndex][1].split("|");
    lookup.querySelectorAll("td:not(.text)").forEach((cell, index) => (cell.textContent = texts[index]));
  };
  select.addEventListener("change", fill);
  fill();
}
drawVisible();
