// Draws a sweep's heat map, and shows the figures and the orders of the point that is chosen.
"use strict";

const ROWS = 100; // in the table at once, since laying out thousands would stall the sliders
const TICKS = 9;
const PALE = [240, 245, 252], DARK = [23, 62, 128];

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const [weights, patterns, lowest, highest] = ["weights", "patterns", "lowest", "highest"]
  .map((name) => floats(data[name]));
const axes = { capacity: data.capacities, alpha: data.alphas, lead: data.leads };
const [columns, rows] = [axes.capacity.length, axes.alpha.length];
const sign = data.isProfit ? 1 : -1;
const headers = [...document.querySelectorAll("th")];
const collator = new Intl.Collator("en", { numeric: true });
const whole = new Intl.NumberFormat("en-US", { maximumFractionDigits: 0, signDisplay: "negative" });
const signed = new Intl.NumberFormat("en-US", { maximumFractionDigits: 0, signDisplay: "exceptZero" });
const cents = new Intl.NumberFormat("en-US", { minimumFractionDigits: 2, maximumFractionDigits: 2 });
const sorting = { column: 1, rising: false };
let pinned; // the point that the others are compared with, and its orders

function floats(base64) {
  const text = atob(base64), bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return new Float32Array(bytes.buffer);
}

const chosen = (name) => +byId(name).value;
const pointAt = (column, row) => (chosen("lead") * columns + column) * rows + row;
const percent = (place, count) => `${(100 * (place + 0.5)) / count}%`;

// The orders are stored as a few patterns over the products, and each point's weights on them.
function ordersAt(point) {
  const count = data.skus.length, orders = new Float64Array(count);
  for (let pattern = 0; pattern < data.rank; pattern++) {
    const weight = weights[point * data.rank + pattern];
    for (let at = 0; at < count; at++) orders[at] += weight * patterns[pattern * count + at];
  }
  return orders.map((order, at) => Math.round(Math.min(Math.max(order, lowest[at]), highest[at])));
}

// The swept capacity that does best once it is paid for, and whether more might do better still.
function enoughAt(row) {
  const fee = Math.max(chosen("fee"), 0), last = data.sizes.findLastIndex((size) => size !== null);
  const earned = (column) => sign * data.money[pointAt(column, row)];
  const net = (column) => earned(column) - fee * data.sizes[column];
  let column = 0;
  for (let next = 1; next <= last; next++) if (net(next) > net(column) + data.noise) column = next;
  const nothingBeyond = last < columns - 1 && earned(columns - 1) <= earned(last) + data.noise;
  return { column, open: !data.grows || last < 0 || (column === last && !nothingBeyond) };
}

function drawMap() {
  const canvas = document.querySelector("canvas"), context = canvas.getContext("2d");
  const [least, most] = data.range, [worst, best] = sign > 0 ? [least, most] : [most, least];
  const colour = (share) => `rgb(${PALE.map((pale, at) => pale + share * (DARK[at] - pale))})`;
  let frontier = "", unproved = "", drawing = false;
  [canvas.width, canvas.height] = [columns, rows];
  for (let row = 0; row < rows; row++) {
    const top = rows - 1 - row, { column: enough, open } = enoughAt(row);
    for (let column = 0; column < columns; column++) {
      const point = pointAt(column, row);
      context.fillStyle = colour((data.money[point] - worst) / (best - worst || 1));
      context.fillRect(column, top, 1, 1);
      if (!data.converged[point]) unproved += `M${column + 0.35} ${top + 0.35}l.3 .3m0-.3l-.3 .3`;
    }
    if (!open) frontier += `${drawing ? "L" : "M"}${enough + 0.5} ${top + 1}v-1`;
    drawing = !open;
  }
  document.querySelector("#map svg").setAttribute("viewBox", `0 0 ${columns} ${rows}`);
  byId("frontier").setAttribute("d", frontier);
  byId("unproved").setAttribute("d", unproved);
  byId("ramp").style.background = `linear-gradient(to right, ${colour(0)}, ${colour(1)})`;
  [byId("worst").textContent, byId("best").textContent] = [worst, best].map(whole.format);
}

function drawTicks(id, labels, side) {
  for (let place = 0; place < labels.length; place += Math.ceil(labels.length / TICKS)) {
    const tick = byId(id).appendChild(document.createElement("span"));
    tick.textContent = labels[place];
    tick.style[side] = percent(place, labels.length);
  }
}

