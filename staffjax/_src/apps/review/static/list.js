// The list of pages. Only the rows in view exist, so its length costs nothing.

import { get } from "./api.js";
import { $, counted, element, number } from "./dom.js";

const ROW = 30;
const SPARE_ROWS = 20;
const FILTERS = { all: "All", unchecked: "Unchecked", mended: "Mended", checked: "Checked", failed: "Failed" };
const ORDERS = { doubt: "By doubt", book: "In order" };

export class List {
  query = { order: "doubt", filter: "all", search: "" };
  current = null;
  #counts = {};
  #asked = 0;
  #loaded = [0, 0];

  /** `choose(key)` opens a page, and `changed(listed)` is told of a new query. */
  constructor({ choose, changed }) {
    this.changed = changed;
    $("list").addEventListener("scroll", () => {
      const [first, last] = this.#inView();
      if (first < this.#loaded[0] || last > this.#loaded[1]) this.refresh();
    });
    $("rows").addEventListener("pointerdown", ({ target }) => {
      const key = target.closest(".row")?.dataset.key;
      if (key) choose(key);
    });
    $("search").addEventListener("input", () => this.#ask({ search: $("search").value }));
    $("search").addEventListener("keydown", async ({ key }) => {
      if (key === "Escape") this.#ask({ search: ($("search").value = "") });
      if (key === "Escape" || key === "Enter") $("search").blur();
      const first = key === "Enter" && (await this.neighbours("").catch(() => null))?.next;
      if (first) choose(first);
    });
  }

  cycle(what, step = 1) {
    const names = Object.keys(what === "order" ? ORDERS : FILTERS);
    this.#ask({ [what]: names.at((names.indexOf(this.query[what]) + step) % names.length) });
  }

  /** {index, total, previous, next}. A page that the filter hides still has neighbours. */
  neighbours(key) {
    return get("neighbours", { ...this.query, page: key });
  }

  count(counts) {
    this.#counts = counts;
    const pages = counts.checked + counts.unchecked;
    Object.assign($("progress"), { max: pages || 1, value: counts.checked });
    const failed = counts.failed ? ` · ${number(counts.failed)} failed` : "";
    $("counted").textContent = `${number(counts.checked)} of ${counted(pages, "page")} checked${failed}`;
    $("filter").textContent = `${FILTERS[this.query.filter]} ${number(counts[this.query.filter])}`;
    $("order").textContent = ORDERS[this.query.order];
  }

  select(key) {
    this.current = key;
    for (const row of $("rows").children) row.ariaSelected = row.dataset.key === key;
  }

  reveal(index) {
    const list = $("list");
    const [top, room] = [index * ROW, list.clientHeight];
    if (top < list.scrollTop || top + 2 * ROW > list.scrollTop + room) list.scrollTop = top - room / 3;
  }

  async refresh() {
    const asked = ++this.#asked;
    const [first, last] = this.#inView();
    const start = Math.max(0, first - SPARE_ROWS);
    this.#loaded = [start, last + SPARE_ROWS];
    const found = await get("pages", { ...this.query, start, count: last + SPARE_ROWS - start }).catch(() => null);
    if (!found || asked !== this.#asked) return;
    $("rows").style.height = `${found.total * ROW}px`;
    $("rows").replaceChildren(...found.rows.map((row, at) => rowElement(row, start + at)));
    const none = this.query.search ? "No page has such a name." : "No pages here.";
    Object.assign($("no-rows"), { hidden: found.total > 0, textContent: none });
    this.select(this.current);
  }

  #inView() {
    const { scrollTop, clientHeight } = $("list");
    return [Math.floor(scrollTop / ROW), Math.ceil((scrollTop + clientHeight) / ROW)];
  }

  async #ask(change) {
    Object.assign(this.query, change);
    this.count(this.#counts);
    $("list").scrollTop = 0;
    this.changed(this.refresh());
  }
}

function rowElement({ key, name, doubt, failed, checked, mended }, index) {
  const [mark, state] = failed ? ["!", "failed"] : checked ? ["✓", "checked"] : mended ? ["✎", "mended"] : ["", "unchecked"];
  const row = element(
    "div",
    { className: `row ${state}`, title: `${name} (${state})`, role: "option" },
    element("span", { className: "mark" }, mark),
    element("span", { className: "name" }, element("bdi", {}, name)),
    element("span", { className: "doubt" }, failed ? "failed" : doubt.toFixed(2)),
  );
  row.dataset.key = key;
  row.style.top = `${index * ROW}px`;
  return row;
}
