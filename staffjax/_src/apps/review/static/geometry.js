// Staves as the server sends them: {lines: [[[x, y], ...], ...], ends, spacing, thickness}.

import { clamp } from "./dom.js";

export const distance = ([ax, ay], [bx, by]) => Math.hypot(ax - bx, ay - by);
export const shifted = ([x, y], [dx, dy], times = 1) => [x + dx * times, y + dy * times];
export const projected = ([x, y], [fromX, fromY], [dx, dy]) => (x - fromX) * dx + (y - fromY) * dy;

/** The unit vectors along a staff, and down across it. */
export function axes({ ends: [start, end] }) {
  const angle = Math.atan2(end[1] - start[1], end[0] - start[0]);
  return { along: [Math.cos(angle), Math.sin(angle)], across: [-Math.sin(angle), Math.cos(angle)] };
}

function distanceToLine(point, line) {
  let least = Infinity;
  for (let at = 1; at < line.length; at++) {
    const step = shifted(line[at], line[at - 1], -1);
    const share = clamp(projected(point, line[at - 1], step) / (step[0] ** 2 + step[1] ** 2 || 1), 0, 1);
    least = Math.min(least, distance(point, shifted(line[at - 1], step, share)));
  }
  return least;
}

/** The staff and the index of the line nearest to a point, if one is within `reach`. */
export function nearestLine(staves, point, reach) {
  let found = null;
  for (const staff of staves) {
    staff.lines.forEach((line, index) => {
      const away = distanceToLine(point, line);
      if (away <= reach) [found, reach] = [{ staff, line: index }, away];
    });
  }
  return found;
}

export function bounds(staff) {
  const points = staff.lines.flat();
  const [xs, ys] = [points.map(([x]) => x), points.map(([, y]) => y)];
  return [Math.min(...xs), Math.min(...ys), Math.max(...xs), Math.max(...ys)];
}

export const middle = ({ ends: [start, end] }) => [(start[0] + end[0]) / 2, (start[1] + end[1]) / 2];
