"use strict";
// Only one screenful of cards is in the document, however long the run. Names are set as text.
const CARDS = 60;
const $ = (id) => document.getElementById(id);
// The most doubtful pages are here. The others are in `parts`, which load when they are needed.
const pages = JSON.parse($("data").textContent);
const { count, parts } = JSON.parse($("rest").textContent);
const { nonce } = document.currentScript;
const CHOICES = {
  all: () => true,
  with: (page) => page.staves > 0,
  without: (page) => !page.staves,
  noted: (page) => page.note || page.stale || page.missing,
  checked: (page) => page.checked,
  mended: (page) => page.mended,
};
const number = (value) => value.toLocaleString("en");
const folded = (text) => text.normalize("NFC").toLowerCase();
let shown = pages;
let first = 0;
let current = 0;
let preferredKind = "";
let wanted = null;
let loading = false;
let lost = false;

function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

// A page that is opened from disk may load scripts, but not data.
function loadPart() {
  if (loading || lost || !parts.length) return;
  loading = true;
  const onerror = () => {
    lost = true;
    list(first);
  };
  document.head.append(make("script", { nonce, onerror, src: parts[0] }));
}

function addPages(more) {
  parts.shift();
  loading = false;
  pages.push(...more);
  if (wanted) shown.push(...more.filter(wanted));
  list(first);
}

function notes(page) {
  const stale = page.stale && `stale outputs: ${page.stale.join(", ")}`;
  const missing = page.missing && `deleted outputs: ${page.missing.join(", ")}`;
  return [page.note, stale, missing].filter(Boolean).join("; ");
}

function facts(page) {
  const staves = page.staves === 1 ? "1 staff" : `${page.staves || "no"} staves`;
  const marks = [page.checked && "✓ checked", page.mended && "✎ mended"].filter(Boolean);
  return [`doubt ${page.doubt.toFixed(3)}`, staves, ...marks].join(" · ");
}

// It fits itself into its box as a picture does, so the two agree at any size.
function mark(page) {
  if (!page.place) return [];
  const [left, top, right, bottom] = page.place;
  const shape = (tag, attributes) => {
    const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const pair of Object.entries(attributes)) element.setAttribute(...pair);
    return element;
  };
  const sheet = shape("svg", { class: "mark", viewBox: `0 0 ${page.size.join(" ")}` });
  sheet.append(shape("rect", { x: left, y: top, width: right - left, height: bottom - top }));
  return [sheet];
}

function card(page, index) {
  const picture = make("img", { loading: "lazy", decoding: "async", alt: "" });
  if (page.thumbnail) picture.src = page.thumbnail;
  return make(
    "button",
    { className: "card", onclick: () => view(index) },
    make("span", { className: "picture" }, picture, ...mark(page)),
    make("strong", {}, page.label || page.name),
    ...[page.label && page.name, page.canvas].filter(Boolean).map((text) => make("small", {}, text)),
    ...(notes(page) ? [make("small", { className: "note" }, notes(page))] : []),
    ...(page.reason ? [make("small", { className: "reason" }, page.reason)] : []),
    // The root spreads out the low scores, where most pages lie.
    make("meter", { value: Math.sqrt(page.doubt), low: 0.25, high: 0.5, optimum: 0 }),
    make("small", {}, facts(page)),
  );
}

function total() {
  return wanted ? shown.length : count;
}

function list(start) {
  first = start;
  const part = shown.slice(first, first + CARDS);
  $("grid").replaceChildren(...part.map((page, index) => card(page, first + index)));
  const range = shown.length
    ? `${number(first + 1)}–${number(first + part.length)} of ${number(total())}`
    : "No pages";
  const searching = wanted && parts.length ? " so far" : "";
  $("range").textContent = range + (lost ? `. The rest need ${parts[0]}` : searching);
  if (wanted || first + 10 * CARDS > pages.length) loadPart();
  $("earlier").disabled = first === 0;
  $("later").disabled = first + CARDS >= shown.length;
}

function turn(start) {
  list(start);
  if ($("grid").getBoundingClientRect().top < 0) $("grid").parentElement.scrollIntoView();
}

function filter() {
  const text = folded($("search").value.trim());
  const choice = $("choice").value;
  const matches = (page) =>
    CHOICES[choice](page) && folded(`${page.name} ${page.label ?? ""}`).includes(text);
  wanted = text || choice !== "all" ? matches : null;
  shown = wanted ? pages.filter(wanted) : pages;
  turn(0);
}

function view(index) {
  if (!shown[index]) return;
  current = index;
  const page = shown[index];
  const kinds = Object.keys(page.after);
  const kind = kinds.includes(preferredKind) ? preferredKind : kinds[0];
  $("name").textContent = page.label ? `${page.label} · ${page.name}` : page.name;
  const place = `${number(index + 1)} of ${number(total())}`;
  $("facts").textContent =
    [place, facts(page), page.method, page.canvas, page.source].filter(Boolean).join(" · ");
  $("kind").replaceChildren(...kinds.map((name) => new Option(name, name, false, name === kind)));
  $("stage").style.setProperty("--aspect", page.size[0] / page.size[1]);
  $("stage").style.setProperty("--width", `${page.size[0]}px`);
  $("reason").textContent = page.reason ? `${page.reason}. It shows most in the frame.` : "";
  $("place").replaceChildren(...mark(page));
  $("note").textContent = notes(page) ? `Note: ${notes(page)}. ` : "";
  load("before", page.before,
    "No picture of the input: it has moved or changed, or lies beyond --previews. ");
  load("after", page.after[kind], "No picture of the result: write symbols, clean or overlay. ");
  if (index < first || index >= first + CARDS) list(index - (index % CARDS));
  if (!$("viewer").open) $("viewer").showModal();
}

function load(id, address, excuse) {
  const picture = $(id);
  // Hidden until it arrives, so that one page's before never lies over another's after.
  picture.hidden = true;
  picture.onload = () => (picture.hidden = false);
  picture.onerror = () => $("note").append(excuse);
  picture.removeAttribute("src");
  if (address) picture.src = address;
  else picture.onerror();
}

function split(percent) {
  $("slider").value = percent;
  $("stage").style.setProperty("--split", `${$("slider").value}%`);
}

$("search").oninput = $("choice").onchange = filter;
$("earlier").onclick = () => turn(first - CARDS);
$("later").onclick = () => turn(first + CARDS);
$("back").onclick = () => view(current - 1);
$("forth").onclick = () => view(current + 1);
$("close").onclick = () => $("viewer").close();
$("zoom").onchange = () => $("stage").classList.toggle("zoomed", $("zoom").checked);
$("slider").oninput = () => split($("slider").value);
$("kind").onchange = () => {
  preferredKind = $("kind").value;
  view(current);
};
$("stage").onpointerdown = $("stage").onpointermove = (event) => {
  const box = $("stage").getBoundingClientRect();
  if (event.buttons === 1) split((100 * (event.clientX - box.left)) / box.width);
};
$("viewer").onkeydown = (event) => {
  const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (step && !event.target.matches("select, [type=range]")) view(current + step);
};
split(50);
filter();
