const { runs, differences } = JSON.parse(document.getElementById("data").textContent);
const SIDES = ["a", "b"];
const byId = (id) => document.getElementById(id);

// Strings become text nodes, so nothing a user wrote is ever parsed as HTML.
function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

function table(headings, rows, valueClass = "number") {
  const line = (tag, cells) => element("tr", "", ...cells.map((cell, n) => element(tag, n ? valueClass : "", cell)));
  const body = element("tbody", "");
  for (const row of rows) body.append(line("td", row));
  return element("table", "", element("thead", "", line("th", headings)), body);
}

function sortBy(heading) {
  const direction = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
  const order = heading.classList.contains("number")
    ? (one, other) => one - other
    : new Intl.Collator("en", { numeric: true }).compare;
  const body = byId("runs").tBodies[0];
  const rows = [...body.rows].sort((...pair) => {
    const [one, other] = pair.map((row) => row.cells[heading.cellIndex].dataset.value);
    if (one === undefined || other === undefined) return (one === undefined) - (other === undefined);
    return direction * order(one, other);
  });
  body.append(...rows);
}

function runLabel(index) {
  const { name, wer } = runs[index];
  return `${index + 1}. ${wer === null ? "" : `(${wer.toFixed(2)}%) `}${name}`;
}

function verdict(a, b) {
  if (!a || !b) return {};
  if (a === b) return { headline: "Choose two different runs." };
  if (!a.errors || !b.errors) {
    return { headline: "No comparison.", detail: `${a.errors ? "B" : "A"} has no scored transcripts.` };
  }
  if (a.errors.test_set !== b.errors.test_set) {
    return { headline: "No comparison.", detail: "A and B were scored on different speech. Decode one test set with both." };
  }
  // Only the later run of a pair holds its test, which is of that run's WER less the earlier one's.
  const bIsLater = b.errors.place > a.errors.place;
  const [earlier, later] = bIsLater ? [a.errors, b.errors] : [b.errors, a.errors];
  const [low, high, pValue, significant] = later.paired_tests[earlier.place];
  const interval = bIsLater ? [low, high] : [-high, -low];
  const difference = b.wer - a.wer;
  const signed = (value) => `${value < 0 ? "−" : "+"}${Math.abs(value).toFixed(2)}`;
  return {
    significant: Boolean(significant),
    headline: significant ? `${difference < 0 ? "B" : "A"} is significantly better.` : "Too close to tell.",
    detail:
      `B − A is ${signed(difference)} points of WER, with a 95% interval of ${interval.map(signed).join(" to ")}; ` +
      `p ${pValue < 0.001 ? "< 0.001" : `= ${pValue.toFixed(3)}`}. ` +
      `Paired bootstrap over ${later.resampled}.`,
  };
}

function differenceTable([a, b]) {
  if (!runs[a] || !runs[b] || a === b) return [];
  const rows = differences.map(([name, values]) => [name, values[a], values[b]]).filter((row) => row[1] !== row[2]);
  const body = rows.length
    ? table(["", "A", "B"], rows, "")
    : element("p", "note", "In no setting, version, device or test speech.");
  return [element("h3", "", "How they differ"), body];
}

function speakerRates(run) {
  return (run?.errors?.speakers ?? [])
    .map(([name, words, errors]) => ({ name, words, wer: (100 * errors) / Math.max(words, 1) }))
    .sort((one, other) => other.wer - one.wer);
}

function speakerTable(run, longestBar) {
  const rows = speakerRates(run).map(({ name, words, wer }) => {
    const bar = element("div", "bar");
    bar.style.width = `${(100 * wer) / longestBar}%`;
    return [name, words.toLocaleString("en"), wer.toFixed(1), bar];
  });
  return element("div", "scroll short speakers", table(["Speaker", "Words", "WER %", ""], rows));
}

function details(run, longestBar) {
  const parts = [];
  if (run?.errors) {
    const kinds = Object.entries(run.errors.commonest).map(([kind, rows]) =>
      table([kind, ""], rows.length ? rows : [["none", ""]]),
    );
    parts.push(element("h3", "", "Commonest errors"), element("div", "kinds", ...kinds));
    parts.push(element("h3", "", "WER by speaker"), speakerTable(run, longestBar));
  }
  if (run?.stages.length) {
    const headings = ["Stage", "Passes", "Gaussians", "Log-likelihood", "CPU s", "Peak MB"];
    parts.push(element("h3", "", "Training stages"), element("div", "scroll", table(headings, run.stages)));
  }
  if (run?.search) parts.push(element("h3", "", "Decoder settings"), element("p", "note", run.search));
  return parts;
}

function showChosen() {
  const indices = SIDES.map((side) => byId(`choice-${side}`).value);
  const chosen = indices.map((index) => runs[index]);
  const { significant = false, headline, detail = "" } = verdict(...chosen);
  byId("verdict").replaceChildren(...(headline ? [element("strong", "", headline), detail] : []));
  byId("verdict").classList.toggle("significant", significant);
  byId("differences").replaceChildren(...differenceTable(indices));
  const longestBar = Math.max(1, ...chosen.map((run) => speakerRates(run)[0]?.wer ?? 0));
  SIDES.forEach((side, n) => byId(`detail-${side}`).replaceChildren(...details(chosen[n], longestBar)));
  for (const node of document.querySelectorAll("[data-run]")) {
    node.classList.toggle("chosen", indices.includes(node.dataset.run));
    SIDES.forEach((side, n) => node.classList.toggle(`side-${side}`, node.dataset.run === indices[n]));
  }
}

// The page opens on the most accurate run and the next best on its test set.
function offerChoices() {
  const done = [...runs.keys()].filter((index) => runs[index].done);
  const [best, ...others] = [...done].sort((one, other) => (runs[one].wer ?? Infinity) - (runs[other].wer ?? Infinity));
  const rival = others.find((index) => runs[index].errors?.test_set === runs[best].errors?.test_set) ?? others[0];
  SIDES.forEach((side, n) => {
    const select = byId(`choice-${side}`);
    select.append(...done.map((index) => new Option(runLabel(index), index)));
    select.value = [best, rival][n];
    select.addEventListener("change", showChosen);
    if (done.length === 1) select.parentNode.style.display = "none";
  });
  document.addEventListener("click", (event) => {
    const index = event.target.closest("[data-run]")?.dataset.run;
    if (!runs[index]?.done || done.length === 1) return;
    byId(event.shiftKey ? "choice-b" : "choice-a").value = index;
    showChosen();
  });
  showChosen();
}

for (const heading of byId("runs").tHead.rows[0].cells) heading.addEventListener("click", () => sortBy(heading));
for (const mark of document.querySelectorAll("g[id*='-run-']")) {
  const index = mark.id.split("-").pop() - 1;
  const tooltip = document.createElementNS(mark.namespaceURI, "title");
  tooltip.textContent = runLabel(index);
  mark.dataset.run = index;
  mark.prepend(tooltip);
  const point = mark.querySelector("use");
  if (point) {
    const ring = document.createElementNS(mark.namespaceURI, "circle");
    const attributes = { class: "ring", r: 5.5, cx: point.getAttribute("x"), cy: point.getAttribute("y") };
    for (const [name, value] of Object.entries(attributes)) ring.setAttribute(name, value);
    mark.append(ring);
  }
}
if (byId("comparison")) offerChoices();
