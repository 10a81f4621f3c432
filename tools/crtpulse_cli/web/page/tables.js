// The sources and the receivers.

import { bySource, colour, empty, hertz, html, percent, svg } from "./dom.js";

const FULL_BAR_DB = 50;
// As where the commands warn of it.
const MUCH_CLIPPING = 0.01;
const TONES = { on: "good", live: "good", overloaded: "doubt", silent: "bad" };

const badge = (state) => html("span", { class: `badge ${TONES[state] ?? ""}` }, state);

export function drawSources({ receivers }) {
  const sources = bySource(receivers);
  if (!sources.length) return empty("No source heard yet. One is named within two periods of its start.");
  return sources.map(([source, heard]) => {
    const state = ["on", "was on", "off"].find((each) => heard.some((one) => one.state === each));
    const headers = ["receiver", "level", "carrier", "clock", "timing"].map((text) => html("th", {}, text));
    return html("article", { class: colour(source) },
      html("h3", {}, `Source ${source}`, badge(state)),
      html("table", {}, html("tr", {}, headers), heard.map(sourceRow)));
  });
}

function sourceRow(heard) {
  const share = Math.min(Math.max(heard.snr_db / FULL_BAR_DB, 0.02), 1);
  const bar = svg("svg", { "aria-hidden": true }, svg("rect", { width: percent(share), height: "100%" }));
  const ppm = heard.clock_ppm === null ? null : Math.round(heard.clock_ppm);
  const timing = heard.state !== "on" ? heard.state : heard.certain ? "certain" : "uncertain";
  return html("tr", { class: heard.state === "on" ? "" : "off" },
    html("td", { class: "name" }, heard.receiver.name),
    html("td", {}, html("div", { class: "level" }, bar, `${heard.snr_db.toFixed(1)} dB`)),
    html("td", {}, heard.carrier_hz === null ? "–" : hertz(heard.carrier_hz)),
    html("td", {}, ppm === null ? "–" : `${ppm > 0 ? "+" : ""}${ppm} ppm`),
    html("td", { class: timing === "uncertain" ? "doubt" : "" }, timing));
}

export function drawReceivers({ receivers }) {
  if (!receivers.length) return empty("No events yet. Give listen or replay --publish, with the port that is watched.");
  return receivers.map((receiver) => {
    const health = receiver.health;
    const facts = {
      noise: health ? `${health.noise_floor_db.toFixed(1)} dB` : "–",
      occupied: health ? percent(health.occupancy) : "–",
      clipped: health ? percent(health.clipping) : "–",
      gaps: receiver.gap_count,
      "lost events": receiver.lost,
    };
    return html("article", {},
      html("h3", {}, html("span", { class: "name" }, receiver.name), badge(receiver.state)),
      html("dl", {}, Object.entries(facts).map(([name, value]) => [html("dt", {}, name), html("dd", {}, value)])),
      health && warnings(health).map((text) => html("p", { class: "doubt" }, text)));
  });
}

function warnings(health) {
  const some = (values) => values.slice(0, 8).join(", ");
  return [
    health.clipping > MUCH_CLIPPING && "The input clips. Lower the gain.",
    health.overloaded && "The channel is too full to judge.",
    health.duplicate_sources.length && `More than one transmitter uses source ${some(health.duplicate_sources)}.`,
    health.off_channel_hz.length && `A source is off the channel, at ${some(health.off_channel_hz.map(hertz))}.`,
    health.unsteady_sources.length && `Source ${some(health.unsteady_sources)} is too unsteady to integrate.`,
    health.miscoded_sources.length && `Source ${some(health.miscoded_sources)} lacks the plan's sweep or signs.`,
  ].filter(Boolean);
}
