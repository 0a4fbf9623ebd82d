// How two results of a page differ, in words.

import { counted } from "./dom.js";
import { middle, nearestLine } from "./geometry.js";

/** Each is {state, layer}. */
export function differences(one, other) {
  const share = differingInk(one.layer.labels, other.layer.labels);
  const staves = differingStaves(one.state, other.state);
  return { ink: `${(100 * share).toFixed(1)}% of the ink differs.`, staves: staves.length ? `${staves.join("; ")}.` : "" };
}

function differingInk(one, other) {
  let [ink, differ] = [0, 0];
  for (let at = 0; at < one.length; at++) {
    if (one[at] | other[at]) {
      ink++;
      if (Math.min(one[at], 2) !== Math.min(other[at], 2)) differ++;
    }
  }
  return differ / (ink || 1);
}

function differingStaves({ staves, spacing }, other) {
  const centre = ({ lines, ends }) => (lines[0].length > 2 ? lines[lines.length >> 1].at(lines[lines.length >> 1].length >> 1) : middle({ ends }));
  const partners = staves.map((staff) => nearestLine(other.staves, centre(staff), 2 * spacing)?.staff);
  const numbers = new Map();
  partners.forEach((partner, at) => {
    const [before, after] = [staves[at].lines.length, partner?.lines.length];
    const change = !partner ? "lost" : after !== before && `${before} → ${counted(after, "line")}`;
    if (change) numbers.set(change, [...(numbers.get(change) ?? []), at + 1]);
  });
  const words = [...numbers].map(([change, which]) => `${which.length > 1 ? "Staves" : "Staff"} ${which.join(", ")}: ${change}`);
  const added = other.staves.filter((staff) => !partners.includes(staff)).length;
  return added ? [...words, `New staves: ${added}`] : words;
}
