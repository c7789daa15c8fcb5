// The chart: the probabilities of the states, stacked, with the first state on top.

function draw(parent, name, attributes, text = "") {
  const element = document.createElementNS(parent.namespaceURI, name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  element.textContent = text;
  return parent.appendChild(element);
}

const plain = (number) => String(+number.toPrecision(10));

function roundTicks(first, last, most) {
  const power = 10 ** Math.floor(Math.log10((last - first) / most));
  const unit = [1, 2, 5, 10].map((k) => k * power).find((u) => (last - first) / u <= most);
  const ticks = [];
  for (let i = Math.ceil(first / unit - 1e-9); i <= last / unit + 1e-9; i++) ticks.push(i * unit);
  return ticks;
}

// Draw a path that ends at the time `end`, on an axis from `first` to `last`.
function drawChart(svg, { path, end, marks }, [first, last], { names, colours, axis, isSmooth }) {
  const width = svg.getBoundingClientRect().width;
  const height = Math.min(Math.max(0.62 * width, 240), 340);
  const [left, right, top, bottom] = [42, width - 12, 10, height - 44];
  const x = (time) => left + ((right - left) * (time - first)) / (last - first);
  const y = (share) => bottom - (bottom - top) * share;
  svg.replaceChildren();
  svg.setAttribute("height", height);

  const corners = path.flatMap(({ time, p }, i) => {
    const next = { time: path[i + 1]?.time ?? end, p };
    return isSmooth ? [{ time, p }] : [{ time, p }, next];
  });
  const edge = (state) =>
    corners.map(({ time, p }) => `${x(time).toFixed(1)},${y(sum(p.slice(state))).toFixed(1)}`);
  names.forEach((_, state) => {
    const points = [...edge(state), ...edge(state + 1).reverse()].join(" ");
    draw(svg, "polygon", { points, fill: colours[state] });
  });
  names.slice(1).forEach((_, i) => draw(svg, "polyline", { points: edge(i + 1).join(" ") }));
  for (const time of marks.filter((time) => time < end)) {
    draw(svg, "line", { x1: x(time), x2: x(time), y1: top, y2: bottom, class: "mark" });
  }

  for (const share of [0, 0.25, 0.5, 0.75, 1]) {
    draw(svg, "line", { x1: left - 4, x2: left, y1: y(share), y2: y(share) });
    draw(svg, "text", { x: left - 6, y: y(share) + 4, "text-anchor": "end" }, `${100 * share}%`);
  }
  draw(svg, "line", { x1: left, x2: left, y1: top, y2: bottom });
  draw(svg, "line", { x1: left, x2: right, y1: bottom, y2: bottom });
  for (const time of roundTicks(first, last, Math.max(width / 70, 6))) {
    draw(svg, "line", { x1: x(time), x2: x(time), y1: bottom, y2: bottom + 4 });
    draw(svg, "text", { x: x(time), y: bottom + 18, "text-anchor": "middle" }, plain(time));
  }
  draw(svg, "text", { x: (left + right) / 2, y: height - 6, "text-anchor": "middle" }, axis);

  // A band is named where there is room, so that colour is not the only clue.
  names.forEach((name, state) => {
    const label = draw(svg, "text", { class: "band", "text-anchor": "end" }, name);
    const from = x(end) - 12 - label.getComputedTextLength();
    const under = corners.filter((_, i) => x(corners[i + 1]?.time ?? end) >= from);
    const ceiling = under.reduce((low, { p }) => Math.min(low, sum(p.slice(state))), 1);
    const floor = under.reduce((high, { p }) => Math.max(high, sum(p.slice(state + 1))), 0);
    if (y(floor) - y(ceiling) < 16 || from < x(path[0].time)) return label.remove();
    label.setAttribute("x", x(end) - 8);
    label.setAttribute("y", y((floor + ceiling) / 2) + 4);
    label.setAttribute("fill", isDark(colours[state]) ? "#fff" : "#000");
  });
}

function isDark(colour) {
  const [r, g, b] = [1, 3, 5].map((i) => (parseInt(colour.slice(i, i + 2), 16) / 255) ** 2.2);
  return 0.2126 * r + 0.7152 * g + 0.0722 * b < 0.18;
}
