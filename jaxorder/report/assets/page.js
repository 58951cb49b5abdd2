// Sorts and filters the table. Only the first rows stay in the document, which keeps it quick.
"use strict";

const FIRST_ROWS = 100;
const ORDER_COLUMN = 1;

const [filter, ordered, all, count, controls] = ["filter", "ordered", "all", "count", "controls"]
  .map((id) => document.getElementById(id));
const table = document.querySelector("#products table");
const body = table.tBodies[0];
const headers = [...table.tHead.rows[0].cells];
const [totalLabel, ...totals] = table.tFoot.rows[0].cells;
const collator = new Intl.Collator("en", { numeric: true });
const products = [...body.rows].map((row) => ({
  row,
  values: [...row.cells].map((cell) => ("value" in cell.dataset ? +cell.dataset.value : cell.textContent)),
}));
let sorted = products;
let limit = FIRST_ROWS;

function written(number, places = 0) {
  const digits = { minimumFractionDigits: places, maximumFractionDigits: places };
  return number.toLocaleString("en-US", digits);
}

function show() {
  const wanted = filter.value.trim().toLowerCase();
  const matches = sorted.filter(({ values }) =>
    values[0].toLowerCase().includes(wanted) && (!ordered.checked || values[ORDER_COLUMN] > 0));
  const shown = matches.slice(0, limit);
  const rows = document.createDocumentFragment();
  body.replaceChildren();
  for (const { row } of shown) rows.append(row);
  body.append(rows);

  for (const cell of totals.filter((each) => each.dataset.places)) {
    const total = matches.reduce((sum, { values }) => sum + values[cell.cellIndex], 0);
    cell.textContent = written(total, +cell.dataset.places);
  }
  totalLabel.textContent = `Total of ${written(matches.length)}`;
  count.textContent = `Showing ${written(shown.length)} of ${written(matches.length)}`
    + (matches.length < products.length ? ` that match, from ${written(products.length)}` : "");
  all.hidden = matches.length <= FIRST_ROWS;
  all.textContent = limit === FIRST_ROWS ? "Show all" : `Show the first ${FIRST_ROWS}`;
}

// Names first sort from A, and numbers from the largest. A second click reverses that.
// Empty cells come last either way.
function sortBy(column) {
  const before = headers[column].getAttribute("aria-sort");
  const isText = typeof products[0].values[column] === "string";
  const rising = before ? before === "descending" : isText;
  const compare = isText ? collator.compare : (a, b) => a - b;
  const isEmpty = ({ row }) => row.cells[column].textContent === "";
  sorted = [...products].sort((a, b) =>
    isEmpty(a) - isEmpty(b) || (rising ? 1 : -1) * compare(a.values[column], b.values[column]));
  for (const header of headers) header.removeAttribute("aria-sort");
  headers[column].setAttribute("aria-sort", rising ? "ascending" : "descending");
  show();
}

headers.forEach((header, column) => header.addEventListener("click", () => sortBy(column)));
filter.addEventListener("input", () => {
  limit = FIRST_ROWS; // laying out thousands of rows would stall each keystroke
  show();
});
ordered.addEventListener("change", show);
all.addEventListener("click", () => {
  limit = limit === FIRST_ROWS ? Infinity : FIRST_ROWS;
  show();
});
controls.hidden = false;
// A table that is cut short, on screen or on paper, should start with what matters most.
if (products.length > FIRST_ROWS) sortBy(ORDER_COLUMN);
else show();
