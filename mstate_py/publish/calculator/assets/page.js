// The page: reads the inputs, and shows the answers. Text only ever goes into textContent.

const byId = (id) => document.getElementById(id);
const all = (selector, parent = document) => [...parent.querySelectorAll(selector)];
const page = JSON.parse(byId("numbers").textContent);
const { model } = page;
const percent = (p) => (100 * p).toFixed(1);
const isComparing = () => !byId("B").hidden;

function duration(time) {
  const unit = time === 1 ? page.unit.replace(/^(year|month|week|day|hour)s$/, "$1") : page.unit;
  return `${plain(time)} ${unit}`.trim();
}

function add(parent, name, text = "", className = "") {
  const element = Object.assign(document.createElement(name), { textContent: text });
  if (className) element.className = className;
  return parent.appendChild(element);
}

// Say whether a field holds a value that may be used, and if it is wrong say why beside it.
function check(field) {
  const { badInput, rangeOverflow, rangeUnderflow, stepMismatch, valid } = field.validity;
  const isOffStep = field.dataset.steps && Math.abs(place(field) - Math.round(place(field))) > 1e-6;
  let problem = "";
  if (badInput || rangeOverflow || rangeUnderflow) {
    problem = `Enter a number from ${field.min} to ${field.max}.`;
  } else if (stepMismatch || isOffStep) problem = `Round to the nearest ${field.step}.`;
  field.setAttribute("aria-invalid", problem !== "");
  byId(`${field.id}-problem`).textContent = problem;
  return valid && !problem && field.value !== "";
}

function place(field) {
  return field.dataset.steps ? (field.valueAsNumber - field.min) / field.step : +field.value;
}

// Return a patient's path and the estimates at each horizon, or else the reason why there are none.
function answer(name, horizons) {
  if (all("input, select", byId(name)).map(check).includes(false)) {
    const isWrong = all("[aria-invalid=true]", byId(name)).length > 0;
    return { name, reason: isWrong ? "Correct the marked field." : "Fill in every field." };
  }
  const places = all(".covariate", byId(name)).map((field) => Math.round(place(field)));
  const patient = codePatient(model, places);
  if (!patient) return { name, reason: "The model has no prediction for this combination." };
  const { first, last } = patient.stratum;
  const state = +byId(`${name}-state`).value;
  const s = byId(`${name}-time`)?.valueAsNumber ?? 0;
  if (s >= last || (s < first && byId(`${name}-time`))) {
    return { name, reason: `Such patients were followed from ${plain(first)} to ${duration(last)}.` };
  }
  const wanted = horizons.map((horizon) => horizon + (page.isWindow ? s : 0));
  const isLate = (t) => t > last + 1.5e-8 * Math.abs(last);
  const cells = wanted.map((t) => {
    if (t < s) return "Already past";
    if (isLate(t)) return "Beyond follow-up";
    return estimates(model, follow(model, patient, state, s, t), page.readout, page.critical);
  });
  const marks = wanted.filter((t) => t > s);
  const end = marks.length ? Math.min(Math.max(...marks), last) : last;
  return { name, state, s, end, marks, cells, path: follow(model, patient, state, s, end) };
}

function showCharts(answers) {
  const ready = answers.filter((each) => each.path);
  const span = [Math.min(...ready.map(({ s }) => s)), Math.max(...ready.map(({ end }) => end))];
  const look = {
    names: page.outcomes.slice(0, model.nStates),
    colours: page.colours,
    axis: `Time since ${page.start}${page.unit ? ` (${page.unit})` : ""}`,
    isSmooth: Object.values(model.strata).some((stratum) => stratum.edges),
  };
  for (const each of answers) {
    const figure = byId(`${each.name}-chart`);
    const isCapped = each.path?.some((step) => step.isCapped);
    const caution = "This risk is at the edge of what the model can describe. Use it with care.";
    figure.querySelector("p").textContent = each.reason || (isCapped ? caution : "");
    figure.classList.toggle("waiting", !each.path);
    if (each.path) drawChart(figure.querySelector("svg"), each, span, look);
  }
}

function showTable(answers, horizons) {
  const table = byId("estimates");
  table.parentElement.hidden = !answers.length || !horizons.length;
  all("thead, tbody", table).forEach((part) => part.remove());
  const head = add(add(table, "thead"), "tr");
  const titles = horizons.map((time) => `${page.isWindow ? "In" : "At"} ${duration(time)}`);
  for (const title of ["State", ...titles]) add(head, "th", title).scope = "col";
  page.outcomes.forEach((outcome, i) => {
    const body = add(table, "tbody");
    const group = add(body, "tr", "", isComparing() ? "group" : "");
    const header = add(group, "th");
    header.scope = isComparing() ? "rowgroup" : "row";
    header.colSpan = isComparing() ? horizons.length + 1 : 1;
    const swatch = all("#legend svg")[i]?.cloneNode(true) ?? "";
    add(header, "span", "", "name").append(swatch, outcome);
    for (const { name, state, cells } of answers) {
      const row = isComparing() ? add(body, "tr", "", name) : group;
      if (isComparing()) add(row, "th", `Patient ${name}`).scope = "row";
      for (const cell of cells) {
        const td = add(row, "td");
        if (typeof cell === "string") add(td, "small", cell);
        else if (!page.isPossible[state][i]) add(td, "small", "–").title = "Cannot be reached";
        else {
          const [p, lower, upper] = cell[i].map(percent);
          add(td, "b", `${p}%`);
          add(td, "small", ` ${lower}–${upper}`);
        }
      }
    }
  });
}

let answers = [];

function update() {
  const horizons = all("#horizons input").filter(check).map((field) => field.valueAsNumber);
  answers = (isComparing() ? ["A", "B"] : ["A"]).map((name) => answer(name, horizons));
  showCharts(answers);
  showTable(answers.filter((each) => each.path), horizons);
  const news = answers.map((each) => `Patient ${each.name}: ${each.reason || "results are shown."}`);
  if (byId("status").textContent !== news.join(" ")) byId("status").textContent = news.join(" ");
}

// The second patient starts as a copy of the first.
function toggleSecond() {
  const show = !isComparing();
  const [first, second] = ["A", "B"].map((name) => all("input, select", byId(name)));
  second.forEach((field, i) => (field.value = first[i].value));
  byId("B").hidden = byId("B-chart").hidden = !show;
  document.body.classList.toggle("two", show);
  byId("compare").textContent = show ? "Remove the second patient" : "Compare with a second patient";
  update();
  if (show) second[0].focus();
}

document.addEventListener("input", update);
byId("compare").addEventListener("click", toggleSecond);
addEventListener("resize", () => showCharts(answers));
matchMedia("print").addEventListener("change", () => showCharts(answers));
addEventListener("pageshow", update);
update();
