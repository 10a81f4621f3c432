// The site from above, with each position and track, its trail and its error ellipse.

import { colour, empty, html, metres, shortened, svg, ticks } from "./dom.js";

// 95% of a two-dimensional Gaussian lies within this many standard deviations.
const SIGMAS = Math.sqrt(-2 * Math.log(0.05));
const MARGIN = 30;
const STALE_S = 5;
// A place further out than this many times the site's size does not shrink the map.
const FURTHEST = 5;

export function drawMap({ site, places, receivers }, width) {
  if (!site) return [];
  const view = frame(site, places, width);
  const down = new Set(receivers.filter((one) => ["silent", "ended"].includes(one.state)).map((one) => one.name));
  const picture = svg("svg", { width, height: view.height, role: "img", "aria-label": "A map of the site" },
    drawGrid(view),
    site.bounds_m && drawBounds(site.bounds_m, view),
    site.receivers.map(([name, place]) => marker(place, view, "", shortened(name, 18),
      svg("path", { class: `station ${down.has(name) ? "down" : ""}`, d: "M-6 -5H6L0 6Z" }))),
    site.transmitters.map(([label, place, tone]) => marker(place, view, colour(tone), shortened(label, 18),
      svg("path", { class: "beacon", d: "M0 -6L6 0L0 6L-6 0Z" }))),
    places.map((place) => drawPlace(place, view)));
  const hint = "No position yet. Run crtpulse locate with --publish, and watch that port too.";
  return [picture, ...(places.length ? [html("ul", { class: "places" }, places.map(describe))] : empty(hint))];
}

function extent(points) {
  const along = (pick) => [0, 1].map((axis) => pick(...points.map((point) => point[axis])));
  const [low, high] = [along(Math.min), along(Math.max)];
  return { middle: low.map((each, axis) => (each + high[axis]) / 2), sizes: low.map((each, axis) => high[axis] - each) };
}

function frame(site, places, width) {
  const fixed = [...site.receivers, ...site.transmitters].map(([, place]) => place).concat(site.bounds_m ?? []);
  const own = extent(fixed);
  const reach = FURTHEST * Math.max(...own.sizes, 1);
  const isNear = (point) => own.middle.every((each, axis) => Math.abs(point[axis] - each) < reach);
  const { middle, sizes } = extent(fixed.concat(places.flatMap((place) => place.trail_m).filter(isNear)));
  const height = Math.round(Math.min(0.9 * width, 430));
  const scale = Math.min(...[width, height].map((side, axis) => (side - 2 * MARGIN) / Math.max(sizes[axis], 1)));
  return {
    width, height, scale, middle,
    x: (east) => width / 2 + (east - middle[0]) * scale,
    y: (north) => height / 2 - (north - middle[1]) * scale,
  };
}

function drawGrid({ width, height, scale, middle, x, y }) {
  const along = (side, axis) =>
    ticks(middle[axis] - (side / 2 - 20) / scale, middle[axis] + (side / 2 - 20) / scale, (side - 40) / 55);
  return svg("g", {},
    along(width, 0).map((east) => [
      svg("line", { class: "grid", x1: x(east), x2: x(east), y2: height - 14 }),
      svg("text", { x: x(east), y: height - 2, "text-anchor": "middle" }, east),
    ]),
    along(height, 1).map((north) => [
      svg("line", { class: "grid", x2: width, y1: y(north), y2: y(north) }),
      svg("text", { y: y(north) - 3 }, north),
    ]),
    svg("text", { y: height - 2 }, "m"));
}

function drawBounds([low, high], { scale, x, y }) {
  const [width, height] = [0, 1].map((axis) => (high[axis] - low[axis]) * scale);
  return svg("rect", { class: "bounds", x: x(low[0]), y: y(high[1]), width, height, rx: 3 });
}

function marker([east, north], view, tone, text, ...shapes) {
  const isRight = view.x(east) > 0.7 * view.width;
  const label = { class: `label ${tone && "own"}`, x: isRight ? -11 : 11, y: 4, "text-anchor": isRight ? "end" : "start" };
  return svg("g", { class: tone, transform: `translate(${view.x(east)} ${view.y(north)})` }, shapes, svg("text", label, text));
}

function ellipse([[xx, xy], [, yy]]) {
  const spread = Math.hypot((xx - yy) / 2, xy);
  const [major, minor] = [spread, -spread].map((each) => SIGMAS * Math.sqrt(Math.max((xx + yy) / 2 + each, 0)));
  return { major, minor, degrees: (Math.atan2(2 * xy, xx - yy) * 90) / Math.PI };
}

const toneOf = (place) => colour(place.tone);
const fading = (place) => (place.ended || place.age_s > STALE_S ? "off" : "");

function drawPlace(place, view) {
  const { major, minor, degrees } = ellipse(place.covariance_m2);
  const points = place.trail_m.map(([east, north]) => `${view.x(east)} ${view.y(north)}`);
  const steps = points.slice(1).map((point, n) =>
    svg("path", { class: "trail", d: `M${points[n]}L${point}`, opacity: (0.05 + 0.7 * ((n + 2) / points.length) ** 3).toFixed(2) }));
  const [east, north] = place.velocity_mps ?? [];
  const heading = (east || north) && `rotate(${(-Math.atan2(north ?? 0, east) * 180) / Math.PI})`;
  return svg("g", { class: `place ${toneOf(place)} ${fading(place)}` }, steps,
    marker(place.position_m, view, toneOf(place), shortened(place.label, 18),
      svg("ellipse", { class: "ellipse", rx: major * view.scale, ry: minor * view.scale, transform: `rotate(${-degrees})` }),
      heading && svg("path", { class: "heading", d: "M0 0H22m-5 -4l5 4l-5 4", transform: heading }),
      svg("circle", { class: "dot", r: 6 })));
}

function describe(place) {
  const error = ellipse(place.covariance_m2).major;
  const where = place.position_m.map((each) => each.toFixed(error < 1 ? 2 : 0)).join(", ");
  const speed = place.velocity_mps ? `, ${Math.hypot(...place.velocity_mps).toFixed(1)} m/s` : "";
  const age = place.ended ? ", ended" : place.age_s > STALE_S ? `, ${place.age_s} s ago` : "";
  return html("li", { class: `${toneOf(place)} ${fading(place)}`, title: `by ${place.locator}` },
    html("b", {}, place.label), ` ${where} m ± ${metres(error)}${speed}${age}`);
}
