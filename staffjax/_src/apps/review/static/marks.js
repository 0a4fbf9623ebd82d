// What is drawn over the page, in page coordinates. `pixel` is the size of a screen pixel there.

import { axes, shifted } from "./geometry.js";

const STAFF = "#be2896";
const PLACE = "#111";

function trace(context, paths) {
  context.beginPath();
  for (const path of paths) {
    context.moveTo(...path[0]);
    for (const point of path) context.lineTo(...point);
  }
}

/** A line with a white edge, which shows on ink and on paper. */
function edged(context, colour, width, pixel, dashes = []) {
  context.lineCap = context.lineJoin = "round";
  context.strokeStyle = "#ffffffd0";
  context.lineWidth = (width + 2) * pixel;
  context.stroke();
  context.setLineDash(dashes.map((dash) => dash * pixel));
  context.strokeStyle = colour;
  context.lineWidth = width * pixel;
  context.stroke();
  context.setLineDash([]);
}

/** Outside both ends, with a tick for each line, so that nothing hides the result. */
export function drawBrackets(context, staff, spacing, pixel) {
  const { along } = axes(staff);
  const paths = [];
  for (const [end, outwards] of [[0, -spacing], [-1, spacing]]) {
    const tips = staff.lines.map((line) => line.at(end));
    paths.push(...tips.map((tip) => [shifted(tip, along, 0.3 * outwards), shifted(tip, along, 0.9 * outwards)]));
    paths.push(tips.map((tip) => shifted(tip, along, 0.9 * outwards)));
  }
  trace(context, paths);
  context.strokeStyle = STAFF;
  context.lineWidth = Math.max(pixel, spacing / 12);
  context.stroke();
}

export function drawLines(context, lines, pixel, strong) {
  trace(context, lines);
  if (strong) return edged(context, STAFF, 2, pixel);
  context.strokeStyle = STAFF;
  context.lineWidth = pixel;
  context.stroke();
}

export function drawHandle(context, point, pixel) {
  context.beginPath();
  context.arc(...point, 5 * pixel, 0, 2 * Math.PI);
  context.fillStyle = "#fff";
  context.fill();
  edged(context, STAFF, 2, pixel);
}

export function drawPlace(context, [left, top, right, bottom], pixel, current) {
  const room = 4 * pixel;
  context.beginPath();
  context.roundRect(left - room, top - room, right - left + 2 * room, bottom - top + 2 * room, room);
  context.globalAlpha = current ? 1 : 0.6;
  edged(context, PLACE, current ? 2 : 1, pixel, current ? [7, 6] : [3, 4]);
  context.globalAlpha = 1;
}

export function drawBrush(context, point, radius, colour, pixel) {
  context.beginPath();
  context.arc(...point, Math.max(radius, 2 * pixel), 0, 2 * Math.PI);
  edged(context, colour, 1.5, pixel);
}

/** A gesture that is under way, or that the server has yet to answer. */
export function drawAction(context, action, colour, pixel) {
  context.fillStyle = context.strokeStyle = colour;
  if (action.kind === "brush") {
    trace(context, [[shifted(action.points[0], [1e-3, 0]), ...action.points]]);
    context.lineCap = context.lineJoin = "round";
    context.lineWidth = 2 * action.radius;
    context.globalAlpha = 0.45;
    context.stroke();
  } else if (action.kind === "box") {
    context.beginPath();
    context.rect(...action.start, ...shifted(action.end, action.start, -1));
    edged(context, colour, 1.5, pixel);
    context.globalAlpha = 0.25;
    context.fill();
  } else if (action.kind === "add_staff") {
    drawLines(context, [[action.start, action.end]], pixel, true);
  } else if (action.kind === "move_line") {
    const { across } = axes(action.staff);
    drawLines(context, [action.staff.lines[action.line].map((at) => shifted(at, across, action.by))], pixel, true);
  } else if (action.kind === "move_end") {
    drawLines(context, [[action.staff.ends[action.end], action.to]], pixel, true);
    drawHandle(context, action.to, pixel);
  }
  context.globalAlpha = 1;
}
