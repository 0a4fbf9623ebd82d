// Starts the review, and says what each key and button does.

import { bindCommands } from "./commands.js";
import { display } from "./display.js";
import { $, toast } from "./dom.js";
import { Review } from "./review.js";
import { LABELS } from "./tools.js";

export const review = new Review(changed);
const { viewer, tools, list, outbox } = review;

const ready = () => review.state;
const hasPage = () => review.page;
const hasLoaded = () => ready() || (!$("blank").hidden && hasPage());
const compared = () => ready() && review.comparison?.trial && !review.comparison.busy;
const selected = () => tools.selected;
const onPlace = () => ready() && review.openPlaces.includes(review.place);

const mode = (name, key, does) => ({
  keys: [key],
  does,
  run: () => (review.mode = name),
  pressed: () => review.mode === name,
});

const tool = (name, key, does) => ({
  keys: [key],
  does,
  run: () => (tools.tool = name),
  pressed: () => tools.tool === name,
});

const paint = (name, key, does) => ({
  keys: [key],
  does,
  enabled: () => !selected() && LABELS[name] < (review.state?.classes.length ?? 3),
  run: () => Object.assign(tools, { label: LABELS[name], tool: tools.tool === "box" ? "box" : "brush" }),
  pressed: () => tools.label === LABELS[name] && ["brush", "box"].includes(tools.tool),
});

const zoom = (factor) => viewer.zoom(factor, tools.pointer && viewer.locate(tools.pointer));

function nextMethod(step) {
  const methods = review.status.methods.filter((name) => name !== review.state.method);
  const at = review.comparison ? methods.indexOf(review.comparison.method) + step : 0;
  return review.compare(methods.at(at % methods.length));
}

const isSheet = () => $("places").classList.contains("sheet");

function toggleSheet() {
  const wanted = !isSheet();
  if (wanted && !onPlace() && review.openPlaces.length) review.showPlace(review.openPlaces[0]);
  $("places").classList.toggle("sheet", wanted);
}

function escape() {
  if (tools.cancel()) return;
  if (isSheet()) toggleSheet();
  else if (review.comparison) review.compare(null);
  else tools.tool = "move";
}

const SCROLLS = { ArrowUp: [0, -1], ArrowDown: [0, 1], "Shift+ArrowLeft": [-1, 0], "Shift+ArrowRight": [1, 0] };

