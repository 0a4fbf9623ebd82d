// Writes the state of a review into everything around the canvas.

import { $, caption, counted, element, number } from "./dom.js";
import { LABELS } from "./tools.js";

const ACTIONS = { brush: "a stroke", box: "a box", speck: "a speck", join: "a join", decide: "a decision", adopt: "the choice of a method", check: "the check", uncheck: "taking back the check", undo: "an undo", redo: "a redo" };

export function display(review) {
  const { status, page, state } = review;
  if (status) {
    $("folder").textContent = status.folder;
    document.title = [page?.about?.name, status.folder, "staffjax review"].filter(Boolean).join(" · ");
  }
  showBlank(review);
  showAlerts(review);
  showTools(review);
  showComparison(review);
  showPlaces(review);
  showBar(review);
  const trying = review.comparison?.busy;
  const busy = !page || !$("blank").hidden ? "" : !page.pictures ? "Reading the page…" : !state ? "Labelling the page…" : trying ? `Running ${review.comparison.method}…` : "";
  Object.assign($("busy"), { textContent: busy, hidden: !busy });
  $("canvas").style.cursor = review.tools.cursor;
  review.viewer.split(review.comparison ? 2 : 1);
  review.viewer.draw();
}

function showBlank({ status, page }) {
  let words = null;
  if (page?.about?.failed) {
    words = ["This page failed in the run", `${page.about.error}\n\nIt appears here as soon as staffjax remove has done it.`];
  } else if (page?.error) {
    words = ["This page cannot be shown", `${page.error.message}\n\nIts corrections are kept.`];
  } else if (status && !page && !status.counts.all) {
    words = ["No pages yet", "They appear here as staffjax remove finishes them."];
  }
  $("blank").hidden = !words;
  words?.forEach((text, at) => ($("blank").children[at].textContent = text));
}

function showAlerts({ status, page, offline, outbox, comparison }) {
  const pages = [...new Set(outbox.items.map(({ page }) => nameOf(page)))].join(", ");
  const waiting = outbox.trouble && `${pages}: ${counted(outbox.items.length, "change")} not saved yet, and kept in this browser. ${outbox.trouble}`;
  const refusals = outbox.refused.map(({ page, action, refusal }) => `Not saved on ${nameOf(page)}: ${ACTIONS[action.kind] ?? "a change to a staff"}. ${refusal}`);
  $("refusals").hidden = !refusals.length;
  if ($("refused").textContent !== refusals.join("\n")) $("refused").textContent = refusals.join("\n");
  const troubles = [waiting || offline || status?.trouble];
  const notes = page?.about?.failed ? [] : [comparison?.error, page?.about?.error, ...(page?.state?.notes ?? [])];
  const alerts = [...troubles.map((text) => [text, "trouble"]), ...notes.map((text) => [text, ""])].filter(([text]) => text);
  if (alerts.map(([text]) => text).join("") === $("alerts").textContent) return;
  $("alerts").replaceChildren(...alerts.map(([text, className]) => element("p", { className }, text)));
}

function nameOf(key) {
  try {
    return decodeURIComponent(key);
  } catch {
    return key; // A name need not be valid Unicode.
  }
}

function showPlaces({ cards, page, places, openPlaces, place }) {
  cards.update(page, openPlaces, place);
  const settled = openPlaces.includes(place) ? "" : " (done)";
  caption(places[place] ? `${place + 1} of ${places.length}: ${places[place].reason}${settled}` : "");
}

function showTools({ tools, state }) {
  const onStaves = tools.tool === "staves";
  $("paints").hidden = onStaves;
  $("staff-tools").hidden = !onStaves;
  $("line-count").textContent = tools.selected ? counted(tools.selected.lines.length, "line") : "– lines";
  for (const button of state ? $("paints").children : []) {
    const label = LABELS[button.dataset.do];
    button.hidden = label >= state.classes.length;
    button.firstElementChild.style.background = `rgb(${state.tints[label]})`;
  }
}

function showComparison({ comparison, status, state }) {
  $("comparison").hidden = !comparison;
  if (!comparison) return;
  $("left-name").textContent = state ? `Now: ${state.method}${comparison.uncorrected ? ". Both without corrections" : ""}` : "";
  const methods = [...new Set([...status.methods, comparison.method])];
  if (methods.join() !== [...$("method").options].map(({ value }) => value).join()) {
    $("method").replaceChildren(...methods.map((name) => new Option(name, name)));
  }
  $("method").value = comparison.method;
  for (const [name, value] of Object.entries(comparison.dials ?? {})) $(name).value = $(name).nextElementSibling.value = value;
  $("difference").textContent = comparison.differences?.ink ?? "";
  $("other-staves").textContent = comparison.differences?.staves ?? "";
}

function showBar(review) {
  const { page, position, state, status, outbox, tools } = review;
  $("name").textContent = [page?.about?.name, page?.about?.label].filter(Boolean).join(" · ");
  $("name").title = page?.about?.source ?? "";
  const facts = [position?.of === page && position?.index != null && `${number(position.index + 1)} of ${number(position.total)}`];
  if (state) {
    const staves = state.staves.length === 1 ? "1 staff" : `${state.staves.length} staves`;
    facts.push(staves, state.method);
  }
  const hint = tools.selected ? "Drag a line or an end. A digit sets the number of lines." : "Click a staff, or drag along a missed one from end to end.";
  const hints = { staves: hint, speck: "Click a speck to remove it. Shift+click a break to close it." };
  $("detail").textContent = state && hints[tools.tool] ? hints[tools.tool] : facts.filter(Boolean).join(" · ");
  const unsaved = Boolean(outbox.trouble) || outbox.refused.some((item) => item.page === page?.key);
  $("saved").textContent = unsaved ? "Not saved" : outbox.items.length ? "Saving…" : state?.undo || state?.redo ? "Saved" : "";
  $("saved").title = status?.unwritten ? `The outputs of ${counted(status.unwritten, "page")} are being written.` : "";
  $("saved").classList.toggle("trouble", unsaved);
  $("check-label").textContent = review.checked ? "✓ Checked" : "Mark checked";
}