function showPoint() {
  const [column, row] = [chosen("capacity"), chosen("alpha")], point = pointAt(column, row);
  for (const [name, labels] of Object.entries(axes)) {
    byId(name).previousElementSibling.textContent = labels[chosen(name)];
    byId(name).setAttribute("aria-valuetext", labels[chosen(name)]);
  }
  for (const name of ["money", "units", "spend"]) {
    const change = data[name][point] - data[name][pinned.point];
    byId(name).textContent = whole.format(data[name][point]);
    byId(`${name}-change`).textContent = point === pinned.point ? "" : signed.format(change);
  }
  const prices = data.prices.map(([name, each]) => `${name} ${cents.format(each[point])}`.trim());
  byId("price").textContent = prices.join(", ");
  const enough = enoughAt(row);
  byId("enough").textContent = enough.open ? "Not reached" : data.totals[enough.column];
  byId("enough-remark").textContent = enough.open ? "Within the limits swept" : `At α = ${axes.alpha[row]}`;
  Object.assign(byId("marker").style, { left: percent(column, columns), bottom: percent(row, rows) });
  showOrders(ordersAt(point));
}

function showOrders(orders) {
  const changes = orders.map((order, at) => order - pinned.orders[at]);
  const table = [data.skus, orders, changes, lowest, highest], key = table[sorting.column];
  const compare = sorting.column ? (a, b) => a - b : collator.compare;
  const wanted = byId("filter").value.trim().toLowerCase();
  const matches = [...data.skus.keys()].filter((at) => data.skus[at].toLowerCase().includes(wanted));
  matches.sort((a, b) => (sorting.rising ? 1 : -1) * compare(key[a], key[b]));
  const formats = [String, whole.format, signed.format, whole.format, whole.format];
  const shown = matches.slice(0, ROWS).map((at) => {
    const row = document.createElement("tr");
    table.forEach((values, column) => (row.insertCell().textContent = formats[column](values[at])));
    return row;
  });
  document.querySelector("tbody").replaceChildren(...shown);
  byId("count").textContent = `Showing ${shown.length} of ${whole.format(matches.length)}`;
  for (const header of headers) header.removeAttribute("aria-sort");
  headers[sorting.column].setAttribute("aria-sort", sorting.rising ? "ascending" : "descending");
}

function pin() {
  const point = pointAt(chosen("capacity"), chosen("alpha"));
  const lead = axes.lead.length > 1 ? `, lead time ${axes.lead[chosen("lead")]}` : "";
  pinned = { point, orders: ordersAt(point) };
  byId("pinned").textContent = `Changes are against capacity ${axes.capacity[chosen("capacity")]}`
    + `, α = ${axes.alpha[chosen("alpha")]}${lead}.`;
  showPoint();
}

function moveTo(column, row) {
  [byId("capacity").value, byId("alpha").value] = [column, row]; // which a slider keeps in range
  showPoint();
}

for (const [name, labels] of Object.entries(axes)) {
  Object.assign(byId(name), { max: labels.length - 1, value: data.start[name] });
  byId(name).disabled = labels.length === 1;
}
byId("lead").parentElement.hidden = axes.lead.length === 1;
for (const id of ["#enough", "#fee", ".frontier"]) {
  document.querySelector(id).closest("div, li").hidden = !data.grows;
}
byId("price").parentElement.hidden = !data.prices.length;
byId("price").classList.toggle("long", data.prices.length > 1);
byId("fee").value = data.fee;

for (const id of ["lead", "fee"]) byId(id).addEventListener("input", drawMap);
for (const input of document.querySelectorAll("input")) input.addEventListener("input", showPoint);
byId("pin").addEventListener("click", pin);
byId("map").addEventListener("click", ({ clientX, clientY }) => {
  const box = byId("map").getBoundingClientRect();
  const [across, up] = [(clientX - box.left) / box.width, (box.bottom - clientY) / box.height];
  moveTo(Math.floor(across * columns), Math.floor(up * rows));
});
byId("map").addEventListener("keydown", (event) => {
  const step = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowDown: [0, -1], ArrowUp: [0, 1] }[event.key];
  if (!step) return;
  event.preventDefault();
  moveTo(chosen("capacity") + step[0], chosen("alpha") + step[1]);
});
// Names first sort from A, and numbers from the largest. A second click reverses that.
headers.forEach((header, column) => header.addEventListener("click", () => {
  Object.assign(sorting, { column, rising: column === sorting.column ? !sorting.rising : !column });
  showPoint();
}));

drawTicks("capacity-ticks", data.totals, "left");
drawTicks("alpha-ticks", axes.alpha, "bottom");
drawMap();
pin();