const COMMANDS = {
  Find: {
    next: { keys: ["ArrowRight", "PageDown"], does: "Next page", enabled: hasPage, repeats: true, run: () => review.turn("next") },
    previous: { keys: ["ArrowLeft", "PageUp"], does: "Previous page", enabled: hasPage, repeats: true, run: () => review.turn("previous") },
    place: { keys: ["N"], does: "Next doubtful place", enabled: hasLoaded, run: () => review.nextPlace(1) },
    placeBack: { keys: ["Shift+N"], does: "Previous doubtful place", enabled: hasLoaded, run: () => review.nextPlace(-1) },
    search: { keys: ["/"], does: "Find a page", run: () => (($("side").hidden = false), $("search").select()) },
    filter: { keys: ["V", "Shift+V"], does: "All, unchecked, mended, checked, failed", run: (key) => list.cycle("filter", key === "Shift+V" ? -1 : 1) },
    order: { keys: ["O"], does: "By doubt, or in the book's order", run: () => list.cycle("order") },
    side: { keys: ["P"], does: "Show or hide the list", run: () => (($("side").hidden = !$("side").hidden), list.refresh()) },
  },
  See: {
    original: mode("original", "Q", "The original"),
    overlay: mode("overlay", "W", "The overlay"),
    result: mode("result", "E", "The result"),
    marks: { keys: ["D"], does: "Show or hide frames and brackets", run: () => (review.showMarks = !review.showMarks) },
    closer: { keys: ["+", "="], does: "Zoom in", repeats: true, run: () => zoom(1.6) },
    further: { keys: ["-"], does: "Zoom out", repeats: true, run: () => zoom(1 / 1.6) },
    fit: { keys: ["0"], does: "The whole page", run: () => viewer.fit() },
    scroll: { keys: Object.keys(SCROLLS), key: "↑ ↓ Shift+← →", does: "Pan", repeats: true, run: (key) => viewer.scroll(...SCROLLS[key]) },
    move: tool("move", "H", "Drag to pan"),
  },
  Decide: {
    take: { keys: ["T"], does: "Take the place's other answer", enabled: onPlace, run: () => review.decide(true) },
    leave: { keys: ["R"], does: "The place is right: leave it", enabled: onPlace, run: () => review.decide(false) },
    sheet: { keys: ["G"], does: "All places at once, or in a row", enabled: () => ready()?.places.length, pressed: isSheet, run: toggleSheet },
  },
  Mend: {
    speck: tool("speck", "A", "Click a speck to remove it; Shift+click a break to close it"),
    brush: tool("brush", "B", "Brush"),
    box: tool("box", "X", "Box"),
    symbol: paint("symbol", "1", "This is symbol: keep it"),
    line: paint("line", "2", "This is staff line: take it out"),
    paper: paint("paper", "3", "This is paper"),
    text: paint("text", "4", "This is text, if the method knows text"),
    follow: { keys: ["F"], does: "Follow the ink, or paint every pixel", run: () => (tools.follow = !tools.follow), pressed: () => tools.follow },
    size: { keys: ["[", "]"], key: "[ ]", does: "Smaller or larger brush", repeats: true, run: (key) => tools.resize(key === "]" ? 1.25 : 0.8) },
    undo: { keys: ["Z", "Ctrl+Z"], does: "Undo", enabled: () => review.history.undo, run: () => review.retrace("undo") },
    redo: { keys: ["Y", "Shift+Z", "Ctrl+Y", "Ctrl+Shift+Z"], does: "Redo", enabled: () => review.history.redo, run: () => review.retrace("redo") },
  },
  Staves: {
    staves: tool("staves", "S", "Edit the staves"),
    nextStaff: { keys: ["J", "K"], key: "J K", does: "Select the next or previous staff", enabled: ready, run: (key) => ((tools.tool = "staves"), tools.selectNext(key === "J" ? 1 : -1)) },
    lines: { keys: [..."123456789"], key: "1 to 9", does: "Set its number of lines", enabled: selected, run: (key) => tools.setLines({ count: Number(key) }) },
    fewer: { keys: [","], does: "One line fewer", enabled: selected, run: () => tools.setLines({ more: -1 }) },
    more: { keys: ["."], does: "One line more", enabled: selected, run: () => tools.setLines({ more: 1 }) },
    delete: { keys: ["Delete", "Backspace"], does: "Delete it, and keep its ink", enabled: selected, run: () => tools.deleteStaff() },
  },
  Finish: {
    check: { keys: ["C"], does: "Mark as checked, or take that back", enabled: ready, pressed: () => review.checked, run: () => (review.checked ? review.act({ kind: "uncheck" }) : review.check()) },
    done: { keys: ["Enter"], does: "Mark as checked, and go on", enabled: ready, run: () => (review.checked || review.check(), review.turn("next")) },
    compare: { keys: ["M", "Shift+M"], does: "Try another method beside this one", enabled: ready, pressed: () => review.comparison, run: (key) => (!key && review.comparison ? review.compare(null) : nextMethod(key === "Shift+M" ? -1 : 1)) },
    adopt: { keys: ["U"], does: "Use that method for this page", enabled: compared, run: () => review.adopt() },
    adoptView: { keys: ["Shift+U"], does: "Use it for the part in view", enabled: compared, run: () => review.adopt(viewer.seen) },
    dials: { keys: ["I"], does: "Adjust ink and specks", enabled: ready, run: () => review.compare(review.state.method) },
    adoptDials: { keys: ["Shift+I"], does: "Use the sliders for all unchecked pages", enabled: compared, run: () => review.learning.turnDials(review.comparison.dials) },
    learn: { keys: ["L"], does: "Learn from the checked pages", enabled: () => review.status, run: () => review.learning.open() },
    escape: { keys: ["Escape"], does: "Cancel, deselect or close", run: escape },
    help: { keys: ["?"], does: "These keys", run: () => $("help").showModal() },
  },
};

const GESTURES = {
  See: [["Pan with any tool", "Space or right button"], ["Zoom", "Wheel or pinch"]],
  Staves: [["Move a line or an end", "Drag it"], ["Take one line out", "Shift+click it"], ["Add a missed staff", "Drag along it"]],
};

const updateButtons = bindCommands(COMMANDS, GESTURES, changed);

function changed() {
  display(review);
  updateButtons();
}

function holdSpace(event) {
  if (event.key !== " " || event.target.matches?.("input, select, button")) return;
  event.preventDefault();
  tools.panning = event.type === "keydown";
  changed();
}

addEventListener("keydown", holdSpace);
addEventListener("keyup", holdSpace);
addEventListener("blur", () => (tools.panning = false));
addEventListener("beforeunload", (event) => outbox.items.length && event.preventDefault());
addEventListener("unhandledrejection", ({ reason }) => toast(`Something went wrong: ${reason?.message ?? reason}`));
document.addEventListener("visibilitychange", () => document.hidden || review.poll());
$("method").addEventListener("change", ({ target }) => (target.blur(), review.compare(target.value)));
for (const slider of $("dials").querySelectorAll("input")) {
  slider.addEventListener("input", () => {
    const { method, uncorrected, dials } = review.comparison;
    review.compare(method, uncorrected, { ...dials, [slider.id]: slider.valueAsNumber });
  });
  slider.addEventListener("pointerup", () => slider.blur());
}
$("dismiss").addEventListener("click", () => outbox.dismiss());
changed();
review.start();
